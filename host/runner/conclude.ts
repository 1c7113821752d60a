/** What follows a script that has succeeded: its changes and its storage are committed together. */
import { commit, newChangeId } from "../changes/commit";
import { prune } from "../changes/history";
import { readReceipt } from "../changes/receipts";
import { hasPending, recover, type StateAccess } from "../changes/recovery";
import { undo } from "../changes/undo";
import type { Job, Outcome } from "../common/messages";
import type { Result, Retention } from "../common/types";
import { digest } from "../state/storage";
import { send } from "./channel";
import type { Session } from "./session";
import { unmetered } from "./tasks";

const PRUNE_EVERY_MS = 60_000;
let prunedAt = -Infinity;

const receiptName = ({ idempotencyKey, tenant, dryRun }: Job): string | undefined =>
  idempotencyKey === undefined || dryRun ? undefined : digest(tenant, idempotencyKey);

/** Makes the job's trees whole, outside its deadline. It gives the result of an earlier run with the same key. */
export function prepare(access: StateAccess, job: Job, keepWaiting: () => boolean): Result | undefined {
  const name = receiptName(job);
  // A receipt is written just before its commit ends, so it is believed only if it is there after the recovery too.
  const hadReceipt = name !== undefined && readReceipt(access.state, name) !== undefined;
  if (hasPending(access.state)) {
    send({ type: "clock", limit: "timeoutMs", inMs: Infinity });
    unmetered(() =>
      recover(
        access,
        job.policy.mounts.map(({ source }) => source),
        keepWaiting,
      ),
    );
  } else if (!hadReceipt) return undefined;
  return name === undefined ? undefined : readReceipt(access.state, name);
}

function pruneNowAndThen({ state, warn }: StateAccess, retention: Retention): void {
  if (
    retention.maxEntries === undefined &&
    retention.maxAgeMs === undefined &&
    performance.now() < prunedAt + PRUNE_EVERY_MS
  )
    return;
  prunedAt = performance.now();
  try {
    prune(state, retention);
  } catch (error) {
    warn(`Old changes could not be pruned: ${(error as Error).message}`);
  }
}

export interface Committer extends StateAccess {
  readonly retention: Retention;
  /** Asks the app, which may have cancelled the run, or may refuse its value. */
  propose(outcome: Outcome & { ok: true }): Promise<boolean>;
}

/** Gives the run's outcome, or `undefined` if the app has it already, as the proposal. */
export async function conclude(
  committer: Committer,
  session: Session,
  job: Job,
  outcome: Outcome & { ok: true },
): Promise<Outcome | undefined> {
  const { stagedPlan: plan, storage } = session;
  if (job.dryRun || (!plan && !storage?.isChanged)) return outcome;
  if (plan) outcome.changeId = newChangeId();
  if (!(await committer.propose(outcome))) return undefined;
  return unmetered(() => {
    if (storage?.isChanged) storage.prepare();
    if (plan) {
      const name = receiptName(job);
      const receipt = name === undefined ? undefined : { name, result: { ...outcome, logs: session.logs! } };
      const filename = job.program.kind === "script" ? job.program.filename : job.program.name;
      const earlier = commit(committer, plan, { changeId: outcome.changeId!, tenant: job.tenant, filename, receipt });
      if (earlier) return earlier;
    }
    try {
      if (storage?.isChanged) storage.publish();
    } catch (error) {
      if (plan) undo(committer, outcome.changeId!);
      throw error;
    }
    if (plan) pruneNowAndThen(committer, committer.retention);
    return undefined;
  });
}
