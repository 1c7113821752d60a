/** Commits what a run has changed, at its end or when its plan is applied: its files, its storage and its calls. */
import { randomUUID } from "node:crypto";
import type { Key } from "../../common/state/records";
import { attempt } from "../../common/system/attempt";
import type { Write } from "../../state/state";
import type { StateAccess } from "../journal/access";
import { type CallsToStore, callsWrite } from "./calls";
import { completeSeen } from "./seen";
import { type Transaction, type Concluded, transact } from "./transaction";
import type { Storage } from "../../state/storage";

export interface Changes extends Pick<Transaction, "tenant" | "since" | "files" | "receipt"> {
  storage: Storage | undefined;
  calls: CallsToStore;
  /** The plan that is being applied. It goes with the commit. */
  plan?: Key;
}

export function commit(access: StateAccess, { storage, calls, plan, ...transaction }: Changes): Concluded {
  const { tenant, files, receipt } = transaction;
  const commitId = randomUUID();
  const changed = storage?.isChanged ? storage : undefined;
  function writes(): Write[] {
    const all = changed?.writes(commitId) ?? [];
    if (calls.calls.length > 0) all.push(callsWrite(access, { ...calls, tenant, receipt: receipt?.name }));
    if (plan) all.push({ op: "delete", key: plan });
    return all;
  }
  const witness = changed && { key: changed.key, proof: commitId };
  const concluded = transact(access, { ...transaction, calls: calls.calls.at(0)?.id, writes, witness });
  const { journal } = concluded;
  const followed = files?.staged.followed;
  if (journal && followed?.length) attempt(() => completeSeen(storage!, followed, journal.freshTree()));
  return concluded;
}
