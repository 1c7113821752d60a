/** What can be done with a held plan: show it, commit it once, or give it up. */
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { FluentboxError, invalidPolicy, quote } from "../../common/api/errors";
import { emptyUsage } from "../../common/api/limits";
import { noChanges } from "../../common/api/no-changes";
import type { ResolvedMount } from "../../common/api/policy";
import type { Applied, RecordedCall } from "../../common/api/types";
import type { AppliedPlan, Applying } from "../../common/protocol/tasks";
import { attempt } from "../../common/system/attempt";
import { copyBytes, sha256Of, withFile } from "../../disk/bytes";
import { setTimes } from "../../disk/metadata";
import { tryToLink } from "../../disk/renaming";
import { kindOf, type Stat } from "../../disk/stat";
import { closing, type Directory, type DiskPlace } from "../../disk/volume";
import { Damaged, exists, overwriteDurably, readIfPresent, removeTree, syncPath } from "../../state/files";
import { Storage, type HeldStorage } from "../../state/storage";
import { commit } from "../commit/commit";
import type { StagedFiles } from "../commit/files";
import { cutNotice, receiptOfPlan, undoneNotice } from "../history/earlier";
import { committedDiff } from "../history/history";
import { isUndone } from "../journal/receipts";
import { requireReach } from "../journal/recovery";
import { conflict } from "../steps/failures";
import { fingerprintOf } from "../steps/fingerprints";
import { writtenBy } from "../steps/kinds";
import type { Staged } from "../steps/staged";
import { appliedAs, findPlan, noSuchPlan, readPlanBody, type Plan, type PlanBody, type PlanSummary } from "./store";
import type { State } from "../../state/state";
import { requireAllowed } from "../commit/allowed";
import { recordDeclined } from "../commit/seen";
import { netEffectOf } from "../diff/net-effect";
import { stagedSides } from "../diff/sides";
import { Tree } from "../steps/tree";
import { PLAN_ID } from "../../common/api/ids";
import { keyOf, keyBeside } from "../../common/state/records";
import { folderOf } from "../journal/journal";
import type { StateAccess } from "../journal/access";

/** How long other machines wait for an apply that has fallen silent. */
const LEASE_MS = 600_000;

/** A commit uses its slots up, even if it fails. So it gets copies, and the plan outlasts a full disk or a crash. */
function copySlots(from: Directory, to: Directory, { steps }: Staged, planId: string): void {
  const copies = new Map<Stat["ino"], DiskPlace>();
  for (const step of steps) {
    const { slot, is } = writtenBy(step) ?? {};
    if (!is) continue;
    const name = String(slot);
    const source = { holder: from, name };
    const copy = { holder: to, name };
    const stats = from.stat(name);
    const isWhole = stats?.size === is.size && (!is.sha256 || sha256Of(source) === is.sha256);
    if (!isWhole) throw new Damaged(`The plan ${planId}`);
    if (kindOf(stats) === "link") {
      to.makeLink(name, from.readLink(name));
      to.setLinkTimes(name, stats);
    } else if (!copies.has(stats.ino) || !tryToLink(copies.get(stats.ino)!, copy)) {
      closing(to.open(name, "create", 0o600), (opened) => {
        withFile(source, (original) => copyBytes(original, stats, opened));
        // What a script wrote is new when it arrives, which tools that go by times must see. A copy keeps its time.
        if ("made" in step && (step.made?.isCopy || step.made?.keepsTime)) setTimes(opened, stats);
      });
      copies.set(stats.ino, copy);
    }
    Object.assign(is, fingerprintOf(to.stat(name)!, is.id));
  }
}

/** Does `work` with a plan leased. If the plan has been applied, it calls `ifApplied` instead. */
function withPlan<T>(
  { state }: StateAccess,
  planId: string,
  whose: string | undefined,
  ifApplied: (applied: AppliedPlan & { isCut?: true }) => T,
  work: (plan: Plan, body: PlanBody) => T,
): T {
  const tenant =
    whose ?? findPlan(state, planId, undefined)?.summary.tenant ?? appliedAs(state, planId, undefined)?.tenant;
  if (tenant === undefined || !PLAN_ID.test(planId)) throw noSuchPlan(planId);
  const lease = state.lease([], keyOf(tenant, "plans", planId), LEASE_MS);
  lease.acquire(() => true);
  try {
    const applied = appliedAs(state, planId, tenant);
    if (applied) return ifApplied(applied);
    const plan = findPlan(state, planId, tenant);
    const body = plan && readPlanBody(state, plan.stored);
    if (!body) throw noSuchPlan(planId);
    return work(plan, body);
  } finally {
    lease.release();
  }
}

/** Gives the plan's files as a commit takes them, with copies of its slots in `slots`. */
function filesOf(
  { state }: StateAccess,
  { stored, summary: { planId, tenant, filename, meta } }: Plan,
  staged: Staged,
  slots: Directory,
): StagedFiles {
  const directory = folderOf(stored, `The plan ${planId}`);
  const begun = join(directory, "begun");

  /** Pruning takes no lock, and may remove the plan at any moment until the commit has all that it needs of it. */
  function unlessPruned(use: () => void): void {
    try {
      use();
    } catch (error) {
      throw exists(directory) ? error : noSuchPlan(planId);
    }
  }
  function noteBegun(): void {
    overwriteDurably(begun, "");
    syncPath(directory);
  }

  const diff = readIfPresent(join(directory, "diff"));
  const wasRolledBack = exists(begun);
  unlessPruned(() => copySlots(state.open(directory), slots, staged, planId));
  // Only a disk's files are known by what a rollback changes.
  const onVerified = stored.localFolder && ((): void => unlessPruned(noteBegun));
  return { staged: { ...staged, wasRolledBack }, slots: slots.realPath, tenant, filename, meta, diff, onVerified };
}

