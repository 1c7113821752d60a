import type { ArchiveEntry, ArchiveOptions, CsvOptions, JsonOptions, Metadata, SheetOptions } from "./contents";
import type { FileIterator, FunctionalIterator, GrepOptions, Match, TextFileIterator } from "./iterators";
import type { FileSize, FileSizeClass, FileSizeUnits, TableClass } from "./values";

/** A class that is called with or without `new`, and can be extended. */
export interface Class<Instance, Arguments extends unknown[]> {
  (...args: Arguments): Instance;
  new (...args: Arguments): Instance;
  readonly prototype: Instance;
}

export type OneOrMany<T> = T | Iterable<T>;

// As with JSON.parse, only the author knows the type.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
type Parsed = any;

/** A path, or something that has one. */
export type PathLike = string | FileLike;

/** A regular expression. A string is the source of one. */
export type Pattern = string | RegExp;

export interface ConflictOptions {
  /**
   * What to do if the destination exists: throw `CONFLICT` (the default), skip, overwrite, take the next free name
   * (`a 2.txt`), or deduplicate: drop the source if the contents are the same, and otherwise rename.
   */
  onConflict?: "error" | "skip" | "overwrite" | "rename" | "deduplicate";
}

export interface TransferOptions extends ConflictOptions {
  /** Puts what is in a directory into one that is there already. `onConflict` then decides for each file. */
  merge?: boolean;
}

export interface DeleteOptions {
  /** Needed for a directory that is not empty. */
  recursive?: boolean;
}

export interface EditOptions {
  /** Replaces every match, if there are several. */
  all?: boolean;
}

export interface WalkOptions {
  /** How many levels to list. 1 is the directory's own files. */
  maxDepth?: number;
  /** Leave out `.git` and what `.gitignore` files name. Needs read access. */
  gitignore?: boolean;
  /** `false` leaves out names that start with a dot. */
  hidden?: boolean;
  /** `"skip"` logs a warning for a directory or a file that cannot be read, in the chain's callbacks too, and goes on. */
  onError?: "throw" | "skip";
}

/** A file, a directory or a link. Changes need write access, and are committed only if the script succeeds. */
export interface FileLike {
  /** Absolute and normalised. */
  readonly path: string;
  /** The last part of the path. */
  readonly name: string;
  /** The path from the working directory. */
  readonly relativePath: string;
  /** Short for {@link relativePath}. */
  readonly relpath: string;
  /** Whether `other` is the same kind of thing at the same path. */
  equals(other: unknown): boolean;
  /**
   * Moves it, and gives it at its new place. A `Dir`, or a path that ends in `/`, means "into". Missing parents are made.
   * @example fs.File("notes/garden.md").moveTo("archive/", { onConflict: "rename" })
   */
  moveTo(destination: PathLike, options?: TransferOptions): this;
  /**
   * Copies it with its mode and times, and gives the copy. The destination is as for {@link moveTo}.
   * @example fs.Dir("notes").copyTo("docs", { merge: true, onConflict: "skip" })
   */
  copyTo(destination: PathLike, options?: TransferOptions): this;
  /**
   * Gives it another name in its directory.
   * @example fs.File("notes/garden.md").rename("plants.md")
   */
  rename(name: string, options?: ConflictOptions): this;
  /**
   * Deletes it. It is kept for undo.
   * @example fs.Dir("notes").delete({ recursive: true })
   */
  delete(options?: DeleteOptions): void;
}

