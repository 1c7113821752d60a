/**
 * Receipts from before version 1.2 do not name their tenant, and their names are digests. Those that the migration cannot place wait in
 * the folder `unowned`, with the marks of their calls, until their key is repeated or they expire.
 */

import { hasCode } from "../../common/api/errors";
import { parseTagged } from "../../common/data/tagged-json";
import { markOfCall } from "../../common/protocol/stored-calls";
import { type Key, keyBeside } from "../../common/state/records";
import { attempt } from "../../common/system/attempt";
import { readIfPresent, exists, moveUnsynced, modifiedAt } from "../../state/files";
import type { State, Stored } from "../../state/state";
import { undoneMark, RECEIPT_LIFE_MS } from "../journal/receipts";

export const UNOWNED = "unowned";

/** What is stored in a receipt of any version, as far as it tells whose it is and what belongs with it. */
export interface Glanced {
  tenant?: string;
  commitId?: string;
  result?: {
    value?: unknown;
    changeId?: string;
    planId?: string;
    calls?: { id: string }[];
    usage?: { wallMs: number };
  };
}

export const glanceAt = (path: string): Glanced => attempt(() => parseTagged(readIfPresent(path)!) as Glanced) ?? {};

/** Moves a receipt from a folder of the old layout to its tenant's. Its marks go first, so that this can be repeated. */
export function moveReceipt(state: State, folder: string, key: Key): void {
  const { changeId = "", calls = [] } = glanceAt(state.pathOf(folder, key.id)).result ?? {};
  const marks = [undoneMark(changeId), ...calls.map(({ id }) => markOfCall(id))].map((id) =>
    keyBeside(key, "marks", id),
  );
  for (const each of [...marks, key]) {
    try {
      if (exists(state.pathOf(folder, each.id))) moveUnsynced(state.pathOf(folder, each.id), state.folderFor(each));
    } catch (error) {
      if (!hasCode(error, "ENOENT")) throw error;
    }
  }
}

/** Whoever asks for a receipt by its name has shown whose it is. */
export function adoptReceipt(state: State, key: Key): Stored | undefined {
  if (state.isRemote || !exists(state.pathOf(UNOWNED))) return undefined;
  moveReceipt(state, UNOWNED, key);
  return state.get(key);
}

export function expireUnowned(state: State): void {
  const folder = state.pathOf(UNOWNED);
  // Nothing in it was written after the folder last changed.
  if (!state.isRemote && Date.now() - (modifiedAt(folder) ?? Infinity) > RECEIPT_LIFE_MS) state.discardFolder(folder);
}
