/** What follows a script that has succeeded: its changes and its storage are committed together. */
import { commit, newChangeId } from "../changes/commit";
import { readReceipt } from "../changes/receipts";
import { HalfChanged, hasPending, recover, type StateAccess } from "../changes/recovery";
import { pruneIfDue } from "../changes/retention";
import { undo } from "../changes/undo";
import type { Job, Outcome } from "../common/messages";
import type { Result, Retention } from "../common/types";
import { digest } from "../state/storage";
import { send } from "./channel";
import type { Session } from "./session";
import { unmetered } from "./tasks";

const receiptName = ({ idempotencyKey, tenant, dryRun }: Job): string | undefined =>
  idempotencyKey === undefined || dryRun ? undefined : digest(tenant, idempotencyKey);

/** Makes the job's trees whole, outside its deadline. It gives the result of an earlier run with the same key. */
export function prepare(access: StateAccess, job: Job, keepWaiting: () => boolean): Result | undefined {
  const name = receiptName(job);
  // A receipt is written just before its commit ends, so it is believed only if it is there after the recovery too.
  const hadReceipt = name !== undefined && readReceipt(access.state, name) !== undefined;
  if (hasPending(access.state)) {
    send({ type: "clock", limit: "timeoutMs", inMs: Infinity });
    const roots = job.policy.mounts.map(({ source }) => source);
    try {
      unmetered(() => recover(access, roots, keepWaiting));
    } catch (error) {
      // The run may read what is there. Its commit, if it has one, tries the recovery again.
      if (!(error instanceof HalfChanged) || name !== undefined) throw error;
      send({ type: "log", log: { level: "warn", text: error.message } });
    }
  } else if (!hadReceipt) return undefined;
  return name === undefined ? undefined : readReceipt(access.state, name);
}

function tidy({ state, warn, retention }: Committer): void {
  try {
    pruneIfDue(state, retention);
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
  // Some file systems cannot remove a file that is open.
  session.workspace.release();
  if (plan) outcome.changeId = newChangeId();
  if (!(await committer.propose(outcome))) return undefined;
  return unmetered(() => {
    if (storage?.isChanged) storage.prepare(outcome.changeId);
    if (plan) {
      const name = receiptName(job);
      const receipt = name === undefined ? undefined : { name, result: { ...outcome, logs: session.logs! } };
      const filename = job.program.kind === "script" ? job.program.filename : job.program.name;
      const names = { changeId: outcome.changeId!, tenant: job.tenant, filename, receipt };
      const { earlier, warnings } = commit(committer, plan.finish(), plan.slots.directory.hostPath, names);
      if (earlier) return earlier;
      for (const text of warnings) session.log("warn", text);
    }
    try {
      if (storage?.isChanged) storage.publish();
    } catch (error) {
      if (plan) undo(committer, outcome.changeId!);
      throw error;
    }
    if (plan) tidy(committer);
    return undefined;
  });
}