/** A directory. Walks give its files in code-point order, then its subdirectories, and never follow a link. */
export interface Dir extends FileLike {
  /**
   * Every regular file beneath it, hidden ones included.
   * @example fs.Dir("notes").files.len()
   */
  readonly files: FileIterator;
  /** Itself, then every directory beneath it. */
  readonly dirs: FileIterator<Dir>;
  /** Itself, then every file, link and directory beneath it. */
  readonly fileLikes: FileIterator<File | Dir | SymLink>;
  /**
   * What is directly in it.
   * @example fs.Dir(".").children.mapName()
   */
  readonly children: FileIterator<File | Dir | SymLink>;
  /** The directory that holds it. */
  readonly parent: Dir;
  /** When it was last listed. */
  readonly accessTime: Date;
  /** Short for {@link accessTime}. */
  readonly atime: Date;
  /** When a name in it last changed on disk. */
  readonly modTime: Date;
  /** Short for {@link modTime}. */
  readonly mtime: Date;
  /** When it was made, or {@link modTime} where the file system does not say. */
  readonly createTime: Date;
  /** The file at a path from here. `~` and variables are not expanded. Throws `NOT_FOUND`. */
  file(name: string): File;
  /** The same as {@link file}. */
  File(name: string): File;
  /** The directory at a path from here. `~` and variables are not expanded. Throws `NOT_FOUND`. */
  dir(name: string): Dir;
  /** The same as {@link dir}. */
  Dir(name: string): Dir;
  /**
   * The files that match from here, dotfiles included. `*.md` is only this level; `**` goes deeper.
   * @example fs.Dir(".").glob("{notes,docs}/**").len()
   */
  glob(patterns: OneOrMany<string>): FileIterator;
  /**
   * {@link files}, with options: the regular files at every depth, and no directories or links.
   * @example fs.Dir(".").walk({ maxDepth: 1, hidden: false }).mapName() // only this level
   */
  walk(options?: WalkOptions): FileIterator;
  /**
   * Makes a directory and any missing parents. One that exists is given as it is.
   * @example fs.Dir("notes").makeDir("2024/03")
   */
  makeDir(name: string): Dir;
  /**
   * Deletes the directories beneath it that are empty or hold only empty ones, and gives their number. It leaves `.git` and its kin alone.
   * @example fs.Dir(".").deleteEmptyDirs()
   */
  deleteEmptyDirs(): number;
  /**
   * Makes a file, and any missing parents. Text is written as UTF-8.
   * @example fs.Dir("notes").writeFile("todo.md", "- beans\n")
   */
  writeFile(name: string, data: string | Uint8Array, options?: ConflictOptions): File;
  /**
   * Like {@link writeFile}, with a line for each string. It takes them one by one, so there may be any number.
   * @example fs.Dir(".").writeLines("index.txt", fs.Dir("notes").files.mapName())
   */
  writeLines(name: string, lines: Iterable<string>, options?: ConflictOptions): File;
}

