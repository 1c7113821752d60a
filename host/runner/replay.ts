/** What comes before a script: finishing what a crash left, and finding an earlier run with the same key. */
import { cutNotice, earlierResult } from "../changes/history/earlier";
import type { Receipt } from "../changes/journal/receipts";
import { HalfChanged, recover } from "../changes/journal/recovery";
import { isMigrationDue, migrate } from "../changes/retention/migration";
import { conflict } from "../changes/steps/failures";
import { quote } from "../common/api/errors";
import type { Ending } from "../common/api/types";
import type { Job } from "../common/protocol/jobs";
import { digest } from "../common/state/digest";
import { keyOf } from "../common/state/records";
import { send } from "./channel";
import { stopClock } from "./loop";
import { unmetered } from "./tasks";
import type { StateAccess } from "../changes/journal/access";
import type { State } from "../state/state";

/** Looking takes as long as a small call, or in a database as a query. A commit looks again, so this only decides how soon a script that reads sees whole files. */
const LOOK_EVERY_MS = 1;
/** In stores that join the state's transactions, only a change that also has other mounts is ever pending. */
const LOOK_AT_JOINED_EVERY_MS = 50;
let lookedAt = -Infinity;
let isMigrated = false;

function isLookDue(state: State, roots: string[]): boolean {
  const now = performance.now();
  if (now < lookedAt + (state.joins(roots) ? LOOK_AT_JOINED_EVERY_MS : LOOK_EVERY_MS)) return false;
  lookedAt = now;
  return true;
}

export const receiptName = ({ idempotencyKey, tenant, dryRun }: Job): string | undefined =>
  idempotencyKey === undefined || dryRun ? undefined : digest(tenant, idempotencyKey);

/** What a run gives in place of its own result, because an earlier run had its key. */
export function replay(earlier: Receipt | undefined, job: Job): Ending | undefined {
  if (!earlier?.ok) return earlier;
  const { sourceDigest, isCut, ...result } = earlier;
  const id = result.changeId ?? result.planId;
  const isSameSource = sourceDigest === undefined || sourceDigest === job.sourceDigest;
  if (isSameSource && isCut) throw cutNotice(id);
  if (isSameSource) return { ...result, replayed: true };
  throw conflict(
    `The idempotencyKey ${quote(job.idempotencyKey!)} was used by a run with another source, which ${id ? `made ${id}` : "changed no file"}. Nothing was changed now. Give each script a key of its own.`,
  );
}

/** Does work on the state outside the job's deadline. */
function aside<T>(access: StateAccess, work: () => T): T {
  stopClock();
  return unmetered(access, work);
}

export function replayIfKeyed(access: StateAccess, job: Job): Ending | undefined {
  const name = receiptName(job);
  if (name === undefined) return undefined;
  return replay(
    aside(access, () => earlierResult(access.state, keyOf(job.tenant, "receipts", name))),
    job,
  );
}

/** Recovers any interrupted change to the job's trees. It gives the result of an earlier run with the same idempotency key, if there was one. */
export function recoverAndReplay(access: StateAccess, job: Job, keepWaiting: () => boolean): Ending | undefined {
  const { state } = access;
  const isKeyed = receiptName(job) !== undefined;
  const roots = job.policy.mounts.map(({ source }) => source);
  const isLooking = isKeyed || isLookDue(state, roots);
  // A script that uses no state runs whatever is wrong with that.
  const usesState = isKeyed || job.storage !== undefined || (roots.length > 0 && (isLooking || !isMigrated));
  if (usesState && isMigrationDue(state)) aside(access, () => migrate(access));
  isMigrated ||= usesState;
  const mayFind = (): boolean => (state.isRemote ? roots.length > 0 : [...state.list({ kind: "pending" })].length > 0);
  if (isLooking && mayFind()) {
    if (!state.joins(roots)) lookedAt = -Infinity;
    try {
      aside(access, () => recover(access, roots, { keepWaiting }));
    } catch (error) {
      // The run may read what is there. Its commit, if it has one, tries the recovery again.
      if (!(error instanceof HalfChanged) || isKeyed) throw error;
      send({ type: "log", log: { level: "warn", text: error.message, from: "fluentbox" } });
    }
  }
  return replayIfKeyed(access, job);
}
