import type { FunctionalIterator } from "./iterators";
import type { Collection, FluentList, TupleOf } from "./sequences";
import type { FluentSet, FrozenSet } from "./sets";

/** A tuple that can be taken apart as `[key, value]`. */
export type Pair<K, V> = TupleOf<[K, V]>;

/** A dict, or an iterable of pairs, such as a Map. */
export type Entries<K, V> = Dict<K, V> | Iterable<readonly [K, V] | Pair<K, V>>;

/** A dict, an iterable of pairs, or a plain object if the keys are strings. */
export type Pairs<K, V> = Entries<K, V> | (K extends string ? { [Name in K]?: V } : never);

/** A live view of a dict. It has an iterator's methods, and each use starts from the beginning. */
export interface DictView<T> extends FunctionalIterator<T> {
  /** The number of items. */
  length(): number;
  /** Whether an equal item is in it. */
  contains(item: T): boolean;
}

/** A view of keys or pairs is a set too. */
export interface SetView<T> extends DictView<T>, Pick<FrozenSet<T>, "isSubset" | "isSuperset" | "isDisjoint"> {
  /** A new set of the items in any of them. */
  union(...others: Iterable<T>[]): FluentSet<T>;
  /** A new set of the items in all of them. */
  intersection(...others: Iterable<T>[]): FluentSet<T>;
  /** A new set of the items that are in none of the others. */
  difference(...others: Iterable<T>[]): FluentSet<T>;
  /** A new set of the items that are in just one of the two. */
  symmetricDifference(other: Iterable<T>): FluentSet<T>;
}

/** Python's dict. Keys keep the order in which they were added, and iterating gives the keys. */
export interface Dict<K, V> extends Collection<K> {
  /** Python's `d[key]`. A missing key throws `KeyError`, unless the dict has a default or its subclass has a method `missing(key)`. */
  at(key: K): V;
  /**
   * The value, or `undefined`.
   * @example dict({ a: 1 }).get("b", 0)
   */
  get(key: K): V | undefined;
  /** The value, or `fallback`. */
  get<Fallback>(key: K, fallback: Fallback): V | Fallback;
  /** Python's `d[key] = value`. */
  set(key: K, value: V): this;
  /** Python's `del d[key]`. Throws `KeyError` for a missing key. */
  delete(key: K): this;
  /** Removes a key and gives its value. With no `fallback`, a missing key throws `KeyError`. */
  pop<Fallback = never>(key: K, fallback?: Fallback): V | Fallback;
  /** Removes and gives the newest pair, or the oldest if `last` is false. */
  popItem(last?: boolean): Pair<K, V>;
  /** The value of a key, which is set to `value` first if it is missing. */
  setDefault(key: K, value?: V): V;
  /** Sets each pair. */
  update(items?: Pairs<K, V>): this;
  /** Python's `|`: a copy, updated. */
  union(other: Pairs<K, V>): this;
  /** Removes every key. */
  clear(): this;
  /** A view of the keys. */
  keys(): SetView<K>;
  /** A view of the values. */
  values(): DictView<V>;
  /**
   * A view of the pairs.
   * @example dict({ a: 1 }).items().map(([key, value]) => `${key}=${value}`)
   */
  items(): SetView<Pair<K, V>>;
}

/** A dict whose order can be changed. Two OrderedDicts are equal only if their orders are too. */
export interface OrderedDict<K, V> extends Dict<K, V> {
  /** Makes a key the newest, or the oldest if `last` is false. */
  moveToEnd(key: K, last?: boolean): this;
}

/** Several dicts seen as one. Look-ups try each in turn, and changes go to the first. */
export interface ChainMap<K, V> extends Dict<K, V> {
  /** The dicts, as a list that can be changed. */
  readonly maps: FluentList<Dict<K, V>>;
  /** A chain of all but the first. */
  readonly parents: ChainMap<K, V>;
  /** A chain with one more dict in front. */
  newChild(map?: Pairs<K, V>): ChainMap<K, V>;
}

/** Items to count, or a count for each. */
export type Counts<K> = Iterable<K> | Map<K, number> | (K extends string ? { [Name in K]?: number } : never);

/** A dict of counts, in which `at` gives 0 for a missing key. */
export interface Counter<K> extends Omit<Dict<K, number>, "update" | "union" | "set" | "delete" | "clear" | "clone"> {
  /**
   * The `count` commonest keys with their counts, or all of them. Equal counts keep their order.
   * @example Counter("banana").mostCommon(1)
   */
  mostCommon(count?: number | null): FluentList<Pair<K, number>>;
  /** Each key, as many times as its count. */
  elements(): FunctionalIterator<K>;
  /** The sum of the counts. */
  total(): number;
  /** Adds to the counts. */
  update(items?: Counts<K>): this;
  /** Takes from the counts, which may go below 0. */
  subtract(items?: Counts<K>): this;
  /** Python's `+`. Only positive counts are kept. */
  plus(other: Counts<K>): Counter<K>;
  /** Python's `-`. Only positive counts are kept. */
  minus(other: Counts<K>): Counter<K>;
  /** Python's `|`: the greater of each count. */
  union(other: Counts<K>): Counter<K>;
  /** Python's `&`: the lesser of each count. */
  intersection(other: Counts<K>): Counter<K>;
  /** Whether no count is above that of `other`. */
  isSubset(other: Counts<K>): boolean;
  /** Whether no count is below that of `other`. */
  isSuperset(other: Counts<K>): boolean;
  /** Sets a count. */
  set(key: K, count: number): this;
  /** Removes a key, if it is there. */
  delete(key: K): this;
  /** Removes every key. */
  clear(): this;
  /** A copy. */
  clone(): Counter<K>;
}

export interface DictClass {
  <K, V>(items?: Entries<K, V>): Dict<K, V>;
  <V>(items: Record<string, V>): Dict<string, V>;
  new <K, V>(items?: Pairs<K, V>): Dict<K, V>;
  /** A dict with one value for every key. */
  fromKeys<K, V = undefined>(keys: Iterable<K>, value?: V): Dict<K, V>;
}

export interface OrderedDictClass {
  <K, V>(items?: Entries<K, V>): OrderedDict<K, V>;
  <V>(items: Record<string, V>): OrderedDict<string, V>;
  new <K, V>(items?: Pairs<K, V>): OrderedDict<K, V>;
  /** An OrderedDict with one value for every key. */
  fromKeys<K, V = undefined>(keys: Iterable<K>, value?: V): OrderedDict<K, V>;
}

export interface DefaultDictClass {
  <K, V>(factory?: (() => V) | null, items?: Entries<K, V>): Dict<K, V>;
  <V>(factory: (() => V) | null, items: Record<string, V>): Dict<string, V>;
  new <K, V>(factory?: (() => V) | null, items?: Pairs<K, V>): Dict<K, V>;
}

export interface ChainMapClass {
  <K, V>(...maps: (Dict<K, V> | Map<K, V>)[]): ChainMap<K, V>;
  <V>(...maps: (Dict<string, V> | Record<string, V>)[]): ChainMap<string, V>;
  new <K, V>(...maps: Pairs<K, V>[]): ChainMap<K, V>;
}

export interface CounterClass {
  <K>(counts: Map<K, number>): Counter<K>;
  <K>(items?: Iterable<K>): Counter<K>;
  (counts: Record<string, number>): Counter<string>;
  new <K>(items?: Counts<K>): Counter<K>;
}
