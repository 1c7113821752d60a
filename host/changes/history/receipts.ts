/** Reads a receipt of any version as one of today's. */
import { emptyUsage } from "../../common/api/limits";
import { parseTagged } from "../../common/data/tagged-json";
import type { State } from "../../state/state";
import { parseStored } from "../../state/files";
import { summaryOfList } from "../diff/summary";
import { type Receipt, RECEIPT_VERSION } from "../journal/receipts";
import { changeSummaryOf } from "./history";
import { type Key, keyBeside } from "../../common/state/records";
import { adoptReceipt } from "./unowned";

type Success = Receipt & { ok: true };

/** The first release stored no calls and no summary, and fewer measures of usage. */
function upgrade(state: State, key: Key, stored: Omit<Success, "calls" | "summary"> & Partial<Success>): Success {
  const { changeId, changes, calls = [], usage } = stored;
  const journal = !stored.summary && changeId ? state.get(keyBeside(key, "history", changeId)) : undefined;
  const summary = journal ? changeSummaryOf(state, journal) : (stored.summary ?? summaryOfList(changes));
  return { ...stored, calls, summary, usage: { ...emptyUsage(), ...usage } };
}

export function readReceipt(state: State, key: Key): Receipt | undefined {
  const text = (state.get(key) ?? adoptReceipt(state, key))?.read();
  if (text === undefined) return undefined;
  const { result } = parseStored<{ result: Receipt }>(text, "The receipt of this run", RECEIPT_VERSION, parseTagged);
  return result.ok ? upgrade(state, key, result) : result;
}
