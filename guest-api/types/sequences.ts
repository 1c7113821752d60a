import type { Key, Reducible } from "./iterators";
import type { Dict } from "./mappings";

/** Items that live on the host. A method that changes a collection gives it back. */
export interface Collection<T> extends Reducible<T> {
  /** The number of items. It is a method. */
  length(): number;
  /** Whether an equal item is in it. */
  contains(item: T): boolean;
  /** A shallow copy. */
  clone(): this;
  /** Whether `other` has equal items. An array, a Set or an object can stand in for a collection. */
  equals(other: unknown): boolean;
}

/** An end of a slice. `null` leaves it open. */
export type Bound = number | null;

/** Items in order. A negative index counts from the end. */
export interface Sequence<T> extends Collection<T> {
  /** The item at an index. Throws `IndexError` outside. */
  at(index: number): T;
  /**
   * Python's `[start:stop:step]`.
   * @example flist([1, 2, 3]).slice(null, null, -1)
   */
  slice(start?: Bound, stop?: Bound, step?: Bound): this;
  /** The first index of an equal item. Throws `ValueError` if there is none. */
  index(item: T, start?: Bound, stop?: Bound): number;
  /** How many items are equal to `item`. */
  count(item: T): number;
  /** -1, 0 or 1, comparing item by item. */
  compare(other: this | readonly T[]): number;
}

/** A function, or the attributes that an item must have. */
export type Condition<T> = ((item: T) => unknown) | (T extends object ? { [Name in keyof T]?: T[Name] } : object);

/** What lists, tuples and deques share. On a tuple, each gives a new tuple. */
export interface Editable<T> extends Sequence<T> {
  /** Adds an item at the end. */
  append(item: T): this;
  /** Adds items at the end. */
  extend(items: Iterable<T>): this;
  /** Adds an item before an index. An index past either end means that end. */
  insert(index: number, item: T): this;
  /** Removes the first equal item. If there is none, it throws `ValueError`, unless `raises` is false. */
  remove(item: T, raises?: boolean): this;
  /** Removes every item. */
  clear(): this;
  /** Reverses the order. */
  reverse(): this;
  /** Python's `+`: a new sequence. */
  plus(items: Iterable<T>): this;
}

/** What lists and tuples share. On a tuple, each gives a new tuple. */
export interface Fluent<T> extends Editable<T> {
  /** Adds an item at the start. */
  prepend(item: T): this;
  /** Removes every equal item. If there is none, it throws `ValueError`, unless `raises` is false. */
  removeAll(item: T, raises?: boolean): this;
  /** The same as {@link removeAll}. */
  removeall(item: T, raises?: boolean): this;
  /** Removes the first equal item, if there is one. */
  discard(item: T): this;
  /** Makes it `count` copies of itself. */
  repeat(count: number): this;
  /** Puts the items in a random order. */
  shuffle(): this;
  /** Exchanges the items at two indices. */
  swap(source: number, target: number): this;
  /** Sorts, stably. */
  sort(key?: Key<T> | null, reversed?: boolean): this;
  /** A sorted copy. */
  sorted(key?: Key<T> | null, reversed?: boolean): this;
  /** A copy of the items before an index. */
  take(index: number): this;
  /** A copy of the items from an index on. */
  drop(index: number): this;
  /** A copy with only the first of each set of equal items. */
  unique(): this;
  /** The same as `contains`. */
  any(item: T): boolean;
  /** Whether every item is equal to `item`. */
  all(item: T): boolean;
  /** A copy with the items that meet a condition. */
  filter(condition?: Condition<T>): this;
  /** The first item that meets a condition, or `undefined`. */
  first(condition?: Condition<T>): T | undefined;
  /** The last item that meets a condition, or `undefined`. */
  last(condition?: Condition<T>): T | undefined;
  /** Python's `-`: a copy without the first equal item. */
  minus(item: T): this;
  /** Python's `*`: a repeated copy. */
  times(count: number): this;
}

