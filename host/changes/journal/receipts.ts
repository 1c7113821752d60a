/** What a run with an idempotency key answered, kept so that a repeat of it commits nothing. */
import type { Ending } from "../../common/api/types";
import { stringifyTagged } from "../../common/data/tagged-json";
import { keyOf, type Key, keyBeside } from "../../common/state/records";
import { attempt } from "../../common/system/attempt";
import { DAY_MS } from "../../common/system/clock";
import type { State } from "../../state/state";

export const RECEIPT_LIFE_MS = DAY_MS;
/** Version 1.1 has `sourceDigest`, 1.2 has `tenant`, and 1.3 has `isCut`. */
export const RECEIPT_VERSION = 1.3;

/** A run's result, and the digest of the source that gave it. A plan's receipt has no digest. One that `isCut` has little but its ids. */
export type Receipt = Ending & { sourceDigest?: string; isCut?: true };

export const receiptText = (result: Receipt, tenant: string | undefined, commitId?: string): string =>
  stringifyTagged({ formatVersion: RECEIPT_VERSION, tenant, result, ...(commitId && { commitId }) });

export const undoneMark = (changeId: string): string => `undone-${changeId}`;

/** What an undo removed may be pruned while the change's receipt still answers. This mark lasts as long as a receipt does. */
export function markUndone(state: State, tenant: string, changeId: string, since: number): void {
  // An undo must work on a full disk too.
  attempt(() =>
    state.commit({ writes: [{ op: "put", key: keyOf(tenant, "marks", undoneMark(changeId)), text: "" }], since }),
  );
}

/** `receipt` is the one that names the change. */
export function isUndone(state: State, receipt: Key, changeId: string | undefined): boolean {
  if (changeId === undefined) return false;
  const keys = [keyBeside(receipt, "undone", changeId), keyBeside(receipt, "marks", undoneMark(changeId))];
  return keys.some((key) => state.get(key));
}
