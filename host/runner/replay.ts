/** What comes before a script: finishing what a crash left, and finding an earlier run with the same key. */
import { earlierResult } from "../changes/history/earlier";
import type { Receipt } from "../changes/journal/receipts";
import { HalfChanged, hasPending, recover, type StateAccess } from "../changes/journal/recovery";
import { conflict } from "../changes/steps/failures";
import { quote } from "../common/api/errors";
import type { Ending } from "../common/api/types";
import type { Job } from "../common/protocol/jobs";
import { digest } from "../common/state/digest";
import { send } from "./channel";
import { stopClock } from "./loop";
import { unmetered } from "./tasks";

/** Looking takes as long as a small call. A commit looks again, so this only decides how soon a script that reads sees whole files. */
const LOOK_EVERY_MS = 1;
let nextLook = 0;

function isLookDue(): boolean {
  const now = performance.now();
  if (now < nextLook) return false;
  nextLook = now + LOOK_EVERY_MS;
  return true;
}

export const receiptName = ({ idempotencyKey, tenant, dryRun }: Job): string | undefined =>
  idempotencyKey === undefined || dryRun ? undefined : digest(tenant, idempotencyKey);

/** What a run gives in place of its own result, because an earlier run had its key. */
export function replay(earlier: Receipt | undefined, job: Job): Ending | undefined {
  if (!earlier?.ok) return earlier;
  const { sourceDigest, ...result } = earlier;
  if (sourceDigest === undefined || sourceDigest === job.sourceDigest) return { ...result, replayed: true };
  const id = result.changeId ?? result.planId;
  throw conflict(
    `The idempotencyKey ${quote(job.idempotencyKey!)} was used by a run with another source, which ${id ? `made ${id}` : "changed no file"}. Nothing was changed now. Give each script a key of its own.`,
  );
}

/**
 * Recovers any interrupted change to the job's trees, outside the job's deadline. It gives the result of an earlier run
 * with the same idempotency key, if there was one.
 */
export function recoverAndReplay(access: StateAccess, job: Job, keepWaiting: () => boolean): Ending | undefined {
  const name = receiptName(job);
  // A receipt is written just before its commit ends, so it is believed only if it is there after the recovery too.
  const hadReceipt = name !== undefined && earlierResult(access, name) !== undefined;
  if ((name !== undefined || isLookDue()) && hasPending(access.state)) {
    nextLook = 0;
    stopClock();
    const roots = job.policy.mounts.map(({ source }) => source);
    try {
      unmetered(access, () => recover(access, roots, { keepWaiting }));
    } catch (error) {
      // The run may read what is there. Its commit, if it has one, tries the recovery again.
      if (!(error instanceof HalfChanged) || name !== undefined) throw error;
      send({ type: "log", log: { level: "warn", text: error.message } });
    }
  } else if (!hadReceipt) return undefined;
  return name === undefined ? undefined : replay(earlierResult(access, name), job);
}