/** What lists and deques share. */
export interface Assignable<T> {
  [index: number]: T;
  /** Replaces the item at an index. */
  set(index: number, item: T): this;
  /** Removes the item at an index. */
  deleteAt(index: number): this;
}

/** Python's list, with fluent methods. */
export interface FluentList<T> extends Fluent<T>, Assignable<T> {
  /** A new list of what `fn` makes of each item. */
  map<U>(fn: (item: T, index: number) => U): FluentList<U>;
  /** Removes and gives the item at an index. Default: the last. */
  pop(index?: number): T;
  /** Python's `list[start:stop:step] = items`. */
  setSlice(start: Bound, stop: Bound, items: Iterable<T>, step?: Bound): this;
  /** Python's `del list[start:stop:step]`. */
  deleteSlice(start?: Bound, stop?: Bound, step?: Bound): this;
}

/** Python's tuple, with fluent methods. It never changes, is equal by value, and can be a key. */
export interface FluentTuple<T> extends Fluent<T> {
  readonly [index: number]: T;
  /** A new tuple of what `fn` makes of each item. */
  map<U>(fn: (item: T, index: number) => U): FluentTuple<U>;
  /** The same as `append`. */
  add(item: T): this;
}

/** A tuple whose items each have a type of their own. */
export type TupleOf<Items extends readonly unknown[]> = {
  readonly [I in keyof Items & `${number}`]: Items[I];
} & FluentTuple<Items[number]>;

/** Evenly spaced integers, in constant memory. */
export interface Range extends Sequence<number> {
  readonly [index: number]: number;
  /** The first. */
  readonly start: number;
  /** Where it ends. It is not included. */
  readonly stop: number;
  /** From one to the next. */
  readonly step: number;
}

/** A sequence that takes constant time at both ends. */
export interface Deque<T> extends Editable<T>, Assignable<T> {
  /** The most items, or `null`. When it is full, adding at one end drops from the other. */
  readonly maxlen: number | null;
  /** Adds an item at the start. */
  appendLeft(item: T): this;
  /** Adds each item at the start, so they end up reversed. */
  extendLeft(items: Iterable<T>): this;
  /** Removes and gives the last item. */
  pop(): T;
  /** Removes and gives the first item. */
  popLeft(): T;
  /** Moves the last `count` items to the start; a negative count goes the other way. Default: 1. */
  rotate(count?: number): this;
}

export interface NamedTupleMembers<Field extends string, T> {
  /** The names of the fields. */
  readonly fields: readonly Field[];
  /** The default of each field that has one. */
  readonly fieldDefaults: Dict<Field, T>;
  /** An instance from an iterable. */
  make(items: Iterable<T>): NamedTuple<Field, T>;
}

/** A tuple whose items are properties too. */
export type NamedTuple<Field extends string, T> = { readonly [Name in Field]: T } & NamedTupleMembers<Field, T> &
  FluentTuple<T> & {
    /** The fields as a dict. */
    asDict(): Dict<Field, T>;
    /** A copy with some fields changed. */
    replace(changes: { [Name in Field]?: T }): NamedTuple<Field, T>;
  };

export interface NamedTupleClass<Field extends string, T> extends NamedTupleMembers<Field, T> {
  (...values: T[]): NamedTuple<Field, T>;
  new (...values: T[]): NamedTuple<Field, T>;
}

/** The field names in `"x y"` or `"x, y"`. */
export type FieldsOf<Text extends string> = Text extends `${infer Head}${"," | " "}${infer Tail}`
  ? FieldsOf<Head> | FieldsOf<Tail>
  : Exclude<Text, "">;

export interface ListClass {
  <T>(items?: Iterable<T>): FluentList<T>;
  new <T>(items?: Iterable<T>): FluentList<T>;
}

export interface TupleClass {
  <T>(items?: Iterable<T>): FluentTuple<T>;
  new <T>(items?: Iterable<T>): FluentTuple<T>;
}

export interface DequeClass {
  <T>(items?: Iterable<T> | null, maxlen?: number | null): Deque<T>;
  new <T>(items?: Iterable<T> | null, maxlen?: number | null): Deque<T>;
}
