/** What a run with an idempotency key answered, kept so that a repeat of it commits nothing. */
import type { Ending } from "../../common/api/types";
import { stringifyTagged } from "../../common/data/tagged-json";
import { attempt } from "../../common/system/attempt";
import type { State } from "../../state/state";
import { exists, writeAllDurably } from "../../state/files";

export const RECEIPT_LIFE_MS = 86_400_000;

/** Version 1.1 has `sourceDigest`, and 1.2 has `tenant`. */
export const RECEIPT_VERSION = 1.2;

/** A run's result, and the digest of the source that gave it. A plan's receipt has no digest. */
export type Receipt = Ending & { sourceDigest?: string };

export const receiptPath = (state: State, name: string): string => state.pathOf("receipts", name);

export const receiptText = (result: Receipt, tenant: string, commitId?: string): string =>
  stringifyTagged({ formatVersion: RECEIPT_VERSION, tenant, result, ...(commitId && { commitId }) });

export const undoneMark = (changeId: string): string => `undone-${changeId}`;

/** What an undo removed may be pruned while the change's receipt still answers. This mark lasts as long as a receipt does. */
export function markUndone(state: State, changeId: string): void {
  // An undo must work on a full disk too.
  attempt(() => writeAllDurably(state.pathOf("receipts"), { [undoneMark(changeId)]: "" }));
}

export const isUndone = (state: State, changeId: string | undefined): boolean =>
  changeId !== undefined &&
  (exists(state.pathOf("undone", changeId)) || exists(receiptPath(state, undoneMark(changeId))));
