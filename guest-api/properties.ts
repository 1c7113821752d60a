/**
 * What happens to a property that no class has: an index such as `seq[i]`, a script's own addition to a handle, or a
 * mistaken name. Each class's prototype chain ends in a proxy, which is reached only when no member has answered, so
 * ordinary members cost nothing extra.
 */
import { classes } from "./classes";
import { define, internal, operations, setOwn, type Operation } from "./door";
import { complete } from "./entry-points";
import { extendsKind, KINDS, type Kind } from "./protocol";

const INDEX = /^-?\d+$/;
const isIndex = (key: string | symbol): boolean => typeof key === "string" && INDEX.test(key);

/**
 * The handles to which the script has added properties. A handle that is freed is made anew when its object next
 * crosses, and would lose them, so these are held.
 */
const kept = new Set<object>();

function addProperty(self: object, key: string | symbol, value: unknown): boolean {
  const kind = (self as Record<symbol, Kind>)[Symbol.toStringTag];
  // A subclass's instance need not be held here. The host holds it, once a collection may contain it.
  if (Object.getPrototypeOf(self) === classes[kind].prototype && !Object.hasOwn(self, "constructor")) {
    if (extendsKind(kind, "dict"))
      throw new TypeError(`A ${kind}'s keys are not properties. Use set(key, value), get(key) and at(key).`);
    if (kind === "File" && key === "content") internal("assigned", undefined, key);
    kept.add(self);
  }
  setOwn(self, key, value);
  return true;
}

/** What the language, and libraries that take any value, look for in an object. */
const PROBED = new Set(
  `then catch toJSON return throw constructor prototype inspect nodeType tagName $$typeof __esModule asymmetricMatch
  toISOString cause value done writable enumerable configurable raw default _isAMomentObject`.split(/\s+/),
);
let isQuiet = false;
/** The operations of a dict, once they have been installed. */
let hasKey: Operation;
let valueAt: Operation;
/**
 * The missing names that have been reported, by the prototype or namespace that they were read from, so that a loop
 * does not list the members each time.
 */
const reported = new WeakMap<object, Set<string>>();

/** Runs `look` without reporting missing members. The guest API uses it when it probes an object itself. */
export function quietly<T>(look: () => T): T {
  const was = isQuiet;
  isQuiet = true;
  try {
    return look();
  } finally {
    isQuiet = was;
  }
}

/**
 * Reads a property, or else a dict's key. It tells the host if there is neither, and the host throws for a plain mistake.
 * `owner` names an object that is not a handle, such
 * as `fs`.
 */
function readOrReport(base: object, key: string | symbol, self: object, owner?: string): unknown {
  if (typeof key === "symbol" || key in base) return Reflect.get(base, key, self);
  if (isQuiet || key === "then" || Object.hasOwn(self, "constructor")) return undefined;
  if (self instanceof classes.dict && hasKey.call(self, key)) return valueAt.call(self, key);
  if (PROBED.has(key) || key[0] === "_") return undefined;
  const shape = owner ? self : Object.getPrototypeOf(self);
  const known = reported.get(shape) ?? new Set();
  if (known.has(key)) return undefined;
  const kind = owner ?? (self as Record<symbol, Kind>)[Symbol.toStringTag];
  const isOurs = owner !== undefined || (shape === classes[kind as Kind]?.prototype && !kept.has(self));
  const mayLack = !isOurs || tellsKindsApart(self, key);
  const isSettled = internal("missing", undefined, kind, key, complete([self]).join(), mayLack);
  if (isSettled && !kept.has(self)) reported.set(shape, known.add(key));
  return undefined;
}

/** Whether another kind of entry has the member, as when a script asks a `Dir` for its `extension`. */
function tellsKindsApart(self: object, key: string): boolean {
  if (!(self instanceof classes.FileLike)) return false;
  const others: Kind[] = self instanceof classes.File ? ["Dir", "SymLink"] : ["Dir", "SymLink", "TextFile"];
  return others.some((kind) => key in classes[kind].prototype);
}

