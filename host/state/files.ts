/** Reading and writing the state directory, which is the host's own and is never mounted. */
import fs from "node:fs";
import { dirname, join } from "node:path";
import { FluentboxError, hasCode } from "../common/errors";
import { SyncGroup, syncOpen } from "../disk/sync";

export const FORMAT_VERSION = 1;

export function syncPath(path: string): void {
  const fd = fs.openSync(path, "r");
  try {
    syncOpen(fd);
  } finally {
    fs.closeSync(fd);
  }
}

/** With those above it, durably. */
export function makePrivateDirectory(path: string): void {
  const first = fs.existsSync(path) ? undefined : fs.mkdirSync(path, { recursive: true, mode: 0o700 });
  for (let made = path; first !== undefined && made.length >= first.length; made = dirname(made)) {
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
    return fs.readFileSync(path, "utf8");
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  }
}

/** The files' names are durable only once their directory has been synced. */
export function writeAllDurably(directory: string, files: Record<string, string>): void {
  makePrivateDirectory(directory);
  const synced = new SyncGroup();
  try {
    for (const [name, text] of Object.entries(files))
      synced.add(fs.openSync(join(directory, name), "w", 0o600), (fd) => fs.writeFileSync(fd, text));
    synced.sync();
  } finally {
    synced.close();
  }
}

export function moveDurably(from: string, to: string): void {
  makePrivateDirectory(dirname(to));
  fs.renameSync(from, to);
  syncPath(dirname(to));
}

export function removeDurably(path: string): void {
  if (!fs.existsSync(path)) return;
  fs.rmSync(path, { force: true });
  syncPath(dirname(path));
}

export class Damaged extends FluentboxError {
  constructor(what: string) {
    super("IO_ERROR", `${what} is damaged. Restore it from a backup, or move it out of the state directory.`);
  }
}

/** Parses what an earlier run stored. What cannot be read is reported and left as it is, never started afresh. */
export function parseStored<Stored>(
  text: string,
  what: string,
  latest = FORMAT_VERSION,
  parse: (text: string) => unknown = JSON.parse,
): Stored {
  let stored: { formatVersion?: unknown } | undefined;
  try {
    stored = parse(text) as typeof stored;
  } catch {
    // Reported below.
  }
  const version = stored?.formatVersion;
  if (typeof version !== "number") throw new Damaged(what);
  if (version >= 1 && version <= latest) return stored as Stored;
  throw new FluentboxError(
    "IO_ERROR",
    `${what} has format version ${version}, and this release reads up to version ${latest}. Upgrade fluentbox.`,
  );
}
