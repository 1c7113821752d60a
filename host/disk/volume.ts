/**
 * All that the view and the commit know of a mount's storage. A volume gives directories, and a directory opens files.
 *
 * Every call takes a directory and one bare name, which is never followed if it is a link. So swapping a directory for a
 * link cannot redirect anything. A call that fails throws an error with Node's `code` and `errno`, whatever the storage is.
 */
import { joinReal, type RealPath } from "../common/paths/real-paths";
import { isAbsence } from "./os-errors";
import type { Listed, Stat, Times } from "./stat";

/** How a runner reaches storage. */
export interface Volumes {
  /** fluentbox's own directories, in every spelling. No mount may show them. */
  readonly privateDirectories: readonly RealPath[];
  /** `source` has no links in it. Nothing is opened until it is used. A store is told of `tenant`. */
  open(source: RealPath, tenant?: string): Volume;
  /** Lets go of every directory. Each is opened again, from its parent, when it is next used. */
  closeAll(): void;
  /** Makes the next `hasWriter` look afresh. */
  forgetWriters(): void;
}

/** How one disk within a volume differs from others. */
export interface Traits {
  /** Its driver makes inode numbers up. One file may have two, or a new one once the kernel has forgotten it. */
  readonly inventsInodes: boolean;
  /** It is known to store a new name just as it is given. Others may drop a final dot, or take `a:b` for part of `a`. */
  readonly keepsNames: boolean;
}

/** A change to a store, by real paths. A write takes its contents from a file of another volume. */
export type VolumeChange =
  | { op: "write"; path: RealPath; version: string | undefined; contents: DiskPlace; description?: unknown }
  | { op: "move"; path: RealPath; to: RealPath; version: string }
  | { op: "delete"; path: RealPath; version: string }
  | { op: "mkdir" | "rmdir"; path: RealPath };

/**
 * What only a store has. It keeps names and bytes, and no links, modes or times of our choosing. A file's `ino` is its version.
 * Its directories and files refuse every change: all of a run's are given to `commit` together.
 */
export interface StoreSide {
  readonly name: string;
  /** The root of a mount is shown as empty if the store has no such directory yet. */
  hasRoot(): boolean;
  /** Asks what a file has besides its bytes. The function that it gives waits for the answer. */
  askToDescribe(file: RealPath): () => unknown;
  /** Gives false if the store has found a version stale. A commit that throws may have been made in part. */
  commit(changes: VolumeChange[], commitId: string): boolean;
  /** Whether `hasCommitted` can be asked. */
  readonly remembersCommits: boolean;
  /** After a `false`, the store refuses that id for good. */
  hasCommitted(commitId: string): boolean;
}

/** A store's calls are slow. This asks for a directory's listing and files before they are needed. None of these calls fails, waits, or changes what the directory's own calls give. */
export interface ReadAhead {
  /** Gives the directory's entries if they have arrived, and otherwise asks for them. */
  peek(): Listed[] | undefined;
  /** Says that a name is going to be looked at. */
  expectStat(name: string): void;
  /** Asks for the start of a file, if its directory has been listed. */
  expect(name: string): void;

  /** Sends what has been asked for. */
  flush(): void;
  /** How many files have been opened for reading, in all such directories. */
  readonly filesOpened: number;
}

/** What the code above a volume may ask of it, in place of whether it is a disk or a store. */
export interface Abilities {
  /** It keeps links, and the modes and times that it is given. Its directories have times too. */
  readonly keepsMetadata: boolean;
  /** A file can be changed where it is, and so can be seen half written. Otherwise files come and go whole. */
  readonly writesInPlace: boolean;
  /** A file's `ino` is a version, which shows every change of it. */
  readonly hasVersions: boolean;
  /** The mode of every file, if it keeps none. */
  readonly fileMode?: number;
}

export const DISK_ABILITIES: Abilities = { keepsMetadata: true, writesInPlace: true, hasVersions: false };

