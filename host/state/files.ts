/** Reading and writing the state directory, which is the host's own and is never mounted. */
import fs from "node:fs";
import { dirname } from "node:path";
import { FluentboxError, hasCode } from "../common/errors";

export const FORMAT_VERSION = 1;

export function makePrivateDirectory(path: string): void {
  fs.mkdirSync(path, { recursive: true, mode: 0o700 });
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

export function writeDurably(path: string, text: string): void {
  makePrivateDirectory(dirname(path));
  const fd = fs.openSync(path, "w", 0o600);
  try {
    fs.writeFileSync(fd, text);
    fs.fsyncSync(fd);
  } finally {
    fs.closeSync(fd);
  }
}

export function moveInto(from: string, to: string): void {
  makePrivateDirectory(dirname(to));
  fs.renameSync(from, to);
}

/** Parses what an earlier run stored. What cannot be read is reported and left as it is, never started afresh. */
export function parseStored<Stored>(text: string, what: string, parse: (text: string) => unknown = JSON.parse): Stored {
  let stored: { formatVersion?: unknown } | undefined;
  try {
    stored = parse(text) as typeof stored;
  } catch {
    // Reported below.
  }
  if (stored?.formatVersion === FORMAT_VERSION) return stored as Stored;
  const cause =
    typeof stored?.formatVersion === "number"
      ? `has format version ${stored.formatVersion}, and this release reads version ${FORMAT_VERSION}. Upgrade fluentbox.`
      : "is damaged. Restore it from a backup, or move it out of the state directory.";
  throw new FluentboxError("IO_ERROR", `${what} ${cause}`);
}
