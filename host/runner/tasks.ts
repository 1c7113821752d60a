/** Work on the state directory that is no script's, and so has no limits. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { history } from "../changes/history";
import { recover, type StateAccess } from "../changes/recovery";
import { prune } from "../changes/retention";
import { undo } from "../changes/undo";
import { resolveLimits } from "../common/limits";
import type { Task } from "../common/messages";
import { DirectoryHandle } from "../disk/handles";
import { meter } from "../engine/meter";

const UNLIMITED = resolveLimits({
  timeoutMs: Infinity,
  engineMemoryBytes: Infinity,
  entries: Infinity,
  outputBytes: Infinity,
});

export function unmetered<T>(work: () => T): T {
  meter.begin(UNLIMITED, { isCancelled: () => false, progress() {} });
  try {
    return work();
  } finally {
    DirectoryHandle.closeAll();
  }
}

export function doTask(access: StateAccess, task: Task): unknown {
  if (task.kind === "undo") return undo(access, task.changeId);
  recover(access, task.kind === "inquire" ? task.roots : []);
  if (task.kind === "inquire") return existsSync(join(access.state.directory, "history", task.changeId));
  return task.kind === "history" ? history(access.state) : prune(access.state, task.retention);
}
