import type { Collection } from "./sequences";

/** A set that never changes, is equal by value, and can be a key. Items keep the order in which they were added. */
export interface FrozenSet<T> extends Collection<T> {
  /** A new set of the items in any of them. */
  union(...others: Iterable<T>[]): this;
  /** A new set of the items in all of them. */
  intersection(...others: Iterable<T>[]): this;
  /** A new set of the items that are in none of the others. */
  difference(...others: Iterable<T>[]): this;
  /** A new set of the items that are in just one of the two. */
  symmetricDifference(other: Iterable<T>): this;
  /** Whether `other` has every item of this set. */
  isSubset(other: Iterable<T>): boolean;
  /** Whether this set has every item of `other`. */
  isSuperset(other: Iterable<T>): boolean;
  /** Whether they have no item in common. */
  isDisjoint(other: Iterable<T>): boolean;
}

/** Python's set, with fluent methods. */
export interface FluentSet<T> extends FrozenSet<T> {
  /** Adds an item, unless an equal one is there. */
  add(item: T): this;
  /** Removes an item. If it is not there, it throws `KeyError`, unless `raises` is false. */
  remove(item: T, raises?: boolean): this;
  /** Removes an item, if it is there. */
  discard(item: T): this;
  /** Removes every item. */
  clear(): this;
  /** Removes and gives the oldest item. Throws `KeyError` if there is none. */
  pop(): T;
  /** `union`, in place. */
  update(...others: Iterable<T>[]): this;
  /** `intersection`, in place. */
  intersectionUpdate(...others: Iterable<T>[]): this;
  /** `difference`, in place. */
  differenceUpdate(...others: Iterable<T>[]): this;
  /** `symmetricDifference`, in place. */
  symmetricDifferenceUpdate(other: Iterable<T>): this;
}

export interface SetClass {
  <T>(items?: Iterable<T>): FluentSet<T>;
  new <T>(items?: Iterable<T>): FluentSet<T>;
}

export interface FrozenSetClass {
  <T>(items?: Iterable<T>): FrozenSet<T>;
  new <T>(items?: Iterable<T>): FrozenSet<T>;
}
