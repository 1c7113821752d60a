/** Work that runs no script, and so is not metered. The app ends a check that takes too long. */
import { claimCalls, tenantsWithCalls } from "../changes/commit/calls";
import { undo } from "../changes/commit/undo";
import { committedDiff, history } from "../changes/history/history";
import { inquire } from "../changes/journal/inquiry";
import { recover } from "../changes/journal/recovery";
import { applyPlan, discardPlan, planDiff } from "../changes/plans/apply";
import { listPlans } from "../changes/plans/store";
import { forget } from "../changes/retention/forget";
import { migrate } from "../changes/retention/migration";
import { prune, pruneAfterCommit } from "../changes/retention/retention";
import { resolveLimits } from "../common/api/limits";
import { DEFAULT_TENANT } from "../common/api/policy";
import type { Task } from "../common/protocol/tasks";
import { meter } from "../meters/meter";
import { send } from "./channel";
import { check } from "./check/syntax";
import type { StateAccess } from "../changes/journal/access";

const UNLIMITED = resolveLimits({
  timeoutMs: Infinity,
  engineMemoryBytes: Infinity,
  entries: Infinity,
  outputBytes: Infinity,
});

/** Does some work with no limit on its time, memory, entries or output, and then closes what it opened. */
export function unmetered<T>({ state }: StateAccess, work: () => T): T {
  meter.begin(UNLIMITED, { isCancelled: () => false, progress() {} });
  try {
    return work();
  } finally {
    state.volumes.closeAll();
  }
}

/** A store that is down must not hold up a tenant's listing. So only the app's own calls recover changes to stores. */
function mayWaitForStores(task: Task): boolean {
  if (task.kind !== "prune" && task.kind !== "history") return false;
  return task.tenant === undefined || task.tenant === DEFAULT_TENANT;
}

export function doTask(access: StateAccess, task: Task): unknown {
  const { state } = access;
  if (task.kind === "check") return check(task, state.volumes);
  migrate(access);
  if (task.kind !== "inquire" && task.kind !== "recover") recover(access, [], { withStores: mayWaitForStores(task) });
  switch (task.kind) {
    case "recover":
      return recover(access, task.roots);
    case "inquire":
      return inquire(access, task.intent);
    case "history":
    case "plans":
      for (const entry of (task.kind === "history" ? history : listPlans)(state, task)) send({ type: "entry", entry });
      return undefined;
    case "undo":
      return undo(access, task);
    case "claim":
      return claimCalls(access, task);
    case "waiting tenants":
      return tenantsWithCalls(access);
    case "forget":
      return forget(access, task.tenant);
    case "prune":
      return prune(state, task.retention, task.tenant);
    case "apply": {
      const applied = applyPlan(access, task);
      pruneAfterCommit(access, applied.tenant);
      return applied;
    }
    case "discard":
      return discardPlan(access, task.id, task.tenant, task.decline);
    case "diff":
      return task.id.startsWith("plan-")
        ? planDiff(access, task.id, task.tenant, task.outputBytes)
        : committedDiff(access, task.id, task.tenant, task.outputBytes);
  }
}