/** A regular file. Its properties are read anew each time. */
export interface File extends FileLike {
  /** All of its contents. */
  readonly bytes: Uint8Array;
  /** Its size as a number. */
  readonly byteCount: number;
  /**
   * Its size, which prints as `1.536KB`.
   * @example `${fs.File("notes/garden.md").size}`
   */
  readonly size: FileSize;
  /** Without the dot. `.env` has none. */
  readonly extension: string;
  /** Short for {@link extension}. */
  readonly ext: string;
  /** The name without its extension. */
  readonly stem: string;
  /** The directory that holds it. */
  readonly dir: Dir;
  /** When it was last read. */
  readonly accessTime: Date;
  /** Short for {@link accessTime}. */
  readonly atime: Date;
  /**
   * When its contents last changed.
   * @example formatDate(fs.File("notes/garden.md").modTime, "YYYY-MM-DD")
   */
  readonly modTime: Date;
  /** Short for {@link modTime}. */
  readonly mtime: Date;
  /** When it was made, or {@link modTime} where the file system does not say. */
  readonly createTime: Date;
  /** Whether its owner may run it. */
  readonly isExecutable: boolean;
  /**
   * Sets {@link modTime}.
   * @example fs.File("notes/garden.md").setModTime(new Date("2024-03-01T12:00:00Z"))
   */
  setModTime(time: Date | number): this;
  /**
   * Like chmod +x or -x: lets whoever may read it run it, or lets nobody. The file loses set-user-id and its kin.
   * @example fs.Dir(".").writeFile("hello.sh", "#!/bin/sh\n").setExecutable(true)
   */
  setExecutable(isExecutable: boolean): this;
  /** Whether its first 8 KiB look like text, in any encoding. */
  readonly isText: boolean;
  /** Its type by its contents, such as `"image/jpeg"`. Text has the type of its extension, or `"text/plain"`. */
  readonly mimeType: string;
  /**
   * Some of its bytes. A negative `start` counts from the end.
   * @example fs.File("notes/garden.md").read(-4)
   */
  read(start?: number, length?: number): Uint8Array;
  /**
   * What a photo, a recording or a document says about itself. Any other file gives `{}`.
   * @example fs.Dir(".").files.filterMime("image/*").map((file) => file.metadata().takenAt ?? file.modTime)
   */
  metadata(): Metadata;
  /**
   * The text of a PDF, an office file (DOCX, XLSX, PPTX, ODT, ODS, ODP), HTML, or plain or gzipped text. Any other is a `DECODE_ERROR`.
   * @example fs.File("inbox/invoice-1.pdf").extractText().includes("Total")
   */
  extractText(): string;
  /**
   * {@link extractText} as a string for each page, slide or sheet.
   * @example fs.File("inbox/invoice-1.pdf").extractPages().length
   */
  extractPages(): string[];
  /** The names of the sheets of an XLSX or ODS file, in their order. */
  readonly sheetNames: string[];
  /**
   * The rows of a sheet of an XLSX or ODS file, or of the first that is not hidden: as `csv()` gives them, but with numbers, booleans and
   * Dates. Blank rows are left out. An empty cell is `""`, and a time of day is text such as `"13:30:00"`.
   */
  sheet(name: string | null | undefined, options: SheetOptions & { header: false }): FunctionalIterator<Parsed[]>;
  sheet(name?: string | null, options?: SheetOptions): FunctionalIterator<Record<string, Parsed>>;
  /**
   * The members of a zip, tar or tar.gz archive.
   * @example fs.File("Downloads/site.zip").archiveEntries().map((member) => member.path)
   */
  archiveEntries(options?: ArchiveOptions): FunctionalIterator<ArchiveEntry>;
  /**
   * Unpacks an archive into a directory, which it makes if need be and gives. `onConflict` decides for each file.
   * @example fs.File("Downloads/site.zip").extractTo("site").files
   */
  extractTo(directory: PathLike, options?: ConflictOptions & ArchiveOptions): Dir;
  /**
   * Packs it with gzip into a new file with the same permissions and time, and gives that file. If the destination is a
   * folder, the name is its own plus `.gz`.
   * @example fs.File("notes/garden.md").gzipTo("archive/")
   */
  gzipTo(destination: PathLike, options?: ConflictOptions): File;
  /** The reverse of {@link gzipTo}. */
  gunzipTo(destination: PathLike, options?: ConflictOptions): File;
  /**
   * A digest of its contents in hexadecimal. Default: `"sha256"`.
   * @example fs.File("notes/garden.md").hash("md5")
   */
  hash(algorithm?: string): string;
  /**
   * The file as text. Nothing is read yet.
   * @param encoding Any that iconv-lite has, or `"auto"`, which throws if it is not sure. Default: UTF-8, or what a byte-order mark says.
   * @param raiseOnDecodeError With `false`, a file that does not decode reads as empty.
   * @example fs.File("notes/garden.md").textFile("auto").content
   */
  textFile(encoding?: string | null, raiseOnDecodeError?: boolean): TextFile;
  /** Short for {@link textFile}. */
  t(encoding?: string | null, raiseOnDecodeError?: boolean): TextFile;
}

