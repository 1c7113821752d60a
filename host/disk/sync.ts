/** Making changes survive a loss of power. */
import { constants } from "node:os";
import { hasCode } from "../common/errors";
import { isAbsence, isSystemError } from "./os-errors";
import { closing, type Directory, type OpenFile } from "./volume";

const MOST_OPEN = 128;

export function syncDirectory(directory: Directory): void {
  try {
    closing(directory.open("."), (itself) => itself.sync());
  } catch (error) {
    // One that may be written to but not read cannot be opened for this. Through FUSE or NFS, one that has gone is stale.
    const isStale = isSystemError(error) && error.errno === -constants.errno.ESTALE;
    if (!isAbsence(error) && !isStale && !hasCode(error, "EACCES")) throw error;
  }
}

/** Files that are synced together. The first sync commits the disk's own journal for all, so the others cost little. */
export class SyncGroup {
  readonly #files: OpenFile[] = [];

  /** Takes an open file over, and lends it to `work` first. */
  add<T>(file: OpenFile, work: (file: OpenFile) => T): T {
    this.#files.push(file);
    const result = work(file);
    file.startSync();
    if (this.#files.length >= MOST_OPEN) this.sync();
    return result;
  }

  sync(): void {
    closing(this, () => this.#files.forEach((file) => file.sync()));
  }

  close(): void {
    for (const file of this.#files.splice(0)) file.close();
  }
}
