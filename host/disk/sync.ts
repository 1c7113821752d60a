/** Making changes survive a loss of power. */
import fs from "node:fs";
import { hasCode } from "../common/errors";
import { system, type DirectoryHandle } from "./handles";
import { isAbsence } from "./os-errors";
import { openFileCalls } from "./posix/libc";

const MOST_OPEN = 128;

/** Some file systems cannot sync a directory, and have nothing to sync. */
export function syncOpen(fd: number): void {
  try {
    openFileCalls().fsyncSync(fd);
  } catch (error) {
    if (!hasCode(error, "EINVAL", "ENOTSUP", "ENOSYS")) throw error;
  }
}

export function syncDirectory(directory: DirectoryHandle): void {
  try {
    directory.use(".", syncOpen);
  } catch (error) {
    // One that may be written to but not read cannot be opened for this.
    if (!isAbsence(error) && !hasCode(error, "EACCES")) throw error;
  }
}

/** Files that are synced together. The first sync commits the disk's own journal for all, so the others cost little. */
export class SyncGroup {
  readonly #fds: number[] = [];

  /** Takes a descriptor over, and lends it to `work` first. */
  add<T>(fd: number, work: (fd: number) => T): T {
    this.#fds.push(fd);
    const result = work(fd);
    system().startSync(fd);
    if (this.#fds.length >= MOST_OPEN) this.sync();
    return result;
  }

  sync(): void {
    try {
      this.#fds.forEach(syncOpen);
    } finally {
      this.close();
    }
  }

  close(): void {
    for (const fd of this.#fds.splice(0)) fs.closeSync(fd);
  }
}
