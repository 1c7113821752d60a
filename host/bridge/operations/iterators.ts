import { DONE, type GuestObject, type Value } from "../../../guest-api/protocol";
import { typeError } from "../../common/api/errors";
import { Counter } from "../../engine/collections/counter";
import { ABSENT, Dict } from "../../engine/collections/mapping";
import { listOf, tupleOf, type StoredSequence } from "../../engine/collections/stored-sequence";
import { cutting } from "../../engine/iterators/cuts";
import { Iteration, iterationOf, type IterationKind } from "../../engine/iterators/iteration";
import * as reductions from "../../engine/iterators/reductions";
import * as stages from "../../engine/iterators/stages";
import { unique } from "../../engine/iterators/unique";
import { Table } from "../../engine/table";
import { describe } from "../../engine/values/describe";
import { append, collect, each, itemsOf, pullFrom } from "../../engine/values/iterate";
import type { Pull } from "../../engine/values/object";
import { keyFunction, sorted } from "../../engine/values/order";
import { plainText, repr } from "../../engine/values/print";
import { heap } from "../../meters/heap";
import * as checks from "../checks";
import {
  anything,
  callback,
  count,
  flag,
  integer,
  itemCallback,
  keyCallback,
  lazyIterable,
  lent,
  maybe,
  optional,
  options,
  rest,
  text,
  whole,
} from "../checks";
import { functions, members, type Declare, type Define, type Member } from "../operation";
import { addRow, tableOfRecords } from "./tables";

type Iterable = { items(): Pull };

const key = optional(keyCallback);
/** The ends of a chain are done with their functions when they return, so those can be lent. */
const lentChecks = { fn: lent(itemCallback), test: lent(optional(itemCallback)), key: lent(key) };
function refuseAsync(): never {
  throw typeError(
    "The function returned a promise, which would pass every item. To await in a test, use a for…of loop.",
  );
}

const through =
  (fn: checks.ItemFunction | undefined) =>
  (item: Value): Value =>
    fn ? fn.call(item) : item;
export const passes =
  (fn: checks.ItemFunction | undefined) =>
  (item: Value): boolean =>
    fn ? (fn.test(item) ?? refuseAsync()) : Boolean(item);

export function firstOf(pull: Pull): Value {
  const item = pull();
  return item === DONE ? undefined : item;
}

const all = (self: Iterable): Value[] => collect({ pull: self.items() });

/** Only the item that is chosen reaches the end of an iterator's chain. */
function extreme(self: Iterable, fn: GuestObject | undefined, method: "min" | "max"): Value {
  const choose = (pull: Pull): Value => reductions.extreme(pull, keyFunction(fn), method);
  return self instanceof Iteration ? self.rearrange((pull) => [choose(pull)]).items()() : choose(self.items());
}

/** The ends of a chain, which collections have too. */
export const reducers: Declare<Iterable> = ({ method }) => ({
  forEach: method("nothing", { fn: lentChecks.fn }, (self, { fn }) => each(self.items(), (item) => fn.test(item))),
  reduce: method("nothing", { fn: lent(callback), start: rest(anything, 1) }, (self, { fn, start }) =>
    reductions.reduce(self.items(), fn, start),
  ),
  some: method("nothing", { fn: lentChecks.test }, (self, { fn }) =>
    reductions.some(cutting(self.items(), "question"), passes(fn)),
  ),
  every: method(
    "nothing",
    { fn: lentChecks.test },
    (self, { fn }) => !reductions.some(cutting(self.items(), "question"), (item) => !passes(fn)(item)),
  ),
  min: method("nothing", { key: lentChecks.key }, (self, args) => extreme(self, args.key, "min")),
  max: method("nothing", { key: lentChecks.key }, (self, args) => extreme(self, args.key, "max")),
  sum: method("nothing", {}, (self) => reductions.sum(self.items(), "sum")),
  mean: method("nothing", {}, (self) => reductions.mean(self.items())),
  join: method("nothing", { separator: optional(text, ",") }, (self, { separator }) => {
    return reductions.joinText(stages.map(self.items(), plainText), separator);
  }),
  table: method(
    "nothing",
    { names: optional(checks.listOf(text)), rowFn: lentChecks.test },
    (self, { names, rowFn }) => {
      if (!names) return tableOfRecords(stages.map(self.items(), through(rowFn)));
      const table = new Table(names);
      each(self.items(), (item) => addRow(table, through(rowFn)(item), true));
      return table;
    },
  ),
});

function sortedLazily(self: Iteration, fn: GuestObject | undefined, descending: boolean): Iteration {
  return self.rearrange((pull) => {
    // The keys come first, so that a file which has to be skipped for its key is not among the items.
    const key = keyFunction(fn);
    const items: Value[] = [];
    const keys: Value[] = [];
    each(pullFrom(collect({ pull })), (item) => {
      keys.push(heap.keep(key(item)));
      items.push(item);
    });
    let next = 0;
    return sorted(items, () => keys[next++], descending);
  });
}

function expand(fn: checks.ItemFunction, item: Value): Pull {
  const result = fn.call(item);
  const items = itemsOf(result);
  if (!items)
    throw typeError(`flatMap: the function must return an iterable, such as an array, not ${describe(result)}.`);
  return items.pull;
}

function groupBy(pull: Pull, keyOf: (item: Value) => Value): Dict {
  const groups = new Dict();
  each(pull, (item) => {
    const name = keyOf(item);
    if (groups.get(name) === ABSENT) groups.set(name, listOf([]));
    (groups.get(name) as StoredSequence).pushLast(item);
  });
  return groups;
}

