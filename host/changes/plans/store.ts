/** Held plans, each a record with a folder. `docs/formats.md` gives the format. */
import type { Caller } from "../../common/protocol/stored-calls";
import { FluentboxError, OTHER_TENANT_ADVICE, quote } from "../../common/api/errors";
import { PLAN_ID } from "../../common/api/ids";
import { noChanges } from "../../common/api/no-changes";
import type { HeldPlan, RecordedCall, Retention } from "../../common/api/types";
import { parseTagged } from "../../common/data/tagged-json";
import type { AppliedPlan, Listing } from "../../common/protocol/tasks";
import type { State, Stored } from "../../state/state";
import { parseStored } from "../../state/files";
import type { HeldStorage } from "../../state/storage";
import { netEffectOf } from "../diff/net-effect";
import { stagedSides } from "../diff/sides";
import { summaryOf } from "../diff/summary";
import { receiptOfPlan } from "../history/earlier";
import { pageOf } from "../history/pages";
import { readReceipt } from "../history/receipts";
import type { Staged } from "../steps/staged";
import { Tree } from "../steps/tree";
import { ofTenant } from "../../common/state/records";
import { unlessUnreadable } from "../../state/files";
import { refuseIfLeftBehind } from "../../state/left-behind";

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

export interface Plan {
  stored: Stored;
  summary: PlanSummary;
}

export const noSuchPlan = (planId: string): FluentboxError =>
  new FluentboxError(
    "NOT_FOUND",
    `There is no plan ${quote(planId)}. It may have expired or been discarded: run the script again to make another. ${OTHER_TENANT_ADVICE}`,
  );

/** Reads a plan's summary, even if the plan has expired. */
export const parsePlanSummary = (text: string | undefined, planId: string): PlanSummary | undefined =>
  text === undefined ? undefined : parseStored<PlanSummary>(text, `The plan ${planId}`, PLAN_VERSION);

function upgradeStaged(state: State, plan: Stored, stored: NonNullable<StoredBody["staged"]>): Staged {
  if (stored.summary) return stored as Staged;
  const sides = stagedSides(new Tree(stored.mounts, state.volumes, state.open(plan.folder()!)));
  return { ...stored, summary: summaryOf(netEffectOf(stored.steps, sides), sides) };
}

/** Reads the body of a plan of any version as one of today's. */
export function readPlanBody(state: State, plan: Stored): PlanBody | undefined {
  const text = plan.read("body.json");
  if (text === undefined) return undefined;
  const { staged, storage, calls } = parseStored<StoredBody>(text, `The plan ${plan.id}`, PLAN_VERSION);
  return {
    staged: staged && upgradeStaged(state, plan, staged),
    storage,
    calls: calls === undefined ? [] : (parseTagged(calls) as RecordedCall[]),
  };
}

/** `undefined` if it has expired. */
function summaryIfWaiting(stored: Stored): PlanSummary | undefined {
  const summary = parsePlanSummary(stored.read("plan.json"), stored.id);
  return summary && Date.now() < Date.parse(summary.expires) ? summary : undefined;
}

/** Gives `undefined` alike for another tenant's plan, an expired one, and one that does not exist. */
export function findPlan(state: State, planId: string, tenant: string | undefined): Plan | undefined {
  if (!PLAN_ID.test(planId)) return undefined;
  const stored = state.find("plans", planId, ofTenant(tenant).tenantId);
  if (!stored) refuseIfLeftBehind(state, `plans/${planId}/plan.json`, `The plan ${planId}`, PLAN_VERSION);
  const summary = stored && summaryIfWaiting(stored);
  return summary && { stored, summary };
}

/** What applying a plan answered, if it has been applied. The plan's receipt has the tenant as its value. */
export function appliedAs(
  state: State,
  planId: string,
  tenant: string | undefined,
): (AppliedPlan & { isCut?: true }) | undefined {
  const stored = state.find("receipts", receiptOfPlan(planId), ofTenant(tenant).tenantId);
  const result = stored && readReceipt(state, stored);
  if (!result?.ok) return undefined;
  const { changeId, changes, calls, value, isCut } = result;
  return {
    ...(changeId !== undefined && { changeId }),
    changes,
    calls,
    tenant: String(value),
    ...(isCut && { isCut }),
  };
}

export function listPlans(state: State, listing: Listing): Iterable<HeldPlan> {
  return pageOf(state, "plans", listing, (stored) => {
    const summary = summaryIfWaiting(stored);
    const body = summary && readPlanBody(state, stored);
    if (!body) return undefined;
    const { planId, time, expires, tenant, filename, meta } = summary;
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

/** A plan that cannot be read is never stale. */
export function isStalePlan(stored: Stored, { maxAgeMs = Infinity, planAgeMs = maxAgeMs }: Retention): boolean {
  const isStale = (): boolean => {
    const summary = summaryIfWaiting(stored);
    return !summary || Date.now() - Date.parse(summary.time) >= planAgeMs;
  };
  return PLAN_ID.test(stored.id) && (unlessUnreadable(isStale) ?? false);
}
