/** Taking back what a commit or an undo had done when it failed or its process died. */
import fs from "node:fs";
import { join } from "node:path";
import { FluentboxError } from "../common/errors";
import { overlaps } from "../common/paths";
import type { StateLocation } from "../common/state-location";
import { DirectoryHandle } from "../disk/handles";
import { namesIn } from "../state/files";
import { Lock } from "../state/lock";
import { Journal, readSummary, type Summary } from "./journal";
import { receiptPath } from "./receipts";

/** The state directory, and a way to tell the app what was done there. */
export interface StateAccess {
  readonly state: StateLocation;
  warn(text: string): void;
}

/**
 * Undoes every applied step, and tells whether that was possible. If others have changed files meanwhile, theirs are
 * left, and ours are kept aside.
 */
export function rollBack({ state, warn }: StateAccess, journal: Journal, error?: unknown): boolean {
  const { changeId, receipt } = journal.summary;
  let conflicts = 0;
  journal.settle(error);
  journal.run("back", () => conflicts++);
  journal.restoreDirectories();
  if (receipt && journal.phase === "commit") fs.rmSync(receiptPath(state, receipt), { force: true });
  if (conflicts === 0) {
    journal.retire();
    return true;
  }
  journal.shelve("kept");
  warn(
    `The change ${changeId} was rolled back, but for ${conflicts} of its steps, whose files had been changed since. What it had set aside is in kept/${changeId} in the state directory.`,
  );
  return false;
}

export const hasPending = (state: StateLocation): boolean => namesIn(join(state.directory, "pending")).length > 0;

const touches = (summary: Summary, roots: readonly string[]): boolean =>
  summary.roots.some((root) => roots.some((other) => overlaps(root, other)));

function pendingSummaries({ directory }: StateLocation, onUnreadable: (error: unknown) => void): Summary[] {
  return namesIn(join(directory, "pending")).flatMap((changeId) => {
    try {
      return readSummary(join(directory, "pending", changeId), changeId) ?? [];
    } catch (error) {
      onUnreadable(error);
      return [];
    }
  });
}

/**
 * Rolls back every change whose process has died. It waits for live commits in `roots`, and throws if it cannot make
 * those trees whole. Elsewhere it does what it can.
 */
export function recover(access: StateAccess, roots: readonly string[], keepWaiting = (): boolean => true): void {
  const { state } = access;
  const unreadable = (error: unknown): void => {
    // There is no telling which trees it has half changed.
    if (roots.length > 0) throw error;
  };
  for (const summary of pendingSummaries(state, unreadable)) {
    const matters = touches(summary, roots);
    const lock = new Lock(state, summary.roots);
    if (!lock.acquire(() => matters && keepWaiting())) continue;
    try {
      if (!fs.existsSync(join(state.directory, "pending", summary.changeId))) continue;
      // A disk that is not plugged in would look like files that someone has deleted.
      for (const root of summary.roots) fs.accessSync(root);
      rollBack(access, Journal.open(state, lock, "pending", summary));
    } catch (error) {
      if (!matters) continue;
      const cause = error instanceof FluentboxError ? error.message : `(${(error as NodeJS.ErrnoException).code})`;
      throw new FluentboxError(
        "IO_ERROR",
        `The interrupted change ${summary.changeId} could not be rolled back yet: ${cause} Nothing is lost. Put that right, and the next run finishes the rollback.`,
      );
    } finally {
      lock.release();
      DirectoryHandle.closeAll();
    }
  }
}

/** Does `work` with the lock on `roots`, once nothing in them is half changed. */
export function withTrees<T>(access: StateAccess, roots: readonly string[], work: (lock: Lock) => T): T {
  for (;;) {
    recover(access, roots);
    const lock = new Lock(access.state, roots);
    lock.acquire(() => true);
    try {
      if (pendingSummaries(access.state, () => {}).some((summary) => touches(summary, roots))) continue;
      // What was opened before the lock was held may have been moved since.
      DirectoryHandle.closeAll();
      return work(lock);
    } finally {
      lock.release();
    }
  }
}
