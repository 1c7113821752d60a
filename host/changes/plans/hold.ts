/** Storing what a run has staged, in place of committing it. */
import type { Caller } from "../../common/protocol/stored-calls";
import type { RecordedCall, Retention } from "../../common/api/types";
import { stringifyTagged } from "../../common/data/tagged-json";
import { attempt } from "../../common/system/attempt";
import { SyncGroup } from "../../disk/sync";
import { closing, type Directory } from "../../disk/volume";
import type { HeldStorage } from "../../state/storage";
import type { StagedFiles } from "../commit/files";
import { type Transaction, type Concluded, transact } from "../commit/transaction";
import { PLAN_VERSION, type PlanSummary } from "./store";
import { keyOf } from "../../common/state/records";
import { DAY_MS } from "../../common/system/clock";
import { removeTree } from "../../state/files";
import type { Write } from "../../state/state";
import type { StateAccess } from "../journal/access";

const LATEST_TIME = 8.64e15;

function syncSlots(holder: Directory): void {
  closing(new SyncGroup(), (synced) => {
    for (const { name, kind } of holder.list()) if (kind === "file") synced.add(holder.open(name));
    synced.sync();
  });
}

export interface Held {
  planId: string;
  tenant: string;
  since: number;
  filename: string;
  meta: unknown;
  caller: Caller;
  diff: string | undefined;
  files: StagedFiles | undefined;
  storage: HeldStorage | undefined;
  calls: RecordedCall[];
}

function summaryOf({ planId, tenant, filename, meta, caller }: Held, retention: Retention): PlanSummary {
  const { maxAgeMs = DAY_MS, planAgeMs = Math.min(DAY_MS, maxAgeMs) } = retention;
  const now = Date.now();
  const time = new Date(now).toISOString();
  const expires = new Date(Math.min(now + planAgeMs, LATEST_TIME)).toISOString();
  return { formatVersion: PLAN_VERSION, planId, time, expires, tenant, filename, meta, caller };
}

/** A plan is made of the run's directory of slots. */
export function hold(access: StateAccess, held: Held, receipt: Transaction["receipt"]): Concluded {
  const { state, retention } = access;
  const { planId, tenant, since, files, storage, calls, diff = "" } = held;
  const folder = files?.slots ?? state.makeStaging().realPath;
  const trees = files?.staged.roots ?? [];
  const lastsHere = state.keepsHere(trees);
  try {
    if (lastsHere) syncSlots(state.open(folder));
    // Another machine has its own copy of a disk that was only read.
    const staged = lastsHere ? files?.staged : files && { ...files.staged, rootMarks: undefined };
    const texts = {
      "plan.json": JSON.stringify(summaryOf(held, retention)),
      "body.json": JSON.stringify({ formatVersion: PLAN_VERSION, staged, storage, calls: stringifyTagged(calls) }),
      diff,
    };
    const key = keyOf(tenant, "plans", planId);
    const writes = (): Write[] => [{ op: "shelve", key, folder, texts, trees }];
    return transact(access, { tenant, since, receipt, writes, witness: { key } });
  } finally {
    if (!files) attempt(() => removeTree(folder));
  }
}
