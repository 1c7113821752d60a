/** Reads a receipt of any version as one of today's. */
import { emptyUsage } from "../../common/api/limits";
import { parseTagged } from "../../common/data/tagged-json";
import type { State } from "../../state/state";
import { readIfPresent, parseStored } from "../../state/files";
import { summaryOfList } from "../diff/summary";
import { readSummary } from "../journal/journal";
import { type Receipt, receiptPath, RECEIPT_VERSION } from "../journal/receipts";
import { changeSummaryOf } from "./history";

type Success = Receipt & { ok: true };

/** The first release stored no calls and no summary, and fewer measures of usage. */
function upgrade(state: State, stored: Omit<Success, "calls" | "summary"> & Partial<Success>): Success {
  const { changeId, changes, calls = [], usage } = stored;
  const journal = !stored.summary && changeId && readSummary(state.pathOf("history", changeId), changeId);
  const summary = journal ? changeSummaryOf(state, journal) : (stored.summary ?? summaryOfList(changes));
  return { ...stored, calls, summary, usage: { ...emptyUsage(), ...usage } };
}

/** A receipt can be believed only while no commit is pending in the run's trees. */
export function readReceipt(state: State, name: string): Receipt | undefined {
  const text = readIfPresent(receiptPath(state, name));
  if (text === undefined) return undefined;
  const { result } = parseStored<{ result: Receipt }>(text, "The receipt of this run", RECEIPT_VERSION, parseTagged);
  return result.ok ? upgrade(state, result) : result;
}
