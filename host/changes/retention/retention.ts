/** Clearing out what is no longer needed. A journal that is pending or kept is never removed. */
import { join } from "node:path";
import type { Retention } from "../../common/api/types";
import type { State, Stored } from "../../state/state";
import { exists, moveDurably, namesIn, removeTree, unlessUnreadable } from "../../state/files";
import { readBody } from "../journal/journal";
import { keptBy } from "../steps/kinds";
import { Sweep } from "./sweep";
import { CHANGE_ID, PLAN_ID } from "../../common/api/ids";
import { pruningIntervalOf } from "../../common/state/pruning";
import { type TenantId, type Key, ofTenant, idOfTenant } from "../../common/state/records";
import { DAY_MS } from "../../common/system/clock";
import { isOwnerOfFileAlive } from "../../state/owner";
import { trimTenant, trimAfterCommit } from "../commit/room";
import { parsePlanSummary } from "../plans/store";
import type { Shelf } from "../../common/state/records";
import type { StateAccess } from "../journal/access";

const SHELVES_WITH_LIMIT = ["history", "undone", "plans"] as const;

/** When pruning is next worth its cost. */
const next = { sweepAt: -Infinity, commitsUntilCount: 0 };
let sweep: Sweep | undefined;

/** Removes all but the newest `maxEntries` of each shelf. A long history is counted once for each hundredth that it grows by. */
function keepNewest(state: State, { maxEntries = Infinity }: Retention, tenantId?: TenantId): Key[] {
  if (maxEntries === Infinity) return [];
  const shelves = SHELVES_WITH_LIMIT.map((kind) =>
    [...state.list({ tenantId, kind })].filter(({ id }) => CHANGE_ID.test(id) || PLAN_ID.test(id)),
  );
  // What an undo has removed is as old as the undo.
  const ages = new Map(shelves.flat().map((stored) => [stored, stored.kind === "undone" ? stored.ageMs : 0]));
  for (const all of shelves) all.sort((a, b) => ages.get(a)! - ages.get(b)!);
  const foldersRead = state.isRemote || tenantId ? 0 : namesIn(state.pathOf("tenants")).length;
  next.commitsUntilCount = Math.floor((ages.size + foldersRead) / 100);
  return shelves.flatMap((all) => state.remove(all.slice(maxEntries).filter(isReadable)));
}

const isReadable = (stored: Stored): boolean =>
  stored.kind !== "plans" ||
  unlessUnreadable(() => parsePlanSummary(stored.read("plan.json"), stored.id) ?? true) !== undefined;

/**
 * Gives the ids of the changes that can no longer be undone, and of the plans that have gone. With a `tenant`, only that tenant's are
 * counted and removed.
 */
export function prune(state: State, retention: Retention, tenant?: string): string[] {
  const { perTenant } = retention;
  const { tenantId } = ofTenant(tenant);
  const removed: Key[][] = [];
  // Each tenant's own limits come first, so that one tenant's surplus does not count against the others.
  if (perTenant) {
    const all = (): TenantId[] =>
      [...SHELVES_WITH_LIMIT, "receipts" as const].flatMap((kind) =>
        [...state.list({ kind })].map((key) => key.tenantId),
      );
    for (const each of new Set(tenantId ? [tenantId] : all())) removed.push(trimTenant(state, each, perTenant));
  }
  for (const whole = new Sweep(state, retention, tenantId); !whole.isDone;) removed.push(whole.goOn());
  removed.push(keepNewest(state, retention, tenantId));
  state.tidy(tenantId);
  const idsOn = (shelf: Shelf): string[] => removed.flat().flatMap(({ kind, id }) => (kind === shelf ? id : []));
  return [...idsOn("history").sort().reverse(), ...idsOn("plans").sort().reverse()];
}

/**
 * Prunes what is due after a commit. With a shared state, that is only the tenant's own. The app then prunes for all tenants by itself,
 * since a tenant's run cannot reach the others' records.
 */
export function pruneAfterCommit({ state, warn, retention }: StateAccess, tenant: string): void {
  try {
    trimAfterCommit(state, retention.perTenant ?? {});
    if (next.commitsUntilCount-- <= 0) keepNewest(state, retention, state.isRemote ? idOfTenant(tenant) : undefined);
    if (state.isRemote) return;
    if (Date.now() >= next.sweepAt && (sweep?.isDone ?? true)) {
      sweep = new Sweep(state, retention);
      next.sweepAt = Date.now() + pruningIntervalOf(retention);
    }
    // A small state is swept whole in this many steps.
    for (let step = 0; step < 3; step++) sweep?.goOn();
  } catch (error) {
    sweep = undefined;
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
    if (isOwnerOfFileAlive(path, DAY_MS)) continue;
    if (name.startsWith("trash-") || !holdsUsersFiles(path)) removeTree(path);
    else {
      moveDurably(path, state.pathOf("kept", name));
      warn(
        `An interrupted change had set files aside. They are in kept/${name} in the state directory, and its steps.json names them.`,
      );
    }
  }
}