/** Ends each class's prototype chain with a proxy. */
function installProxies(): void {
  const set: ProxyHandler<object>["set"] = (_base, key, value, self) => addProperty(self, key, value);
  const plain = new Proxy({}, { get: (base, key, self) => readOrReport(base, key, self), set });
  /** Python's `in` looks among a collection's items and JavaScript's does not, and this trap is not told which collection was asked. */
  function has(base: object, key: string | symbol): boolean {
    if (typeof key === "symbol" || key in base) return key in base;
    if (!isQuiet && !PROBED.has(key) && !/^[_$@][\w$@]*$/.test(key)) internal("askedIn", undefined);
    return false;
  }
  const unindexed = new Proxy({}, { get: (base, key, self) => readOrReport(base, key, self), set, has });
  const indexedBy = (at: (self: object, index: number) => unknown, handler: ProxyHandler<object>): object =>
    new Proxy(
      {},
      { get: (base, key, self) => (isIndex(key) ? at(self, Number(key)) : readOrReport(base, key, self)), ...handler },
    );
  const sequence = indexedBy((self, index) => itemAt.call(self, index), {
    set: (_base, key, value, self) =>
      isIndex(key) ? !internal("assign", self, Number(key), value) : addProperty(self, key, value),
    has,
  });
  const itemAt = operations["Sequence.at"];
  const table = indexedBy((self, index) => operations["Table.row"].call(self, index), { set });
  const ends: Partial<Record<Kind, object>> = { Collection: unindexed, Table: table };
  for (const [kind, parent] of Object.entries(KINDS) as [Kind, Kind | null][])
    if (!parent) Object.setPrototypeOf(classes[kind].prototype, ends[kind] ?? plain);
  // Sequences get their own copy of what all collections share, so that sets and dicts are not indexed.
  const shared = Object.create(sequence, Object.getOwnPropertyDescriptors(classes.Collection.prototype));
  Object.setPrototypeOf(classes.Sequence.prototype, shared);
}

/** Reports the missing members of namespaces such as `fs`, as is done for handles. */
export function guardNamespaces(namespaces: Record<string, object>): void {
  for (const [name, namespace] of Object.entries(namespaces))
    Object.setPrototypeOf(namespace, new Proxy({}, { get: (base, key, self) => readOrReport(base, key, self, name) }));
}

/** Makes it an error to use `length` as a number, as on an array. That would otherwise silently give a wrong answer. */
function guardLength(): void {
  for (const name of ["Collection.length", "DictView.length"]) {
    define(operations[name], {
      [Symbol.toPrimitive](): never {
        throw new TypeError("length is a method of this collection, not a number. Call it: length()");
      },
    });
  }
  define(classes.FunctionalIterator.prototype, {
    get length(): never {
      throw new TypeError("An iterator has no length. Count its items with len(), which uses them up.");
    },
  });
}

/** A collection as the pairs that `Object.entries` would give for the object or the array that it stands for. */
function pairsOf(collection: Iterable<unknown>): [unknown, unknown][] {
  if (collection instanceof classes.dict) return [...collection].map((key) => [key, valueAt.call(collection, key)]);
  const fields = quietly(() => (collection as { fields?: string[] }).fields);
  return [...collection].map((item, index) => [fields?.[index] ?? `${index}`, item]);
}

/** A sequence has its own copy of what collections share, and so is no instance of `Collection`. */
function isCollection(value: object): value is Iterable<unknown> {
  const isInstance = value instanceof classes.Collection || value instanceof classes.Sequence;
  return isInstance && !Object.hasOwn(value, "constructor");
}

const LISTINGS = {
  keys: ([key]: unknown[]): unknown => key,
  values: ([, value]: unknown[]): unknown => value,
  entries: (pair: unknown[]): unknown => pair,
};

/** Makes `Object.entries(counter)` and the like list a collection's items, though those are not its properties. */
function serveListings(): void {
  for (const name of ["keys", "values", "entries"] as const) {
    const original: (target: object) => unknown[] = Object[name];
    define(Object, {
      [name](target: object): unknown[] {
        const listed = original(target);
        if (listed.length > 0 || isQuiet || !isCollection(target)) return listed;
        return pairsOf(target).map(LISTINGS[name]);
      },
    });
  }
}

export function installProperties(): void {
  ({ contains: hasKey, get: valueAt } = classes.dict.prototype as Record<string, Operation>);
  installProxies();
  serveListings();
  guardLength();
}