/** Takes up what the plan does to a storage, unless the storage has that already. */
function resumeStorage(storage: Storage, held: HeldStorage, planId: string): void {
  if (storage.hasCommitted(planId) || storage.resume(held)) return;
  throw conflict(
    `The storage ${quote(held.plugin)} has changed since the plan was made. Run the script or call the plugin again. Nothing was changed.`,
  );
}

const storageOf = (state: State, { tenant, time }: PlanSummary, { plugin }: HeldStorage): Storage =>
  new Storage(state, { name: plugin, tenant, since: Date.parse(time), leaseMs: LEASE_MS });

function commitPlan(access: StateAccess, plan: Plan, { staged, storage: held, calls }: PlanBody): AppliedPlan {
  const { state } = access;
  const { planId, tenant, time, caller } = plan.summary;
  const { changes, summary } = staged ?? noChanges();
  const result = { ok: true as const, value: tenant, changes, summary, calls, logs: [], usage: emptyUsage() };
  const slots = state.makeStaging();
  const storage = held && storageOf(state, plan.summary, held);
  try {
    if (storage) resumeStorage(storage, held, planId);
    const files = staged && filesOf(access, plan, staged, slots);
    const { journal, changeId } = commit(access, {
      tenant,
      since: Date.parse(time),
      files,
      storage,
      calls: { ...caller, calls },
      receipt: { name: receiptOfPlan(planId), result },
      plan: plan.stored,
    });
    for (const warning of journal?.losses.warnings ?? []) access.warn(`${warning} (applying ${planId})`);
    return { ...(changeId !== undefined && { changeId }), changes, calls, tenant };
  } finally {
    storage?.close();
    // If the commit has taken the folder over, there is nothing left to remove.
    attempt(() => removeTree(slots.realPath));
  }
}

/** A plan is not applied unless all its calls can be made. */
function requireFunctions(calls: RecordedCall[], given: string[]): void {
  const missing = [...new Set(calls.map(({ name }) => name))].filter((name) => !given.includes(name));
  if (missing.length > 0)
    throw invalidPolicy(
      `The plan calls ${missing.map((name) => quote(name)).join(", ")}, which only its app can do. Apply it with host.apply(planId, { functions }). Nothing was changed.`,
    );
}

/** A mount without what follows from the other mounts. */
const asGiven = (mount: ResolvedMount): ResolvedMount => ({ ...mount, inherited: undefined });

/** The tree that a plan was made in, as it is now. */
const treeOf = (state: State, { stored }: Plan, { mounts }: Staged): Tree =>
  new Tree(mounts, state.volumes, state.open(folderOf(stored, `The plan ${stored.id}`)));

export function applyPlan(
  access: StateAccess,
  { id: planId, tenant, functions, mounts, allowedBy }: Applying,
): AppliedPlan {
  function repeat(applied: AppliedPlan & { isCut?: true }): AppliedPlan {
    if (isUndone(access.state, keyOf(applied.tenant, "plans", planId), applied.changeId))
      throw conflict(`${undoneNotice(applied.changeId!)} To make them again, run the script again.`);
    if (applied.isCut) throw cutNotice(applied.changeId);
    return applied;
  }
  return withPlan(access, planId, tenant, repeat, (plan, body) => {
    requireFunctions(body.calls, functions);
    if (body.staged) folderOf(plan.stored, `The plan ${planId}`);
    requireReach(access, body.staged?.mounts.map(({ source }) => source) ?? [], `The plan ${planId}`);
    if (mounts && body.staged && !isDeepStrictEqual(mounts.map(asGiven), body.staged.mounts.map(asGiven)))
      throw conflict(
        "The tenant's mounts have changed since the plan was made. Run the script again. Nothing was changed.",
      );
    if (allowedBy && body.staged) {
      const tree = treeOf(access.state, plan, body.staged);
      requireAllowed(netEffectOf(body.staged.steps, stagedSides(tree)), tree, allowedBy);
    }
    return commitPlan(access, plan, body);
  });
}

/** Commits the plan's record of seen files, as it would be if the plan had changed no file. */
function commitSeen({ state }: StateAccess, plan: Plan, { staged, storage: held }: PlanBody): void {
  const seen = held && "seen" in held ? held.seen : undefined;
  if (!seen) return;
  closing(storageOf(state, plan.summary, held!), (storage) => {
    recordDeclined(storage, seen, staged && { staged, tree: treeOf(state, plan, staged) });
    if (storage.isChanged) storage.save();
  });
}

export function discardPlan(access: StateAccess, planId: string, tenant: string | undefined, decline: boolean): void {
  const tooLate = ({ changeId }: Applied): never => {
    throw new FluentboxError(
      "NOT_FOUND",
      `The plan ${quote(planId)} has been applied${changeId ? `, as the change ${changeId}` : ""}, so there is nothing to discard.`,
    );
  };
  withPlan(access, planId, tenant, tooLate, (plan, body) => {
    const key = keyBeside(plan.stored, "plans", planId);
    if (decline) commitSeen(access, plan, body);
    access.announce({ kind: "remove", key });
    access.state.commit({ writes: [{ op: "delete", key }] });
  });
}

/** The diff that was made when the plan was held, whatever has happened to the files since. */
export function planDiff(access: StateAccess, planId: string, tenant: string | undefined, outputBytes: number): string {
  const { state } = access;
  const diff = findPlan(state, planId, tenant)?.stored.read("diff");
  if (diff !== undefined) return diff;
  const applied = appliedAs(state, planId, tenant);
  if (!applied) throw noSuchPlan(planId);
  return applied.changeId === undefined ? "" : committedDiff(access, applied.changeId, tenant, outputBytes);
}
