/**
 * What is asked of the operating system. Every call takes an open directory and one bare name, which is never followed
 * if it is a link, so swapping a directory for a link cannot redirect anything. Errors have Node's `code` and `errno`.
 */

export type NodeKind = "file" | "dir" | "link" | "other";

export interface Listed {
  readonly name: string;
  readonly kind: NodeKind;
}

/** As stat(2) gives it. Times are in milliseconds since 1970. */
export interface Stat {
  readonly dev: number;
  /** A string if it is too large for a number. */
  readonly ino: number | string;
  readonly mode: number;
  readonly nlink: number;
  readonly uid: number;
  readonly gid: number;
  readonly size: number;
  readonly blocks: number;
  readonly atimeMs: number;
  readonly mtimeMs: number;
  /** The nanoseconds of `mtimeMs` past its second, which a float cannot hold. */
  readonly mtimeNanos: number;
  readonly ctimeMs: number;
  /** 0 where the disk does not keep it. */
  readonly birthtimeMs: number;
}

export interface Directory {
  /** Valid until another directory is opened. */
  readonly fd: number;
  /** Its real path, which is never shown to a script. */
  readonly hostPath: string;
}

export type Times = Pick<Stat, "atimeMs" | "mtimeMs" | "mtimeNanos">;

export interface System {
  /** Opens a real path, unless there is a link anywhere in it. */
  openRoot(path: string): number;
  openDirectory(parent: Directory, name: string): number;
  /** `flags` must have `O_NOFOLLOW` or `O_EXCL`. */
  open(directory: Directory, name: string, flags: number, mode: number): number;
  stat(directory: Directory, name: string): Stat | undefined;
  statOpen(fd: number): Stat;
  /** In the order of the names' bytes. For UTF-8, that is the order of code points. */
  list(directory: Directory): Listed[];
  readLink(directory: Directory, name: string): string;
  makeLink(directory: Directory, name: string, target: string): void;
  makeDirectory(directory: Directory, name: string, mode: number): void;
  remove(directory: Directory, name: string): void;
  removeDirectory(directory: Directory, name: string): void;
  /** For these three, both directories stay open throughout. */
  hardLink(from: Directory, fromName: string, to: Directory, toName: string): void;
  rename(from: Directory, fromName: string, to: Directory, toName: string): void;
  /** Fails with `EEXIST` if the name is taken. False, with nothing done, where that cannot be asked for. */
  renameIfFree(from: Directory, fromName: string, to: Directory, toName: string): boolean;
  setTimes(fd: number, times: Times): void;
  setLinkTimes(directory: Directory, name: string, times: Times): void;
  setLinkOwner(directory: Directory, name: string, uid: number, gid: number): void;
  /** Extended attributes, with their values in base64. An ACL is one. The portable system can see none. */
  attributes(fd: number): Record<string, string>;
  /** `undefined` removes it. */
  setAttribute(fd: number, name: string, value: string | undefined): void;
  /** Where the hole at `position` ends: `position` if there is none or no telling, `Infinity` if no data follows. */
  skipHole(fd: number, position: number): number;
  /** Starts writing a file's data out, so that one flush of the disk can serve many files. */
  startSync(fd: number): void;
  /** Whether any process has the file open for writing; `undefined` if the system will not say. */
  hasWriter(fd: number): boolean | undefined;
  /** Lets go of whatever is held besides descriptors. */
  release(): void;
}

const TYPE_BITS = 0o170000;

export function kindOf({ mode }: { mode: number }): NodeKind {
  const type = mode & TYPE_BITS;
  return type === 0o100000 ? "file" : type === 0o040000 ? "dir" : type === 0o120000 ? "link" : "other";
}

export const wholeSeconds = ({ mtimeMs, mtimeNanos }: Times): number => Math.round(mtimeMs / 1000 - mtimeNanos / 1e9);

/** Where a disk does not keep the time of creation, that of the last change stands in. */
export const createdMs = ({ birthtimeMs, mtimeMs }: Stat): number => (birthtimeMs > 0 ? birthtimeMs : mtimeMs);