export interface Volume {
  readonly abilities: Abilities;
  readonly root: Directory;
  readonly store?: StoreSide;
  /** Who may use a file comes from the directory that it was made in, and no mode can change that afterwards. */
  readonly inheritsAccess?: boolean;
  /** Its files may have ACLs that `attributes` does not give. */
  readonly isBlindToAcls?: boolean;
  /** `stats` are those of the directory, or of something in it. */
  traitsOf(directory: Directory, stats: Stat): Traits;
  /** An id that is the same for every name of one file. It holds for this run only. */
  identityOf(place: DiskPlace, stats: Stat): string;
  /** False if a rename from one of its directories to another directory is sure to fail. */
  mayRename(from: Directory, to: Directory): boolean;
  /** Whether another program has the file open for writing. */
  hasWriter(file: DiskPlace): boolean;
}

/** `create` fails if the name is taken. With `append`, every write goes to the end, wherever that is by then. */
export type OpenMode = "read" | "write" | "append" | "create" | "directory";

export interface Directory {
  readonly volume: Volume;
  /** The volume's root has none. */
  readonly parent: Directory | undefined;
  readonly name: string;
  /** The real path is never shown to a script. */
  readonly realPath: RealPath;
  readonly ahead?: ReadAhead;

  /** A store's `open` gives the version of a file that was listed, which may be gone. This gives the present one, as a disk's `open` does. */
  openLatest?(name: string): OpenFile;
  /** How many of its entries `list` leaves out, because no file can have their names. */
  countOmitted?(): number;

  /** Nothing is opened until it is used. */
  child(name: string): Directory;
  stat(name: string): Stat | undefined;
  /** Makes the next `stat` of a name true, on a disk whose answers the kernel keeps for a while. */
  refresh(name: string): void;
  statSelf(): Stat;
  /** The entries, in the order of the names' bytes. For UTF-8, that is the order of code points. */
  list(): Listed[];
  /** Whether `list` would give this very name. */
  lists(name: string): boolean;
  readLink(name: string): string;
  /** It never blocks, even if the name has become a pipe: the caller checks what it has opened. `.` is the directory itself. */
  open(name: string, how?: OpenMode, permissions?: number): OpenFile;

  makeLink(name: string, target: string): void;
  makeDirectory(name: string, permissions: number): void;
  remove(name: string): void;
  removeDirectory(name: string): void;
  /** These three fail with `EXDEV` if `to` is on another disk. */
  hardLink(name: string, to: DiskPlace): void;
  renameOver(name: string, to: DiskPlace): void;
  /** It fails with `EEXIST` if the name is taken. False, with nothing done, on a disk that cannot be asked for that. */
  renameIfFree(name: string, to: DiskPlace): boolean;
  setLinkTimes(name: string, times: Times): void;
  setLinkOwner(name: string, uid: number, gid: number): void;
  close(): void;
}

/** A file or a directory that is open. Whoever opened it closes it. */
export interface OpenFile {
  stat(): Stat;
  /** Reads into the start of `buffer`. It gives the number of bytes, which is 0 at the end. */
  read(buffer: Uint8Array, length: number, position: number): number;
  /** Writes all of the bytes. A file that was opened to append needs no position. */
  write(bytes: Uint8Array, position?: number): void;
  truncate(size: number): void;
  /** Where the hole at `position` ends: `position` if there is none or no telling, `Infinity` if no data follows. */
  skipHole(position: number): number;

  setMode(mode: number): void;
  /** -1 leaves that one as it is. */
  setOwner(uid: number, gid: number): void;
  setTimes(times: Times): void;
  /** Extended attributes, with their values in base64. An ACL is one. */
  attributes(): Record<string, string>;
  /** `undefined` removes it. */
  setAttribute(name: string, value: string | undefined): void;

  /** Starts writing its data out, so that one flush of the disk can serve many files. It gives true if a sync of any other file on its device will now do for it too. */
  startSync(): boolean;
  /** Makes it survive a loss of power. */
  sync(): void;
  close(): void;
}

/** A bare name in a directory of a volume. Nothing need be there. */
export interface DiskPlace {
  readonly holder: Directory;
  readonly name: string;
}

export const realPathAt = ({ holder, name }: DiskPlace): RealPath => joinReal(holder.realPath, name);

/** `undefined` too if the directory has gone. */
export function statAt({ holder, name }: DiskPlace): Stat | undefined {
  try {
    return holder.stat(name);
  } catch (error) {
    if (isAbsence(error)) return undefined;
    throw error;
  }
}

/** Lends something that is open to `work`, and closes it. */
export function closing<Open extends { close(): void }, T>(open: Open, work: (open: Open) => T): T {
  try {
    return work(open);
  } finally {
    open.close();
  }
}
