/** What follows a script that has succeeded: its changes and its storage are committed together, or held. */
import { commit } from "../changes/commit/commit";
import { beginFootprint } from "../changes/commit/footprint";
import { followSeen } from "../changes/commit/seen";
import type { Concluded } from "../changes/commit/transaction";
import { diffOf } from "../changes/diff/diff";
import { netEffectOf } from "../changes/diff/net-effect";
import { stagedSides } from "../changes/diff/sides";
import { summaryOf } from "../changes/diff/summary";
import { markRoots } from "../changes/journal/root-marks";
import { hold } from "../changes/plans/hold";
import { pruneAfterCommit } from "../changes/retention/retention";
import type { Staging } from "../changes/staging/staging";
import type { Staged } from "../changes/steps/staged";
import { Tree } from "../changes/steps/tree";
import { newPlanId } from "../common/api/ids";
import { noChanges } from "../common/api/no-changes";
import { nameOf, type Job } from "../common/protocol/jobs";
import type { Outcome } from "../common/protocol/messages";
import { type Storage } from "../state/storage";
import { send } from "./channel";
import { stopClock } from "./loop";
import { receiptName, replay } from "./replay";
import type { Session } from "./session";
import { unmetered } from "./tasks";
import type { StateAccess } from "../changes/journal/access";

type DescribedChanges = Pick<Outcome & { ok: true }, "changes" | "summary" | "diff"> & {
  seen?: Pick<Staged, "followed" | "seenBefore">;
  endFootprint?: ReturnType<typeof beginFootprint>;
};

export interface Committer extends StateAccess {
  /** Asks the app whether to commit. It says no if the run has been cancelled. */
  propose(outcome: Outcome & { ok: true }): Promise<boolean>;
}

/** What the app is shown of a run's steps. This is outside the script's limits, but the app can still kill the runner. */
function describeChanges(
  access: StateAccess,
  staging: Staging,
  storage: Storage | undefined,
  job: Job,
): DescribedChanges {
  const { policy, watch, dryRun } = job;
  const withDiff = job.diff || (job.hold && !dryRun);
  stopClock();
  return unmetered(access, () => {
    const sides = stagedSides(new Tree(policy.mounts, access.state.volumes, staging.slots.directory));
    const effect = netEffectOf(staging.steps, sides);
    const diff = withDiff ? diffOf(effect, sides, policy.limits.outputBytes) : undefined;
    return {
      changes: staging.changes,
      summary: summaryOf(effect, sides),
      diff,
      seen: followSeen(dryRun ? undefined : storage, effect, sides.tree),
      endFootprint: watch && beginFootprint(effect, sides.tree),
    };
  });
}

type Success = Outcome & { ok: true };

/** Does what the app has agreed to: holds the changes if the outcome has a `planId`, and otherwise commits them. */
function carryOut(
  access: StateAccess,
  session: Session,
  job: Job,
  outcome: Success,
  described: DescribedChanges,
  rootMarks: Staged["rootMarks"],
): Concluded {
  const { stagedChanges: staging, storage } = session;
  const { planId, calls } = outcome;
  const { changes, summary, seen, diff } = described;
  const name = receiptName(job);
  const result = { ...outcome, logs: session.logs!, sourceDigest: job.sourceDigest };
  const receipt = name === undefined ? undefined : { name, result };
  const { tenant, grantedAt: since } = job;
  const names = { tenant, filename: nameOf(job.program), meta: job.meta, diff };
  const files = staging && {
    ...names,
    staged: { ...staging.finish(planId !== undefined), changes, summary, ...seen, rootMarks },
    slots: staging.slots.directory.realPath,
  };
  if (planId === undefined)
    return commit(access, {
      tenant,
      since,
      files,
      storage,
      calls: { ...job.caller, calls, timeoutMs: job.policy.limits.timeoutMs },
      receipt,
    });
  const heldStorage = storage?.toHeld(job.policy.limits.storageBytes);
  return hold(
    access,
    { ...names, since, planId, files, storage: heldStorage, calls, caller: job.caller ?? {} },
    receipt,
  );
}

/** Gives the run's outcome, or `undefined` if the one that the app settled on at its verdict stands. */
export async function conclude(
  committer: Committer,
  session: Session,
  job: Job,
  outcome: Success,
): Promise<Outcome | undefined> {
  const { stagedChanges: staging, storage } = session;
  const described: DescribedChanges = staging ? describeChanges(committer, staging, storage, job) : noChanges();
  outcome.changes = described.changes;
  outcome.summary = described.summary;
  if (job.diff) outcome.diff = described.diff ?? "";

  if (job.dryRun || !session.hasEffects) {
    if (!job.isReviewed) return outcome;
    await committer.propose(outcome);
    return undefined;
  }

  const rootMarks = job.hold ? markRoots(session.workspace.view) : undefined;
  // Some file systems cannot remove a file that is open.
  session.workspace.release();
  if (job.hold) outcome.planId = newPlanId();
  if (!(await committer.propose(outcome))) return undefined;

  return unmetered(committer, () => {
    const { earlier, journal } = carryOut(committer, session, job, outcome, described, rootMarks);
    if (journal && described.endFootprint)
      send({ type: "footprint", footprint: described.endFootprint(journal.freshTree(), journal.ledger) });
    pruneAfterCommit(committer, job.tenant);
    for (const text of journal?.losses.warnings ?? []) session.log("warn", text, "fluentbox");
    return replay(earlier, job);
  });
}
