import type {
  ConflictOptions,
  DeleteOptions,
  File,
  FileLike,
  OneOrMany,
  PathLike,
  Pattern,
  TextFile,
  TransferOptions,
} from "./files";
import type { Counter, Dict } from "./mappings";
import type { FluentList } from "./sequences";
import type { FileSize, Row, SizeLike, Table } from "./values";

/** Gives what an item sorts by: a number, a string, a Date, a size, or a tuple or an array of those. */
export type Key<T> = (item: T) => unknown;

/** The methods that end a chain. Iterators and collections both have them. */
export interface Reducible<T> extends Iterable<T> {
  /** Calls `fn` with each item. */
  forEach(fn: (item: T, index: number) => unknown): void;
  /** Folds the items, starting from the first. */
  reduce(fn: (total: T, item: T) => T): T;
  /** Folds the items, starting from `start`. */
  reduce<Total>(fn: (total: Total, item: T) => Total, start: Total): Total;
  /** Whether `fn` holds for any item. It stops at the first. */
  some(fn?: (item: T, index: number) => unknown): boolean;
  /** Whether `fn` holds for every item. */
  every(fn?: (item: T, index: number) => unknown): boolean;
  /** The least item. Files compare by size. Throws `ValueError` if there is none. */
  min(key?: Key<T>): T;
  /**
   * The greatest item. Files compare by size. Throws `ValueError` if there is none.
   * @example fs.Dir(".").files.max((file) => file.modTime)
   */
  max(key?: Key<T>): T;
  /**
   * The sum of numbers, BigInts or sizes.
   * @example fs.Dir(".").files.mapByteCount().sum()
   */
  sum(): T extends FileSize ? FileSize : T extends bigint ? bigint : number;
  /** The mean. Throws `ValueError` if there are no items. */
  mean(): T extends FileSize ? FileSize : number;
  /**
   * The items as one text. A file gives its path. Default separator: `","`.
   * @example fs.Dir(".").files.mapName().join(", ")
   */
  join(separator?: string): string;
  /**
   * A table with a row for each item.
   * @example fs.Dir(".").files.table(["File", "Size"], (file) => [file.name, file.size])
   */
  table(names: Iterable<string>, rowFn?: (item: T, index: number) => Row): Table;
  /**
   * For records: a table with a column for each key.
   * @example fs.Dir(".").files.map(({ name, byteCount }) => ({ name, byteCount })).table()
   */
  table(): Table;
  /** The items as a plain array. */
  toArray(): T[];
}

/** Lazy and single-use. The chain runs on the host, and no callback runs for an item that nobody asked for. */
export interface FunctionalIterator<T> extends Reducible<T> {
  /** The next item, as for any iterator. */
  next(): IteratorResult<T, undefined>;
  /** The remaining items as a plain array. */
  list(): T[];
  /** The remaining items as a list that stays on the host. */
  toList(): FluentList<T>;
  /** Counts the remaining items, and so uses them up. */
  len(): number;
  /** The next item, or the next for which `fn` holds, or `undefined`. */
  first(fn?: (item: T, index: number) => unknown): T | undefined;
  /**
   * Keeps the items for which `fn` holds.
   * @example fs.Dir(".").files.filter((file) => file.byteCount > 100)
   */
  filter(fn: (item: T, index: number) => unknown): this;
  /** Gives what `fn` makes of each item. */
  map<U>(fn: (item: T, index: number) => U): FunctionalIterator<U>;
  /** {@link map}, but the iterator keeps its class. */
  mapSelf(fn: (item: T, index: number) => T): this;
  /**
   * Gives the items of each iterable that `fn` returns.
   * @example fs.Dir("notes").files.t().flatMap((file) => file.words)
   */
  flatMap<U>(fn: (item: T, index: number) => Iterable<U>): FunctionalIterator<U>;
  /** The first `count` items. */
  take(count: number): this;
  /** All but the first `count` items. */
  drop(count: number): this;
  /**
   * The items from `start` up to `end`, counted from 0 as in an array. A negative index counts from the end.
   * @example fs.File("notes/garden.md").t().lines.slice(1, 3)
   */
  slice(start?: number, end?: number): this;
  /**
   * The first of each set of equal items, or of items with equal keys.
   * @example fs.Dir(".").files.unique((file) => file.extension)
   */
  unique(key?: Key<T>): this;
  /** Least first. The sort is stable. */
  sortAsc(key?: Key<T>): this;
  /** Short for {@link sortAsc}. */
  sort(key?: Key<T>): this;
  /**
   * Greatest first. The sort is stable.
   * @example fs.Dir(".").files.sortDesc((file) => file.modTime).take(3)
   */
  sortDesc(key?: Key<T>): this;
  /**
   * The `count` greatest, greatest first. Only that many are held. Files compare by size.
   * @example fs.Dir(".").files.topN(10)
   */
  topN(count: number, key?: Key<T>): this;
  /**
   * A dict of lists, by what `key` gives.
   * @example fs.Dir(".").files.groupBy((file) => file.extension).at("md")
   */
  groupBy<K>(key: (item: T, index: number) => K): Dict<K, FluentList<T>>;
  /**
   * Counts the items by what `key` gives.
   * @example fs.Dir(".").files.countBy((file) => file.extension).mostCommon(3)
   */
  countBy<K = T>(key?: (item: T) => K): Counter<K>;
}

