/** Held plans on disk, each a directory in `plans/`. `docs/formats.md` gives the format. */
import type { Caller } from "../../common/protocol/stored-calls";
import { join } from "node:path";
import { FluentboxError, OTHER_TENANT_ADVICE, quote } from "../../common/api/errors";
import { PLAN_ID } from "../../common/api/ids";
import { noChanges } from "../../common/api/no-changes";
import type { Applied, Ending, HeldPlan, RecordedCall, Retention } from "../../common/api/types";
import { parseTagged } from "../../common/data/tagged-json";
import type { RealPath } from "../../common/paths/real-paths";
import type { Listing } from "../../common/protocol/tasks";
import type { State } from "../../state/state";
import { exists, parseStored, readIfPresent } from "../../state/files";
import type { HeldStorage } from "../../state/storage";
import { netEffectOf } from "../diff/net-effect";
import { stagedSides } from "../diff/sides";
import { summaryOf } from "../diff/summary";
import { receiptOfPlan } from "../history/earlier";
import { idsOn, pageOf, unlessUnreadable } from "../history/pages";
import { readReceipt } from "../history/receipts";
import type { Staged } from "../steps/staged";
import { Tree } from "../steps/tree";

export interface PlanSummary {
  formatVersion: number;
  planId: string;
  /** ISO 8601, as is `expires`. */
  time: string;
  expires: string;
  tenant: string;
  filename: string;
  /** Whose `afterCommit` calls it has. */
  caller?: Caller;
  /** The app's own JSON. */
  meta?: unknown;
}

export interface PlanBody {
  staged?: Staged;
  storage?: HeldStorage;
  /** The calls of `afterCommit` functions. */
  calls: RecordedCall[];
}

/** The calls are tagged JSON. Format 1 has none, and no summary. */
interface StoredBody extends Pick<PlanBody, "storage"> {
  staged?: Omit<Staged, "summary"> & Partial<Staged>;
  calls?: string;
}

/** Each version adds to the one before, and a release that knows only that one would miss what was added. */
export const PLAN_VERSION = 1.2;

export const planPath = (state: State, planId: string): RealPath => state.pathOf("plans", planId);

export const noSuchPlan = (planId: string): FluentboxError =>
  new FluentboxError(
    "NOT_FOUND",
    `There is no plan ${quote(planId)}. It may have expired or been discarded: run the script again to make another. ${OTHER_TENANT_ADVICE}`,
  );

/** Reads a plan's summary, even if the plan has expired. */
export function readPlanSummary(state: State, planId: string): PlanSummary | undefined {
  const text = PLAN_ID.test(planId) ? readIfPresent(join(planPath(state, planId), "plan.json")) : undefined;
  return text === undefined ? undefined : parseStored<PlanSummary>(text, `The plan ${planId}`, PLAN_VERSION);
}

function upgradeStaged(state: State, planId: string, stored: NonNullable<StoredBody["staged"]>): Staged {
  if (stored.summary) return stored as Staged;
  const sides = stagedSides(new Tree(stored.mounts, state.volumes, state.open(planPath(state, planId))));
  return { ...stored, summary: summaryOf(netEffectOf(stored.steps, sides), sides) };
}

/** Reads the body of a plan of any version as one of today's. */
export function readPlanBody(state: State, planId: string): PlanBody | undefined {
  const text = readIfPresent(join(planPath(state, planId), "body.json"));
  if (text === undefined) return undefined;
  const { staged, storage, calls } = parseStored<StoredBody>(text, `The plan ${planId}`, PLAN_VERSION);
  return {
    staged: staged && upgradeStaged(state, planId, staged),
    storage,
    calls: calls === undefined ? [] : (parseTagged(calls) as RecordedCall[]),
  };
}

/** Gives `undefined` alike for another tenant's plan, an expired one, and one that does not exist. */
export function findPlan(state: State, planId: string, tenant: string | undefined): PlanSummary | undefined {
  const summary = readPlanSummary(state, planId);
  return summary && summary.tenant === (tenant ?? summary.tenant) && Date.now() < Date.parse(summary.expires)
    ? summary
    : undefined;
}

/**
 * What applying a plan answered, if it has been applied. The plan's receipt has the tenant as its value. It is written
 * while the commit is still pending, so it counts only if it is still there once the commit has left `pending/`.
 */
export function appliedAs(state: State, planId: string, tenant?: string): Applied | undefined {
  const read = (): Ending | undefined => readReceipt(state, receiptOfPlan(planId));
  const result = read();
  if (!result?.ok || result.value !== (tenant ?? result.value)) return undefined;
  const { changeId, changes, calls } = result;
  if (changeId === undefined) return { changes, calls };
  return exists(state.pathOf("pending", changeId)) || !read() ? undefined : { changeId, changes, calls };
}

export function listPlans(state: State, listing: Listing): Iterable<HeldPlan> {
  return pageOf(idsOn(state, "plans"), listing, (planId) => {
    const summary = findPlan(state, planId, listing.tenant);
    const body = summary && readPlanBody(state, planId);
    if (!body || appliedAs(state, planId)) return undefined;
    const { time, expires, tenant, filename, meta } = summary;
    const effect = body.staged ?? noChanges();
    return {
      planId,
      time: new Date(time),
      expires: new Date(expires),
      tenant,
      filename,
      ...(meta !== undefined && { meta }),
      changes: effect.changes,
      summary: effect.summary,
      calls: body.calls,
    };
  });
}

export function stalePlansOf(state: State, ids: string[], retention: Retention): string[] {
  const { maxEntries = Infinity, maxAgeMs = Infinity, planAgeMs = maxAgeMs } = retention;
  const isStale = (planId: string, index: number): boolean => {
    const summary = findPlan(state, planId, undefined);
    return (
      !summary ||
      index >= maxEntries ||
      Date.now() - Date.parse(summary.time) >= planAgeMs ||
      appliedAs(state, planId) !== undefined
    );
  };
  return ids.filter((planId, index) => unlessUnreadable(() => isStale(planId, index)));
}
