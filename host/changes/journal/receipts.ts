/** What a run with an idempotency key answered, kept so that a repeat of it commits nothing. */
import { attempt } from "../../common/attempt";
import { parseTagged, stringifyTagged } from "../../common/tagged-json";
import type { Ending } from "../../common/types";
import type { StateDirectory } from "../../state/directory";
import { exists, moveDurably, parseStored, readIfPresent, writeAllDurably } from "../../state/files";

export const RECEIPT_LIFE_MS = 86_400_000;

/** Version 1.1 has `sourceDigest`. */
const RECEIPT_VERSION = 1.1;

/** A run's result, and the digest of the source that gave it. A plan's receipt has no digest. */
export type Receipt = Ending & { sourceDigest?: string };

export const receiptPath = (state: StateDirectory, name: string): string => state.pathOf("receipts", name);

export const receiptText = (result: Receipt, commitId?: string): string =>
  stringifyTagged({ formatVersion: RECEIPT_VERSION, result, ...(commitId && { commitId }) });

/** A receipt can be believed only while no commit is pending in the run's trees. */
export function readReceipt(state: StateDirectory, name: string): Receipt | undefined {
  const text = readIfPresent(receiptPath(state, name));
  return text === undefined
    ? undefined
    : parseStored<{ result: Receipt }>(text, "The receipt of this run", RECEIPT_VERSION, parseTagged).result;
}

/**
 * Writes the receipt of a run that has no journal to carry it. `commitId` ties the receipt to a storage that it
 * commits.
 */
export function writeReceipt(state: StateDirectory, name: string, result: Receipt, commitId?: string): void {
  writeAllDurably(state.pathOf("receipts"), { [`${name}.new`]: receiptText(result, commitId) });
  moveDurably(receiptPath(state, `${name}.new`), receiptPath(state, name));
}

const undoneMark = (changeId: string): string => `undone-${changeId}`;

/** What an undo removed may be pruned while the change's receipt still answers. This mark lasts as long as a receipt does. */
export function markUndone(state: StateDirectory, changeId: string): void {
  // An undo must work on a full disk too.
  attempt(() => writeAllDurably(state.pathOf("receipts"), { [undoneMark(changeId)]: "" }));
}

export const isUndone = (state: StateDirectory, changeId: string | undefined): boolean =>
  changeId !== undefined &&
  (exists(state.pathOf("undone", changeId)) || exists(receiptPath(state, undoneMark(changeId))));