/** An age such as `"30d"`, `"12h"` or `"2w"`, or a Date. */
export type Moment = string | Date;

export type Destination<T> = PathLike | ((file: T) => PathLike);

/** Each filter, by the words that can follow `filter`, `include`, `filterNot` and `exclude`, with what it takes. */
interface Filters {
  Extension: string;
  Ext: string;
  BasePath: PathLike;
  Base: PathLike;
  Glob: string;
  Mime: string;
  NameRegex: Pattern;
  PathRegex: Pattern;
}

type FilterForms = {
  /** `filter…` and `include…` keep what matches. `filterNot…` and `exclude…` leave it out. */
  [
    Name in keyof Filters as Exclude<
      `${"filter" | "include" | "filterNot" | "exclude"}${Name}`,
      `filter${Exclude<keyof Filters, "Ext" | "Base">}`
    >
  ]: <Self>(this: Self, values: OneOrMany<Filters[Name]>) => Self;
};

/** Files, with filters that run on the host. Each filter takes one value or a list. */
export interface FileIterator<T extends FileLike = File> extends FunctionalIterator<T>, FilterForms {
  /**
   * Keeps these extensions. Letter case and a leading dot are ignored.
   * @example fs.Dir(".").files.filterExtension(["jpg", "tar.gz"])
   */
  filterExtension(extensions: OneOrMany<string>): this;
  /** Keeps what is beneath these directories, and walks nothing else. */
  filterBasePath(bases: OneOrMany<PathLike>): this;
  /**
   * Keeps what a glob matches: the name at any depth, or with a slash, the path from the walked directory.
   * @example fs.Dir(".").files.filterGlob("notes/**").excludeGlob("*.tmp")
   */
  filterGlob(patterns: OneOrMany<string>): this;
  /**
   * Keeps the files of these types, such as `"application/pdf"` or `"image/*"`, by their contents.
   * @example fs.Dir(".").files.filterMime(["image/*", "application/pdf"])
   */
  filterMime(types: OneOrMany<string>): this;
  /**
   * Keeps the names that a regular expression matches whole.
   * @example fs.Dir(".").files.filterNameRegex(/^invoice-\d+\.pdf$/)
   */
  filterNameRegex(patterns: OneOrMany<Pattern>): this;
  /** Keeps the paths that a regular expression matches whole. */
  filterPathRegex(patterns: OneOrMany<Pattern>): this;
  /** {@link filterExtension} if `include` is true, and otherwise its opposite. */
  includeOrExcludeExtension(extensions: OneOrMany<string>, include: boolean): this;
  /** {@link filterBasePath} if `include` is true, and otherwise its opposite. */
  includeOrExcludeBasePath(bases: OneOrMany<PathLike>, include: boolean): this;
  /** {@link filterGlob} if `include` is true, and otherwise its opposite. */
  includeOrExcludeGlob(patterns: OneOrMany<string>, include: boolean): this;
  /** {@link filterMime} if `include` is true, and otherwise its opposite. */
  includeOrExcludeMime(types: OneOrMany<string>, include: boolean): this;
  /** {@link filterNameRegex} if `include` is true, and otherwise its opposite. */
  includeOrExcludeNameRegex(patterns: OneOrMany<Pattern>, include: boolean): this;
  /** {@link filterPathRegex} if `include` is true, and otherwise its opposite. */
  includeOrExcludePathRegex(patterns: OneOrMany<Pattern>, include: boolean): this;
  /** Keeps the files that look like text. */
  filterText(): this;
  /**
   * Keeps the files from `min` to `max` bytes, both included.
   * @example fs.Dir(".").files.filterSize({ min: "10MB" })
   */
  filterSize(range: { min?: SizeLike; max?: SizeLike }): this;
  /**
   * Keeps the files that were last changed before `olderThan` and after `newerThan`.
   * @example fs.Dir(".").files.filterModified({ olderThan: "30d" })
   */
  filterModified(range: { olderThan?: Moment; newerThan?: Moment }): this;
  /** Keeps the files that were made before `olderThan` and after `newerThan`. */
  filterCreated(range: { olderThan?: Moment; newerThan?: Moment }): this;
  /** Each path. */
  mapPath(): FunctionalIterator<string>;
  /** Each name. */
  mapName(): FunctionalIterator<string>;
  /** Each size in bytes. */
  mapByteCount(): FunctionalIterator<number>;
  /** Keeps the files that no earlier successful run with the same `storage` has had, or that have changed since. A file that a later filter or `take` drops stays unseen. */
  unseen(): this;
  /**
   * Groups of files with the same contents, each with the oldest first.
   * @example fs.Dir(".").files.duplicates().map(([oldest, ...copies]) => copies.length)
   */
  duplicates(): FunctionalIterator<T[]>;
  /** The files as text. The arguments are those of `File.textFile`. */
  textFileIterator(encoding?: string | null, raiseOnDecodeError?: boolean): TextFileIterator;
  /** Short for {@link textFileIterator}. */
  t(encoding?: string | null, raiseOnDecodeError?: boolean): TextFileIterator;
  /**
   * Moves each, and gives how many were moved.
   * @example fs.Dir("notes").files.moveTo((file) => `${file.extension}/`, { onConflict: "deduplicate" })
   */
  moveTo(destination: Destination<T>, options?: TransferOptions): number;
  /** Copies each, and gives how many were copied. */
  copyTo(destination: Destination<T>, options?: TransferOptions): number;
  /**
   * Packs them into a new ZIP archive, under their paths from the walked directory, and gives that. A folder is packed with what is in it.
   * @example fs.Dir("notes").files.zipTo("notes.zip")
   */
  zipTo(path: PathLike, options?: ConflictOptions): File;
  /**
   * Like {@link zipTo}, for a tar archive. It is gzipped if its name ends in `.gz` or `.tgz`.
   * @example fs.Dir("notes").files.tarTo("notes.tar.gz")
   */
  tarTo(path: PathLike, options?: ConflictOptions): File;
  /** Deletes each, and gives how many there were. */
  delete(options?: DeleteOptions): number;
}

