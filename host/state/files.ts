/** Reading and writing the state directory, which is the host's own and is never mounted. */
import fs from "node:fs";
import { dirname, join } from "node:path";
import { FluentboxError, hasCode } from "../common/api/errors";
import { attempt } from "../common/system/attempt";
import { IS_WINDOWS } from "../common/system/platform";
import { makeDirectories } from "../common/state/location";
import { patiently } from "../disk/patience";
import { syncDescriptor } from "../disk/posix/file";
import { libc } from "../disk/posix/libc";

export const FORMAT_VERSION = 1;

function withFileThenSync(path: string, flags: string | number, work: (fd: number) => void): void {
  const fd = fs.openSync(path, flags, 0o600);
  try {
    work(fd);
    syncDescriptor(fd);
  } finally {
    fs.closeSync(fd);
  }
}

/** Syncs a directory. Windows flushes only what was opened for writing, which not every directory can be. */
export function syncPath(path: string): void {
  try {
    withFileThenSync(path, IS_WINDOWS ? "r+" : "r", () => {});
  } catch (error) {
    if (!IS_WINDOWS || !hasCode(error, "EPERM", "EISDIR", "EBUSY")) throw error;
  }
}

/**
 * Tries again for a while on Windows, where Node gives these codes for a file that another process has open or is
 * deleting.
 */
export const onceFree = <T>(work: () => T): T => patiently(work, "EPERM", "EBUSY");

export const appendDurably = (path: string, text: string): void =>
  withFileThenSync(path, "a", (fd) => fs.writeFileSync(fd, text));

/**
 * Writes over the start of a file, in one write. If the file is long enough already, this needs no room on the disk.
 */
export const overwriteDurably = (path: string, text: string): void =>
  withFileThenSync(path, fs.constants.O_WRONLY | fs.constants.O_CREAT, (fd) => fs.writeSync(fd, text, 0));

export const exists = (path: string): boolean =>
  attempt(() => fs.lstatSync(path, { throwIfNoEntry: false })) !== undefined;

export const modifiedAt = (path: string): number | undefined => fs.statSync(path, { throwIfNoEntry: false })?.mtimeMs;

/** The room that the files in a directory take on the disk. */
export const bytesIn = (directory: string): number =>
  namesIn(directory).reduce(
    (total, name) => total + 512 * (fs.lstatSync(join(directory, name), { throwIfNoEntry: false })?.blocks ?? 0),
    0,
  );

export const removeTree = (path: string): void => onceFree(() => fs.rmSync(path, { recursive: true, force: true }));

/** The move is not durable until both directories have been synced. */
export function moveUnsynced(from: string, to: string): void {
  makePrivateDirectory(dirname(to));
  onceFree(() => fs.renameSync(from, to));
}

/** Makes a directory for this user alone, and any that are missing above it, durably. */
export function makePrivateDirectory(path: string): void {
  for (const made of makeDirectories(path)) {
    try {
      syncPath(dirname(made));
    } catch (error) {
      if (!hasCode(error, "EACCES")) throw error;
    }
  }
}

export function namesIn(directory: string): string[] {
  try {
    return fs.existsSync(directory) ? fs.readdirSync(directory) : [];
  } catch (error) {
    if (hasCode(error, "ENOENT")) return [];
    throw error;
  }
}

export function readIfPresent(path: string): string | undefined {
  try {
    return onceFree(() => fs.readFileSync(path, "utf8"));
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  }
}

/** Writes and syncs the files' contents. Their names are durable only once the caller has synced the directory. */
export function writeAllDurably(directory: string, files: Record<string, string>): void {
  makePrivateDirectory(directory);
  const opened: number[] = [];
  try {
    // All are written before any is synced, so that the first sync commits the disk's own journal for all of them.
    for (const [name, text] of Object.entries(files)) {
      opened.push(fs.openSync(join(directory, name), "w", 0o600));
      fs.writeFileSync(opened.at(-1)!, text);
      libc()?.startWriteback(opened.at(-1)!);
    }
    opened.forEach((fd) => syncDescriptor(fd));
  } finally {
    opened.forEach((fd) => fs.closeSync(fd));
  }
}

export function moveDurably(from: string, to: string): void {
  moveUnsynced(from, to);
  syncPath(dirname(to));
}

/** What is stored is damaged, or in a later format. */
export class Unreadable extends FluentboxError {}

export class Damaged extends Unreadable {
  constructor(what: string) {
    super("IO_ERROR", `${what} is damaged. Restore it from a backup, or move it out of the state directory.`);
  }
}

/** A record that this release cannot read is passed over. Using it says why. */
export function unlessUnreadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof Unreadable) return undefined;
    throw error;
  }
}

/** Parses what an earlier run stored. What cannot be read is reported and left as it is, never started afresh. */
export function parseStored<Stored>(
  text: string,
  what: string,
  latest = FORMAT_VERSION,
  parse: (text: string) => unknown = JSON.parse,
): Stored {
  const stored = attempt(() => parse(text)) as { formatVersion?: unknown } | undefined;
  const version = stored?.formatVersion;
  if (typeof version !== "number") throw new Damaged(what);
  if (version >= 1 && version <= latest) return stored as Stored;
  throw new Unreadable(
    "IO_ERROR",
    `${what} has format version ${version}, and this release reads up to version ${latest}. Upgrade fluentbox.`,
  );
}
