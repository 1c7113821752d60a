/** Finding out what became of the work of a runner that died, once the trees that it was changing are whole again. */
import { join } from "node:path";
import { FluentboxError } from "../../common/api/errors";
import type { Intent, Standing } from "../../common/protocol/tasks";
import { closing } from "../../disk/volume";
import { exists, readIfPresent, syncPath } from "../../state/files";
import { Lock } from "../../state/lock";
import { Storage } from "../../state/storage";
import { recover, type StateAccess } from "./recovery";
import { findCalls, readCalls, removeCalls } from "../../state/calls";
import { digest } from "../../common/state/digest";
import { receiptPath } from "./receipts";

/**
 * Finishes or takes back the commit that has stored a record of calls, after a crash, and tells whether it stands. A record whose
 * commit does not is removed.
 */
export function wereCallsCommitted(access: StateAccess, tenant: string, key: string): boolean {
  const { state } = access;
  const path = findCalls(state, tenant, key);
  const stored = path === undefined ? undefined : readCalls(path);
  if (!stored) return false;
  const { changeId, roots, receipt, commitId, committedStorage } = stored;
  if (changeId !== undefined) {
    recover(access, roots);
    // A journal that was too damaged to be rolled back could not drop its own calls.
    if (exists(state.pathOf("kept", changeId))) removeCalls(state, tenant, key);
    return !exists(state.pathOf("pending", changeId)) && findCalls(state, tenant, key) !== undefined;
  }
  // Opening the storage publishes what was prepared for it, which must be done while the record is there.
  if (committedStorage !== undefined)
    closing(new Storage(state, committedStorage, tenant, 0), (storage) => storage.hasCommitted(commitId!));
  if (receipt === undefined) return true;
  // The runner may have outlived its app, and be about to write the receipt.
  const lock = Lock.onRecord(state, `receipt:${receipt}`);
  lock.acquire(() => true);
  try {
    const stands = readIfPresent(receiptPath(state, receipt))?.includes(commitId!) ?? false;
    if (!stands) removeCalls(state, tenant, key);
    return stands;
  } finally {
    lock.release();
  }
}

export function inquire(access: StateAccess, intent: Intent): Standing {
  const { state } = access;
  /** The runner may have died between a rename and its sync, so a folder is synced before it is believed. */
  function isIn(folder: string, name = ""): boolean {
    const path = state.pathOf(folder);
    if (!exists(path)) return false;
    syncPath(path);
    return exists(join(path, name));
  }
  const doneIf = (isDone: boolean): Standing => (isDone ? "done" : "not done");

  switch (intent.kind) {
    case "committed":
      return "done";
    case "commit":
    case "undo":
      recover(access, intent.roots);
      if (isIn("pending", intent.changeId))
        throw new FluentboxError("IO_ERROR", "Its files are no longer where they were.");
      if (isIn("kept", intent.changeId)) return "mixed";
      return doneIf(isIn("history", intent.changeId) === (intent.kind === "commit"));
    case "calls":
      return doneIf(
        isIn(join("calls", digest(intent.tenant))) && wereCallsCommitted(access, intent.tenant, intent.key),
      );
    case "hold":
    case "discard":
      return doneIf(isIn("plans", intent.planId) === (intent.kind === "hold"));
    case "storage":
      return closing(new Storage(state, intent.plugin, intent.tenant, 0), (storage) =>
        doneIf(isIn("storage") && storage.hasCommitted(intent.commitId)),
      );
  }
}