/** Splits off the options object that may follow any number of iterables. */
function zipArguments<Options>(method: string, values: Value[], check: checks.Check<Options>): [Pull[], Options] {
  const sources = values.map(itemsOf);
  const hasOptions = values.length > 0 && !sources.at(-1) && describe(values.at(-1)) === "an object";
  const pulls = (hasOptions ? sources.slice(0, -1) : sources).map((items, index) => {
    if (!items)
      throw typeError(`${method}: argument ${index + 1} must be an iterable, not ${describe(values[index])}.`);
    return items.pull;
  });
  try {
    return [pulls, check.read(hasOptions ? values.at(-1) : undefined)];
  } catch (error) {
    throw error instanceof checks.Mismatch
      ? typeError(`${method}: "options${error.field}" must be ${error.expected}.`)
      : error;
  }
}

const constructorOf = (define: Define, kind: IterationKind): Member<unknown> =>
  define("nothing", { items: lazyIterable }, ({ items }) => new Iteration(kind, items.pull));

export const iteratorOperations = [
  ...functions("new", (define) => ({
    FunctionalIterator: constructorOf(define, "FunctionalIterator"),
    FileIterator: constructorOf(define, "FileIterator"),
    TextFileIterator: constructorOf(define, "TextFileIterator"),
  })),

  ...functions("global", (define) => ({
    enumerate: define("nothing", { items: lazyIterable, start: optional(integer, 0) }, ({ items, start }) => {
      return iterationOf(
        stages.map(items.pull, (item) => {
          const pair: Value[] = [start++];
          append(pair, item);
          return tupleOf(pair);
        }),
      );
    }),
    cycle: define("nothing", { items: lazyIterable }, ({ items }) => iterationOf(stages.cycle(items.pull))),
    zip: define("nothing", { iterables: rest(anything) }, ({ iterables }) => {
      const [pulls, { strict }] = zipArguments("zip", iterables, options({ strict: optional(flag, false) }));
      return iterationOf(stages.zip(pulls, strict));
    }),
    zipLongest: define("nothing", { iterables: rest(anything) }, ({ iterables }) => {
      const [pulls, { fill }] = zipArguments("zipLongest", iterables, options({ fill: maybe }));
      return iterationOf(stages.zipLongest(pulls, fill));
    }),
  })),

  ...members(
    "FunctionalIterator",
    Iteration,
    ({ method }) => ({
      loop: method("nothing", {}, (self) => self.beginLoop()),
      next: method("nothing", {}, (self) => self.next()),
    }),
    "internal",
  ),
  ...members("FunctionalIterator", Iteration, reducers),
  ...members("FunctionalIterator", Iteration, ({ method }) => ({
    filter: method("nothing", { fn: itemCallback }, (self, { fn }) =>
      self.pipe((pull) => stages.filter(pull, passes(fn))),
    ),
    map: method("nothing", { fn: itemCallback }, (self, { fn }) =>
      self.pipe((pull) => stages.map(pull, through(fn)), "FunctionalIterator"),
    ),
    mapSelf: method("nothing", { fn: itemCallback }, (self, { fn }) =>
      self.pipe((pull) => stages.map(pull, through(fn))),
    ),
    flatMap: method("nothing", { fn: itemCallback }, (self, { fn }) =>
      self.expand((pull) => stages.flatMap(pull, (item) => expand(fn, item))),
    ),
    take: method("nothing", { count }, (self, args) => self.pipe((pull) => stages.take(pull, args.count))),
    drop: method("nothing", { count }, (self, args) => self.pipe((pull) => stages.drop(pull, args.count))),
    slice: method("nothing", { start: optional(whole, 0), end: optional(whole, Infinity) }, (self, { start, end }) => {
      // An index from the end needs all the items first.
      if (start < 0 || end < 0) return self.rearrange((pull) => collect({ pull }).slice(start, end));
      return self.pipe((pull) => stages.drop(end === Infinity ? pull : stages.take(pull, end), start));
    }),
    unique: method("nothing", { key }, (self, args) => self.pipe((pull) => unique(pull, through(args.key)))),
    sortAsc: method("nothing", { key }, (self, args) => sortedLazily(self, args.key, false)),
    sortDesc: method("nothing", { key }, (self, args) => sortedLazily(self, args.key, true)),
    topN: method("nothing", { count, key }, (self, args) => {
      return self.rearrange((pull) => reductions.largest(pull, args.count, keyFunction(args.key)));
    }),
    first: method("nothing", { fn: lentChecks.test }, (self, { fn }) =>
      firstOf(cutting((fn ? self.pipe((pull) => stages.filter(pull, passes(fn))) : self).items(), "peek")),
    ),
    len: method("nothing", {}, (self) => reductions.count(self.items())),
    list: method("nothing", {}, all),
    toList: method("nothing", {}, (self) => listOf(all(self))),
    groupBy: method("nothing", { key: lentChecks.fn }, (self, args) => groupBy(self.items(), through(args.key))),
    countBy: method("nothing", { key: lentChecks.key }, (self, args) => {
      const counter = new Counter();
      each(self.items(), (item) => counter.add(through(args.key)(item), 1));
      return counter;
    }),
    toString: method("nothing", {}, (self) => repr(self)),
    toJSON: method("nothing", { key: maybe }, all),
  })),
];
