/**
 * What a script sees. Start a script with `/// <reference types="fluentbox/guest" />`, or list `fluentbox/guest` under
 * `types` in tsconfig.json.
 */
import type { Class, Fs } from "./files";
import type { FunctionalIterator } from "./iterators";
import type { ChainMapClass, CounterClass, DefaultDictClass, DictClass, OrderedDictClass } from "./mappings";
import type { DequeClass, FieldsOf, ListClass, NamedTupleClass, Range, TupleClass, TupleOf } from "./sequences";
import type { FrozenSetClass, SetClass } from "./sets";
import "./network";
import "./web";

export type { ArchiveEntry, ArchiveOptions, CsvOptions, JsonOptions, Metadata, SheetOptions } from "./contents";
export type {
  ConflictOptions,
  DeleteOptions,
  Dir,
  EditOptions,
  File,
  FileLike,
  Fs,
  PathLike,
  Pattern,
  SymLink,
  TextFile,
  TransferOptions,
  WalkOptions,
} from "./files";
export type { FileIterator, FunctionalIterator, GrepOptions, Match, TextFileIterator } from "./iterators";
export type { ChainMap, Counter, Dict, DictView, OrderedDict, Pair } from "./mappings";
export type { Collection, Deque, FluentList, FluentTuple, NamedTuple, Range, Sequence } from "./sequences";
export type { FluentSet, FrozenSet } from "./sets";
export type { FileSize, FileSizeUnit, Table } from "./values";

// What the app passes in has a type that only the app knows.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
type Given = any;

type ItemsOf<Sources extends Iterable<unknown>[], Fill = never> = TupleOf<{
  [I in keyof Sources]: (Sources[I] extends Iterable<infer T> ? T : never) | Fill;
}>;

/** A plugin's or a rule's own data, for one tenant. It is saved only if the run succeeds. */
export interface PluginStorage {
  /** A copy of what is stored, or `undefined`. */
  get<T = Given>(key: string): T | undefined;
  /** Stores a copy of any value that can leave the sandbox. */
  set(key: string, value: unknown): void;
  /** Removes a key, and tells whether it was there. */
  delete(key: string): boolean;
  /** The keys, oldest first. */
  keys(): string[];
}

declare global {
  /** The file that an app makes with `typesOf` adds to this. */
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type
  interface FluentboxApp {}

  /** The script's files. */
  var fs: Fs;
  /** The data that the app passed to this run. */
  var input: Given;
  /** The app's functions. Each takes one argument: `await host.notify({ text })`. A `{ signal }` after it can cancel the call. */
  var host: FluentboxApp extends { host: infer Own }
    ? Own
    : Record<string, (argument?: unknown, options?: { signal?: AbortSignal }) => Promise<Given>>;
  /** A plugin's settings, with the defaults of its manifest. */
  var config: Given;
  /** Data that lasts between runs. It exists if the run has a `storage` name, or a plugin's manifest asks for it. */
  var storage: PluginStorage;

  /** Python's list, with fluent methods. */
  var fluentlist: ListClass;
  /** Short for `fluentlist`. */
  var flulist: ListClass;
  /** Short for `fluentlist`. */
  var flist: ListClass;
  /** Python's tuple, with fluent methods. */
  var fluenttuple: TupleClass;
  /** Short for `fluenttuple`. */
  var flutuple: TupleClass;
  /** Short for `fluenttuple`. */
  var ftuple: TupleClass;
  /** Python's set, with fluent methods. */
  var fluentset: SetClass;
  /** Short for `fluentset`. */
  var fluset: SetClass;
  /** Short for `fluentset`. */
  var fset: SetClass;
  /** A set that never changes, and can be a key. */
  var frozenset: FrozenSetClass;
  /** The integers from `start` up to but not including `stop`. With one argument, they start from 0. */
  var range: Class<Range, [startOrStop: number, stop?: number, step?: number]>;
  /** A sequence that takes constant time at both ends, and may have a greatest length. */
  var deque: DequeClass;
  /** Python's dict, from an object, a Map or pairs. */
  var dict: DictClass;
  /** A dict whose `at` calls `factory` to make the value of a missing key. */
  var defaultdict: DefaultDictClass;
  /** A dict whose order can be changed. */
  var OrderedDict: OrderedDictClass;
  /** Several dicts seen as one. */
  var ChainMap: ChainMapClass;
  /** Counts the items of an iterable. */
  var Counter: CounterClass;
  /** Thrown for an index that is out of range. */
  var IndexError: ErrorConstructor;
  /** Thrown for a key that is missing. */
  var KeyError: ErrorConstructor;
  /** Thrown for a value of the right type that will not do. */
  var ValueError: ErrorConstructor;
  /** Thrown when a dict, a set or a deque changes size during a loop over it. */
  var RuntimeError: ErrorConstructor;

  /** A tuple class with named fields. `defaults` belong to the last fields. */
  function namedtuple<const Field extends string, T = Given>(
    name: string,
    fields: Field | readonly Field[],
    defaults?: Iterable<NoInfer<T>>,
  ): NamedTupleClass<FieldsOf<Field>, T>;
  /** Each item with its number, counting from `start`. */
  function enumerate<T>(items: Iterable<T>, start?: number): FunctionalIterator<TupleOf<[number, T]>>;
  /** The items, then the same again without end. */
  function cycle<T>(items: Iterable<T>): FunctionalIterator<T>;
  /** Tuples of one item from each, until the shortest ends. */
  function zip<Sources extends Iterable<unknown>[]>(...sources: Sources): FunctionalIterator<ItemsOf<Sources>>;
  /** With `strict`, iterables of different lengths are a `ValueError`. */
  function zip<Sources extends Iterable<unknown>[]>(
    ...args: [...Sources, { strict?: boolean }]
  ): FunctionalIterator<ItemsOf<Sources>>;
  /** Tuples of one item from each, until the longest ends. */
  function zipLongest<Sources extends Iterable<unknown>[]>(
    ...sources: Sources
  ): FunctionalIterator<ItemsOf<Sources, undefined>>;
  /** `fill` stands in for the items of those that have ended. */
  function zipLongest<Sources extends Iterable<unknown>[], Fill>(
    ...args: [...Sources, { fill: Fill }]
  ): FunctionalIterator<ItemsOf<Sources, Fill>>;

  /**
   * A date as text.
   * @param format `YYYY YY MMMM MMM MM M DD D dddd ddd HH H hh h mm m ss s SSS A Z`; `[text]` is kept as it is.
   * Default: `"YYYY-MM-DD HH:mm:ss"`.
   * @param timeZone Such as `"Europe/Paris"`. Default: the policy's, or else the app's.
   */
  function formatDate(date: Date | number, format?: string, timeZone?: string): string;
}
