/** Work on the state directory that is no script's, and so has no limits. */
import { undo } from "../changes/commit/undo";
import { committedDiff } from "../changes/history/committed-diff";
import { history } from "../changes/history/history";
import { inquire } from "../changes/journal/inquiry";
import { recover } from "../changes/journal/recovery";
import { applyPlan, discardPlan, planDiff } from "../changes/plans/apply";
import { listPlans } from "../changes/plans/store";
import { prune, type Keeper } from "../changes/retention/retention";
import { resolveLimits } from "../common/limits";
import type { Task } from "../common/messages";
import { DirectoryHandle } from "../disk/handles";
import { meter } from "../meters/meter";
import { send } from "./channel";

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

export function doTask(keeper: Keeper, task: Task): unknown {
  const { state } = keeper;
  if (task.kind !== "inquire") recover(keeper, []);
  switch (task.kind) {
    case "inquire":
      return inquire(keeper, task.intent);
    case "history":
    case "plans":
      for (const entry of (task.kind === "history" ? history : listPlans)(state, task)) send({ type: "entry", entry });
      return undefined;
    case "undo":
      return undo(keeper, task.id, task.tenant);
    case "prune":
      return prune(state, task.retention);
    case "apply":
      return applyPlan(keeper, task.id, task.tenant, task.mounts);
    case "discard":
      return discardPlan(keeper, task.id, task.tenant);
    case "diff":
      return task.id.startsWith("plan-")
        ? planDiff(keeper, task.id, task.tenant, task.outputBytes)
        : committedDiff(keeper, task.id, task.tenant, task.outputBytes);
  }
}