/** A line that `grep` found. */
export interface Match {
  file: TextFile;
  /** From 1. */
  lineNumber: number;
  text: string;
  /** With `context`: the lines before it. */
  before?: string[];
  /** With `context`: the lines after it. */
  after?: string[];
}

/** How to search. */
export interface GrepOptions {
  /** Gives each match up to this many lines `before` and `after`. */
  context?: number;
  /** Searches the text of PDF, office and gzip files too. Without it, they are passed over with a warning. */
  documents?: boolean;
}

/** Text files. Their contents stay on the host. */
export interface TextFileIterator extends FileIterator<TextFile> {
  /** Each file's number of code points. */
  mapCharCount(): FunctionalIterator<number>;
  /** Short for {@link mapCharCount}. */
  mapCc(): FunctionalIterator<number>;
  /** Each file's number of words. */
  mapWordCount(): FunctionalIterator<number>;
  /** Short for {@link mapWordCount}. */
  mapWc(): FunctionalIterator<number>;
  /**
   * Each file's number of lines.
   * @example fs.Dir("notes").files.t().mapLineCount().sum()
   */
  mapLineCount(): FunctionalIterator<number>;
  /** Short for {@link mapLineCount}. */
  mapLc(): FunctionalIterator<number>;
  /** Each file's number of lines with only white space. */
  mapEmptyLineCount(): FunctionalIterator<number>;
  /** Each file's number of lines with more than white space. */
  mapNonEmptyLineCount(): FunctionalIterator<number>;
  /**
   * Keeps the files in whose text a regular expression finds a match.
   * @example fs.Dir("notes").files.t().filterContent(/#garden/)
   */
  filterContent(pattern: Pattern): this;
  /**
   * Each line in which a regular expression finds a match.
   * @example fs.Dir("notes").files.t().grep(/beans/).map((match) => match.text)
   */
  grep(pattern: Pattern, options: GrepOptions & { context: number }): FunctionalIterator<Required<Match>>;
  grep(pattern: Pattern, options?: GrepOptions): FunctionalIterator<Match>;
}
