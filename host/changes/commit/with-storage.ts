/** A run's files and its plugin's storage, committed together: at its end, or when its plan is applied. */
import type { RealPath } from "../../common/real-paths";
import { removeDurably } from "../../state/files";
import type { Storage } from "../../state/storage";
import { receiptPath } from "../journal/receipts";
import type { StateAccess } from "../journal/recovery";
import type { Staged } from "../steps/staged";
import { commit, type Commit, type Committed } from "./commit";
import { undo } from "./undo";

export interface StagedFiles {
  staged: Staged;
  /** The directory of its slots, which a commit takes over. */
  slots: RealPath;
}

/** Storage alone needs no journal: one rename commits it. `commitId` is how that is recognised after a crash. */
export function commitStorage(access: StateAccess, storage: Storage, commitId: string): void {
  access.announce({ kind: "store", plugin: storage.plugin, tenant: storage.tenant, commitId });
  storage.prepare({ commitId });
  storage.publish();
}

export function commitAll(
  access: StateAccess,
  files: StagedFiles,
  storage: Storage | undefined,
  names: Commit,
): Committed {
  function onVerified(changeId: string): void {
    if (storage?.isChanged) storage.prepare({ changeId });
    names.onVerified?.(changeId);
  }
  const committed = commit(access, files.staged, files.slots, { ...names, onVerified });
  const { changeId } = committed;
  if (changeId === undefined) return committed;
  try {
    if (storage?.isChanged) storage.publish();
  } catch (error) {
    undo({ ...access, announce() {} }, changeId);
    if (names.receipt) removeDurably(receiptPath(access.state, names.receipt.name));
    throw error;
  }
  access.announce({ kind: "committed", changeId });
  return committed;
}
