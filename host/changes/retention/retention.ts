/** Clearing out what is no longer needed. Nothing is ever removed from `pending/` or `kept/`. */
import fs from "node:fs";
import { join } from "node:path";
import { hasCode } from "../../common/errors";
import { timeOfId } from "../../common/ids";
import type { StateLocation } from "../../common/state-location";
import type { Retention } from "../../common/types";
import { moveDurably, namesIn } from "../../state/files";
import { isOwnerAlive, ownerName } from "../../state/owner";
import { changeIds } from "../history/history";
import { readBody } from "../journal/journal";
import { RECEIPT_LIFE_MS } from "../journal/receipts";
import type { StateAccess } from "../journal/recovery";
import { planIds, stalePlansOf } from "../plans/store";
import { keptBy } from "../steps/step";
import { pastTenantLimits } from "./tenant-limits";

const DAY_MS = 86_400_000;
const PRUNE_EVERY_MS = 60_000;

const modifiedAt = (path: string): number => fs.statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? Date.now();

const removeTree = (path: string): void => fs.rmSync(path, { recursive: true, force: true });

/** It leaves its shelf in one step, so no one ever finds half of it. False if another process has just taken it. */
export function discard({ directory }: StateLocation, shelf: string, name: string): boolean {
  const trash = join(directory, "staging", `trash-${name}.${ownerName()}`);
  try {
    moveDurably(join(directory, shelf, name), trash);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return false;
    throw error;
  }
  try {
    removeTree(trash);
  } catch {
    // It is swept away once this process has ended.
  }
  return true;
}

/** When pruning is next worth its cost, which grows with the history. */
const next = { at: -Infinity, commits: 0 };

/** Gives the ids of the changes that can no longer be undone, and of the plans that have gone. */
export function prune(state: StateLocation, retention: Retention): string[] {
  const { maxAgeMs = 30 * DAY_MS, maxEntries = Infinity, perTenant } = retention;
  const now = Date.now();
  // First, so that one tenant's surplus does not count against the others.
  const surplus = (perTenant ? pastTenantLimits(state, perTenant) : []).filter(
    ({ shelf, id }) => discard(state, shelf, id) && shelf !== "undone",
  );
  // Before the receipts, which say that a plan has been applied.
  const plans = planIds(state);
  const stalePlans = stalePlansOf(state, plans, retention).filter((id) => discard(state, "plans", id));
  for (const name of namesIn(join(state.directory, "receipts"))) {
    const path = join(state.directory, "receipts", name);
    if (now - modifiedAt(path) > RECEIPT_LIFE_MS) fs.rmSync(path, { force: true });
  }
  // What an undo has removed is as old as the undo, which last wrote the progress.
  const undone = changeIds(state, "undone")
    .map((id) => ({ id, at: modifiedAt(join(state.directory, "undone", id, "progress")) }))
    .sort((a, b) => b.at - a.at);
  undone.forEach(
    ({ id, at }, index) => (index >= maxEntries || Math.max(0, now - at) >= maxAgeMs) && discard(state, "undone", id),
  );
  const ids = changeIds(state, "history");
  const expired = ids.filter((id, index) => index >= maxEntries || now - timeOfId(id) >= maxAgeMs);
  const oldest = ids[ids.length - expired.length - 1];
  next.commits = Math.floor((ids.length + undone.length + plans.length) / 100);
  next.at = Math.min(
    now + PRUNE_EVERY_MS,
    maxEntries < Infinity || perTenant ? now : (oldest ? timeOfId(oldest) : now) + maxAgeMs,
  );
  return [...expired.filter((id) => discard(state, "history", id)), ...stalePlans, ...surplus.map(({ id }) => id)];
}

/** After a commit. A long history may overshoot its limits by a hundredth, so that each commit need not go through it. */
export function pruneIfDue({ state, warn, retention }: StateAccess): void {
  try {
    if ((next.commits-- <= 0 || retention.perTenant?.maxBytes !== undefined) && Date.now() >= next.at)
      prune(state, retention);
  } catch (error) {
    warn(`Old changes could not be pruned: ${(error as Error).message}`);
  }
}

/** Version 1 did not sync its move to `pending/`. After a loss of power, a journal may be here with files in its slots. */
function holdsUsersFiles(path: string): boolean {
  if (!fs.existsSync(join(path, "steps.json"))) return false;
  const steps = readBody(path, { mounts: [] })?.steps;
  if (!steps) return fs.existsSync(join(path, "progress"));
  return steps.some(
    (step) => keptBy(step) !== undefined && fs.lstatSync(join(path, String(keptBy(step))), { throwIfNoEntry: false }),
  );
}

/** Removes what runners that have died had staged. Another machine's is given a day. */
export function sweepStaging({ state, warn }: StateAccess): void {
  for (const name of namesIn(join(state.directory, "staging"))) {
    const path = join(state.directory, "staging", name);
    if (isOwnerAlive(path, DAY_MS)) continue;
    if (name.startsWith("trash-") || !holdsUsersFiles(path)) removeTree(path);
    else {
      moveDurably(path, join(state.directory, "kept", name));
      warn(
        `An interrupted change had set files aside. They are in kept/${name} in the state directory, and its steps.json names them.`,
      );
    }
  }
}
