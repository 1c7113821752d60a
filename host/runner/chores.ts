/** Work on the state directory that is no script's, and so has no limits. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { history, prune } from "../changes/history";
import { recover, type Keeper } from "../changes/recovery";
import { undo } from "../changes/undo";
import { resolveLimits } from "../common/limits";
import type { Chore } from "../common/messages";
import { PinnedDirectory } from "../disk/pinned";
import { meter } from "../engine/meter";

const UNLIMITED = resolveLimits({ timeoutMs: Infinity, engineMemoryBytes: Infinity, entries: Infinity });

export function unmetered<T>(work: () => T): T {
  meter.begin(UNLIMITED, { isCancelled: () => false, progress() {} });
  try {
    return work();
  } finally {
    PinnedDirectory.closeAll();
  }
}

export function doChore(keeper: Keeper, chore: Chore): unknown {
  if (chore.kind === "undo") return undo(keeper, chore.changeId);
  recover(keeper, chore.kind === "inquire" ? chore.roots : []);
  if (chore.kind === "inquire") return existsSync(join(keeper.state.directory, "history", chore.changeId));
  return chore.kind === "history" ? history(keeper.state) : prune(keeper.state, chore.retention);
}
