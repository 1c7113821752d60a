/** What a run with an idempotency key answered, if that answer still stands. */
import { attempt } from "../../common/system/attempt";
import { digest } from "../../common/state/digest";
import { isUndone, type Receipt } from "../journal/receipts";
import { readReceipt } from "./receipts";
import type { FluentboxError } from "../../common/api/errors";
import { type Key, keyBeside } from "../../common/state/records";
import type { State } from "../../state/state";
import { conflict } from "../steps/failures";

/** The name of a plan's receipt. A run's is a digest of two names, so the two cannot clash. */
export const receiptOfPlan = (planId: string): string => digest("", "plan", planId);

export const undoneNotice = (changeId: string): string =>
  `These changes were made once, as ${changeId}, and have since been undone. Nothing was changed now.`;

export const cutNotice = (id: string | undefined): FluentboxError =>
  conflict(
    `This has been committed once already${id ? `, as ${id}` : ""}. Its result is no longer kept, because the tenant's room was needed (retention.perTenant.maxBytes). Nothing was changed now.`,
  );

/** A run that was held, and whose plan has been discarded or has expired, has come to nothing and gives no result. */
export function earlierResult(state: State, key: Key): Receipt | undefined {
  const result = readReceipt(state, key);
  if (!result?.ok) return result;
  const { planId } = result;
  // A plan gets its receipt as it is removed, so one that is being applied is found in one way or the other.
  const plan = planId === undefined ? undefined : state.get(keyBeside(key, "plans", planId))?.read("plan.json");
  const expires = plan && attempt(() => JSON.parse(plan).expires);
  const applied = planId === undefined ? result : readReceipt(state, keyBeside(key, "receipts", receiptOfPlan(planId)));
  if (!applied?.ok && !(Date.parse(expires) > Date.now())) return undefined;
  const changeId = applied?.ok ? applied.changeId : undefined;
  if (!isUndone(state, key, changeId)) return result;
  // Nobody is to be told of a change that has been undone.
  return {
    ...result,
    calls: [],
    logs: [...result.logs, { level: "warn", text: `Warning: ${undoneNotice(changeId!)}`, from: "fluentbox" }],
  };
}
