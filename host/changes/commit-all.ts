/** A run's files and its plugin's storage, committed together: at its end, or when its plan is applied. */
import { removeDurably } from "../state/files";
import type { Storage } from "../state/storage";
import { commit, type Commit } from "./commit";
import { receiptPath } from "./receipts";
import { pruneIfDue, type Keeper } from "./retention";
import { undo } from "./undo";
import type { Staged } from "./verify";

export interface StagedFiles {
  staged: Staged;
  /** The directory of its slots, which a commit takes over. */
  slots: string;
}

export function commitAll(
  keeper: Keeper,
  files: StagedFiles | undefined,
  storage: Storage | undefined,
  names: Commit,
): ReturnType<typeof commit> {
  if (storage?.isChanged) storage.prepare(files && names.changeId);
  const committed = files ? commit(keeper, files.staged, files.slots, names) : { warnings: [] };
  if (committed.earlier) return committed;
  try {
    if (storage?.isChanged) storage.publish();
  } catch (error) {
    if (files) undo(keeper, names.changeId);
    if (files && names.receipt) removeDurably(receiptPath(keeper.state, names.receipt.name));
    throw error;
  }
  if (files) pruneIfDue(keeper);
  return committed;
}
