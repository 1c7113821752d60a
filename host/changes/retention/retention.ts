/** Clearing out what is no longer needed. Nothing is ever removed from `pending/` or `kept/`. */
import { join } from "node:path";
import { timeOfId } from "../../common/api/ids";
import type { Retention } from "../../common/api/types";
import type { State } from "../../state/state";
import { exists, modifiedAt, moveDurably, namesIn, removeTree } from "../../state/files";
import { isOwnerAlive } from "../../state/owner";
import { idsOn } from "../history/pages";
import { readBody } from "../journal/journal";
import type { StateAccess } from "../journal/recovery";
import { stalePlansOf } from "../plans/store";
import { keptBy } from "../steps/kinds";
import { Sweep } from "./sweep";
import { pastOwnBytes, pastTenantLimits, tenantOf, type Shelf } from "./tenant-limits";

const DAY_MS = 86_400_000;
const PRUNE_EVERY_MS = 60_000;
const SWEPT_IN_A_COMMIT = 100;

const ageOf = (path: string): number => Math.max(0, Date.now() - (modifiedAt(path) ?? Infinity));

/** When pruning is next worth its cost, which grows with the history. */
const nextPruning = { at: -Infinity, commits: 0 };
let sweep: Sweep | undefined;

/**
 * Gives the ids of the changes that can no longer be undone, and of the plans that have gone. With a `tenant`, only that
 * tenant's are counted and removed.
 */
export function prune(state: State, retention: Retention, tenant?: string): string[] {
  const ids = pruneShelves(state, retention, tenant);
  // Other tenants' plans are still there, and so their receipts must be.
  if (tenant === undefined) new Sweep(state).goOn(Infinity);
  return ids;
}

function pruneShelves(state: State, retention: Retention, tenant?: string): string[] {
  const idsOf = (shelf: Shelf): string[] =>
    idsOn(state, shelf).filter((id) => tenant === undefined || tenantOf(state, shelf, id) === tenant);
  const { maxAgeMs = 30 * DAY_MS, maxEntries = Infinity, perTenant } = retention;
  const now = Date.now();
  // Each tenant's own limits come first, so that one tenant's surplus does not count against the others.
  const surplus = (perTenant ? pastTenantLimits(state, perTenant, tenant) : []).filter(
    ({ shelf, id }) => state.discard(shelf, id) && shelf !== "undone",
  );
  const plans = idsOf("plans");
  const stalePlans = stalePlansOf(state, plans, retention).filter((id) => state.discard("plans", id));
  // What an undo has removed is as old as the undo, which last wrote the progress.
  const undone = idsOf("undone")
    .map((id) => ({ id, age: ageOf(state.pathOf("undone", id, "progress")) }))
    .sort((a, b) => a.age - b.age);
  undone.forEach(({ id, age }, index) => (index >= maxEntries || age >= maxAgeMs) && state.discard("undone", id));
  const ids = idsOf("history");
  const expired = ids.filter((id, index) => index >= maxEntries || now - timeOfId(id) >= maxAgeMs);
  if (tenant === undefined) {
    const oldest = ids[ids.length - expired.length - 1];
    nextPruning.commits = Math.floor((ids.length + undone.length + plans.length) / 100);
    nextPruning.at = Math.min(
      now + PRUNE_EVERY_MS,
      maxEntries < Infinity || perTenant ? now : (oldest ? timeOfId(oldest) : now) + maxAgeMs,
    );
  }
  return [...expired.filter((id) => state.discard("history", id)), ...stalePlans, ...surplus.map(({ id }) => id)];
}

/**
 * Prunes, if that is due, after the change or the plan `id` has been stored. A long history is gone through only once
 * for each hundredth that it grows by, and so may overshoot its limits by that much. A tenant's limit on bytes is
 * enforced at once.
 */
export function pruneIfDue({ state, warn, retention }: StateAccess, id: string | undefined): void {
  const maxBytes = retention.perTenant?.maxBytes;
  try {
    if (nextPruning.commits-- <= 0 && Date.now() >= nextPruning.at) {
      pruneShelves(state, retention);
      if (!sweep || sweep.isDone) sweep = new Sweep(state);
    } else if (maxBytes !== undefined && id !== undefined)
      for (const surplus of pastOwnBytes(state, maxBytes, id)) state.discard(surplus.shelf, surplus.id);
    sweep?.goOn(SWEPT_IN_A_COMMIT);
  } catch (error) {
    warn(`Old changes could not be pruned: ${(error as Error).message}`);
  }
}

/**
 * Version 1 did not sync its move to `pending/`. So after a loss of power, a journal may be in `staging/` with the
 * user's files in its slots.
 */
function holdsUsersFiles(path: string): boolean {
  if (!exists(join(path, "steps.json"))) return false;
  const steps = readBody(path, { mounts: [] })?.steps;
  if (!steps) return exists(join(path, "progress"));
  return steps.some((step) => keptBy(step) !== undefined && exists(join(path, String(keptBy(step)))));
}

/** Removes what dead runners had staged. A runner on another machine is taken for dead after a day. */
export function sweepStaging({ state, warn }: StateAccess): void {
  for (const name of namesIn(state.pathOf("staging"))) {
    const path = state.pathOf("staging", name);
    if (isOwnerAlive(path, DAY_MS)) continue;
    if (name.startsWith("trash-") || !holdsUsersFiles(path)) removeTree(path);
    else {
      moveDurably(path, state.pathOf("kept", name));
      warn(
        `An interrupted change had set files aside. They are in kept/${name} in the state directory, and its steps.json names them.`,
      );
    }
  }
}
