/** What a run with an idempotency key answered, if that answer still stands. */
import { attempt } from "../../common/system/attempt";
import { readIfPresent } from "../../state/files";
import { digest } from "../../common/state/digest";
import { isUndone, type Receipt } from "../journal/receipts";
import type { StateAccess } from "../journal/recovery";
import { readReceipt } from "./receipts";

/** The name of a plan's receipt. A run's is a digest of two names, so the two cannot clash. */
export const receiptOfPlan = (planId: string): string => digest("", "plan", planId);

export const undoneNotice = (changeId: string): string =>
  `These changes were made once, as ${changeId}, and have since been undone. Nothing was changed now.`;

/** A run that was held, and whose plan has been discarded or has expired, has come to nothing and gives no result. */
export function earlierResult({ state }: StateAccess, name: string): Receipt | undefined {
  const result = readReceipt(state, name);
  if (!result?.ok) return result;
  const { planId } = result;
  // A plan gets its receipt before it is removed, so one that is being applied is found in one way or the other.
  const expires =
    planId && attempt(() => JSON.parse(readIfPresent(state.pathOf("plans", planId, "plan.json"))!).expires);
  const applied = planId === undefined ? result : readReceipt(state, receiptOfPlan(planId));
  if (!applied?.ok && !(Date.parse(expires) > Date.now())) return undefined;
  const changeId = applied?.ok ? applied.changeId : undefined;
  if (!isUndone(state, changeId)) return result;
  // Nobody is to be told of a change that has been undone.
  return {
    ...result,
    calls: [],
    logs: [...result.logs, { level: "warn", text: `Warning: ${undoneNotice(changeId!)}` }],
  };
}