/** A file as text. Every line end reads as `\n`, and bytes that do not decode are a `DECODE_ERROR`. */
export interface TextFile extends File {
  /** All of the text, without a byte-order mark. */
  readonly content: string;
  /** The encoding that it is read in. */
  readonly encoding: string;
  /** How its lines end on disk. A file with no line end gives `"lf"`. */
  readonly lineEnds: "lf" | "crlf" | "cr" | "mixed";
  /** The number of code points. */
  readonly charCount: number;
  /** Short for {@link charCount}. */
  readonly cc: number;
  /** Each run of characters between white space. */
  readonly words: FunctionalIterator<string>;
  /** The number of {@link words}. */
  readonly wordCount: number;
  /** Short for {@link wordCount}. */
  readonly wc: number;
  /**
   * Each line, without its end.
   * @example fs.File("notes/garden.md").t().lines.first()
   */
  readonly lines: FunctionalIterator<string>;
  /** The number of lines. A last one without an end counts. */
  readonly lineCount: number;
  /** Short for {@link lineCount}. */
  readonly lc: number;
  /** The length of each line, in code points. */
  readonly lineLens: FunctionalIterator<number>;
  /** The length of the longest line, or 0. */
  readonly maxLineLen: number;
  /** The lines that have only white space. */
  readonly emptyLines: FunctionalIterator<string>;
  /** The number of {@link emptyLines}. */
  readonly emptyLineCount: number;
  /** The lines that have more than white space. */
  readonly nonEmptyLines: FunctionalIterator<string>;
  /** The number of {@link nonEmptyLines}. */
  readonly nonEmptyLineCount: number;
  /**
   * The text, parsed as JSON, which may have comments.
   * @example fs.File("data/settings.json").t().json().theme
   */
  json<T = Parsed>(options?: JsonOptions): T;
  /**
   * The JSON value on each line that is not blank.
   * @example fs.File("data/events.jsonl").t().jsonLines().countBy((event) => event.level)
   */
  jsonLines<T = Parsed>(options?: JsonOptions): FunctionalIterator<T>;
  /**
   * Each line in which a regular expression finds a match.
   * @example fs.File("notes/garden.md").t().grep(/beans/, { context: 1 }).map((match) => match.before)
   */
  grep(pattern: Pattern, options: GrepOptions & { context: number }): FunctionalIterator<Required<Match>>;
  grep(pattern: Pattern, options?: GrepOptions): FunctionalIterator<Match>;
  /** The text, parsed as one YAML 1.2 document. */
  yaml<T = Parsed>(): T;
  /** The YAML between two lines of `---` at its top, or the TOML between lines of `+++`, or `{}` if it has neither. */
  frontMatter<T = Record<string, Parsed>>(): T;
  /** The text, parsed as TOML. A date with an offset is a Date, and one without stays text. */
  toml<T = Parsed>(): T;
  /**
   * The rows of a table: objects of strings by the header's names, or arrays with `header: false`.
   * @example fs.File("data/bank.csv").t().csv().map((row) => row.Payee)
   */
  csv(options: CsvOptions & { header: false }): FunctionalIterator<string[]>;
  csv(options?: CsvOptions): FunctionalIterator<Record<string, string>>;
  /** Replaces the text. The file keeps its encoding, mark, line ends, owner and mode. */
  write(text: string): this;
  /**
   * Adds to the text, in the file's own encoding and line ends.
   * @example fs.File("notes/garden.md").t().append("Water them.\n")
   */
  append(text: string): this;
  /**
   * Replaces plain text that is there exactly once, and leaves every other byte. No match is `NOT_FOUND`, and names the
   * nearest line. Several are `CONFLICT`, unless `all` is set. Pairs are applied in turn, and all of them or none.
   * @example fs.File("notes/garden.md").t().edit("beans", "peas")
   */
  edit(old: string, text: string, options?: EditOptions): this;
  edit(pairs: readonly (readonly [old: string, text: string])[], options?: EditOptions): this;
  /**
   * Sets one value in JSON (comments allowed), YAML or a Markdown file's front matter, and leaves every other byte.
   * Missing parents are made, an index one past the end adds an item, and `undefined` removes the value.
   * @example fs.File("data/settings.json").t().setValue(["editor", "tabSize"], 4)
   */
  setValue(keys: string | number | readonly (string | number)[], value: unknown): this;
  /**
   * Gives every line this end.
   * @example fs.File("notes/garden.md").t().setLineEnds("crlf").lineEnds
   */
  setLineEnds(kind: "lf" | "crlf"): this;
  /**
   * Replaces every match, as `String.replaceAll` does on {@link content}, and gives their number. A string is plain text,
   * and a RegExp needs the `g` flag. Every other byte of the file stays as it is.
   * @example fs.File("notes/garden.md").t().replace(/beans/gi, "peas")
   */
  replace(pattern: string | RegExp, replacement: string | ((match: string, ...groups: string[]) => string)): number;
}

