/** Random sequences of operations, each run in the sandbox and on a plain model here. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { valueOf } from "../support/host.js";

const fail = (name) => {
  throw Object.assign(new Error(), { name });
};
const SELF = "self";

const item = fc.integer({ min: 0, max: 5 });
const index = fc.integer({ min: -9, max: 9 });
const items = fc.array(item, { maxLength: 5 });
const bound = fc.option(index);
const step = fc.option(fc.integer({ min: -3, max: 3 }));

const position = (list, at) =>
  at >= -list.length && at < list.length ? (at + list.length) % list.length : fail("IndexError");
const find = (list, value) => (list.includes(value) ? list.indexOf(value) : fail("ValueError"));

/** The positions of a slice, by walking from end to end. */
function positions({ length }, start, stop, by) {
  if (by === 0) fail("ValueError");
  const all = Array.from({ length }, (_, i) => i);
  const [from, to] = [start, stop].map((end) => (end !== null && end < 0 ? end + length : end));
  const within =
    (by ?? 1) > 0
      ? all.filter((i) => i >= (from ?? 0) && i < (to ?? length))
      : all.filter((i) => i <= (from ?? length) && i > (to ?? -1)).reverse();
  return within.filter((_, nth) => nth % Math.abs(by ?? 1) === 0);
}

const replace = (list, next) => (list.splice(0, Infinity, ...next), SELF);
const trim = (list, side) => (list.length > 6 && (side === "left" ? list.shift() : list.pop()), SELF);

const SEQUENCE = {
  at: [[index], (list, at) => list[position(list, at)]],
  index: [[item], find],
  count: [[item], (list, value) => list.filter((other) => other === value).length],
  set: [[index, item], (list, at, value) => ((list[position(list, at)] = value), SELF)],
  deleteAt: [[index], (list, at) => (list.splice(position(list, at), 1), SELF)],
  remove: [[item], (list, value) => (list.splice(find(list, value), 1), SELF)],
  reverse: [[], (list) => (list.reverse(), SELF)],
  slice: [[bound, bound, step], (list, ...span) => positions(list, ...span).map((i) => list[i])],
};

const LIST = {
  ...SEQUENCE,
  append: [[item], (list, value) => (list.push(value), SELF)],
  prepend: [[item], (list, value) => (list.unshift(value), SELF)],
  extend: [[items], (list, values) => (list.push(...values), SELF)],
  insert: [[index, item], (list, at, value) => (list.splice(at, 0, value), SELF)],
  pop: [[index], (list, at) => list.splice(position(list, at), 1)[0]],
  sort: [
    [fc.constant(null), fc.boolean()],
    (list, _key, reversed) =>
      replace(
        list,
        list.toSorted((a, b) => (reversed ? b - a : a - b)),
      ),
  ],
  unique: [[], (list) => [...new Set(list)]],
  deleteSlice: [
    [bound, bound, step],
    (list, ...span) =>
      ((gone) =>
        replace(
          list,
          list.filter((_, i) => !gone.includes(i)),
        ))(positions(list, ...span)),
  ],
};

const DEQUE = {
  ...SEQUENCE,
  append: [[item], (list, value) => (list.push(value), trim(list, "left"))],
  appendLeft: [[item], (list, value) => (list.unshift(value), trim(list, "right"))],
  extendLeft: [[items], (list, values) => (values.forEach((value) => DEQUE.appendLeft[1](list, value)), SELF)],
  pop: [[], (list) => list.splice(position(list, -1), 1)[0]],
  popLeft: [[], (list) => list.splice(position(list, 0), 1)[0]],
  rotate: [
    [index],
    (list, by) =>
      replace(
        list,
        list.map((_, i) => list.at((i - by) % list.length)),
      ),
  ],
};

/** An array as a key is a tuple in the sandbox. */
const key = fc.oneof(item, fc.constantFrom("a", "__proto__", null, true), fc.array(fc.nat(1), { maxLength: 2 }));
const slot = (pairs, wanted) => pairs.findIndex(([other]) => JSON.stringify(other) === JSON.stringify(wanted));
const take = (pairs, wanted) => (slot(pairs, wanted) < 0 ? fail("KeyError") : pairs.splice(slot(pairs, wanted), 1)[0]);
const put = (pairs, wanted, value) => (
  slot(pairs, wanted) < 0 ? pairs.push([wanted, value]) : (pairs[slot(pairs, wanted)] = [wanted, value]),
  SELF
);

const ORDERED_DICT = {
  set: [[key, item], put],
  at: [[key], (pairs, wanted) => (pairs[slot(pairs, wanted)] ?? fail("KeyError"))[1]],
  contains: [[key], (pairs, wanted) => slot(pairs, wanted) >= 0],
  pop: [[key], (pairs, wanted) => take(pairs, wanted)[1]],
  setDefault: [
    [key, item],
    (pairs, wanted, value) => (slot(pairs, wanted) < 0 && put(pairs, wanted, value), pairs[slot(pairs, wanted)][1]),
  ],
  popItem: [[fc.boolean()], (pairs, last) => (last ? pairs.pop() : pairs.shift()) ?? fail("KeyError")],
  moveToEnd: [
    [key, fc.boolean()],
    (pairs, wanted, last) => (pairs[last ? "push" : "unshift"](take(pairs, wanted)), SELF),
  ],
};

const without = (list, values) => list.filter((value) => !values.includes(value));
const SET = {
  add: [[item], (list, value) => replace(list, new Set([...list, value]))],
  remove: [[item], (list, value) => (list.includes(value) ? replace(list, without(list, [value])) : fail("KeyError"))],
  update: [[items], (list, values) => replace(list, new Set([...list, ...values]))],
  intersectionUpdate: [[items], (list, values) => replace(list, without(list, without(list, values)))],
  differenceUpdate: [[items], (list, values) => replace(list, without(list, values))],
  symmetricDifferenceUpdate: [
    [items],
    (list, values) => replace(list, new Set([...without(list, values), ...without(values, list)])),
  ],
  isSubset: [[items], (list, values) => without(list, values).length === 0],
};

test.each([
  ["flist()", LIST],
  ["deque([], 6)", DEQUE],
  ["OrderedDict()", ORDERED_DICT],
  ["fset()", SET],
])("%s behaves as its model does", async (constructor, model) => {
  const call = fc.oneof(
    ...Object.entries(model).map(([name, [parameters]]) => fc.tuple(fc.constant(name), ...parameters)),
  );
  const source = `
    const subject = ${constructor}, isDict = subject instanceof dict;
    input.map(([name, ...args]) => {
      let result;
      try { result = subject[name](...args.map((arg) => (isDict && Array.isArray(arg) ? ftuple(arg) : arg))) } catch (error) { result = error.name }
      return [result === subject ? "${SELF}" : result, [...(isDict ? subject.items() : subject)]];
    })`;
  const property = fc.asyncProperty(fc.array(call, { minLength: 20, maxLength: 120, size: "max" }), async (calls) => {
    const state = [];
    const expected = calls.map(([name, ...args]) => {
      try {
        return [model[name][1](state, ...args), [...state]];
      } catch (error) {
        return [error.name, [...state]];
      }
    });
    expect(await valueOf(source, { input: calls })).toEqual(expected);
  });
  await fc.assert(property, { seed: 51, numRuns: 120 });
});