/** A symbolic link. A target outside its mount is `PERMISSION_DENIED`. */
export interface SymLink extends FileLike {
  /** What it points to, which may be another link. */
  readonly target: File | Dir | SymLink;
  /** What is at the end of the chain of links. */
  readonly finalTarget: File | Dir;
}

export interface FunctionalIteratorClass {
  <T>(items: Iterable<T>): FunctionalIterator<T>;
  new <T>(items: Iterable<T>): FunctionalIterator<T>;
  readonly prototype: FunctionalIterator<unknown>;
}

/** The script's files. A path is relative to the working directory, and may use `~` and `$NAME` from the policy. */
export interface Fs {
  /** Whatever is at a path. It is also the base class of the others. */
  readonly FileLike: Class<FileLike, [path: PathLike]>;
  /** The directory at a path. Throws `NOT_FOUND`. */
  readonly Dir: Class<Dir, [path: PathLike]>;
  /** The file at a path. Throws `NOT_FOUND`. */
  readonly File: Class<File, [path: PathLike]>;
  /** The file at a path, as text. */
  readonly TextFile: Class<TextFile, [path: PathLike, encoding?: string | null, raiseOnDecodeError?: boolean]>;
  /** The link at a path. Throws `NOT_FOUND`. */
  readonly SymLink: Class<SymLink, [path: PathLike]>;
  /** A size, from bytes or from text such as `"10MB"`. */
  readonly FileSize: FileSizeClass;
  /** The units of a {@link FileSize}. */
  readonly FileSizeUnit: FileSizeUnits;
  /** What {@link fileLikeKind} gives. */
  readonly FileLikeKind: { readonly DIR: "dir"; readonly FILE: "file"; readonly SYMLINK: "symlink" };
  /** A table, from column names or from `{ name: values }`. */
  readonly Table: TableClass;
  /** Wraps any iterable. */
  readonly FunctionalIterator: FunctionalIteratorClass;
  /** Wraps an iterable of files. */
  readonly FileIterator: Class<FileIterator, [files: Iterable<File>]>;
  /** Wraps an iterable of text files. */
  readonly TextFileIterator: Class<TextFileIterator, [files: Iterable<TextFile>]>;
  /** Whether a regular file is there. A link to one does not count. */
  fileExists(path: PathLike): boolean;
  /** Whether a directory is there. A link to one does not count. */
  dirExists(path: PathLike): boolean;
  /** Whether a symbolic link is there. */
  symlinkExists(path: PathLike): boolean;
  /** Whether a file, a directory or a link is there. */
  fileLikeExists(path: PathLike): boolean;
  /** What is there. Throws `NOT_FOUND`. */
  fileLikeKind(path: PathLike): "dir" | "file" | "symlink";
  /** Absolute and normalised, with `~` and variables expanded. */
  expandPath(path: PathLike): string;
  /** The last part of a path. */
  baseName(path: PathLike): string;
  /** The way to `path` from `base`, which defaults to the working directory. */
  relativePath(path: PathLike, base?: PathLike): string;
  /** The working directory. */
  currentPath(): string;
  /** Whether it starts with `/`. */
  pathIsAbsolute(path: PathLike): boolean;
  /** Whether it does not start with `/`. */
  pathIsRelative(path: PathLike): boolean;
  /** Whether `path` is one of `bases` or lies beneath one. */
  matchesBasePath(path: PathLike, bases: OneOrMany<PathLike>): boolean;
  /** Whether a glob matches, as in `filterGlob` on a walk of the working directory. */
  matchesGlob(path: PathLike, patterns: OneOrMany<string>): boolean;
  /** Whether a regular expression matches the whole of `path`. */
  matchesRegex(path: PathLike, patterns: OneOrMany<Pattern>): boolean;
  /** The same as {@link matchesRegex}, which takes a RegExp too. */
  matchesCompiledRegex(path: PathLike, patterns: OneOrMany<Pattern>): boolean;
  /** The text without one line end at its end. */
  chomp(text: string): string;
  /** Whether the text has only white space. */
  isEmpty(text: string): boolean;
  /** What this script has been granted. */
  mounts(): { path: string; access: "list" | "read" | "write" }[];
}
