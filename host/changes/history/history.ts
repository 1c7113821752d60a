/** What can be undone: finding a change, listing them, and showing one. */
import { CHANGE_ID } from "../../common/api/ids";
import type { Change, ChangeSummary, HistoryEntry } from "../../common/api/types";
import type { Listing } from "../../common/protocol/tasks";
import { ofTenant } from "../../common/state/records";
import { attempt } from "../../common/system/attempt";
import type { State, Stored } from "../../state/state";
import { diffOf } from "../diff/diff";
import { summaryOf, summaryOfList } from "../diff/summary";
import { JOURNAL_VERSION, noSuchChange, readSummary, type JournalSummary } from "../journal/journal";
import { requireReach } from "../journal/recovery";
import { committedEffect } from "./committed-sides";
import { pageOf } from "./pages";
import type { StateAccess } from "../journal/access";
import { refuseIfLeftBehind } from "../../state/left-behind";

/** Throws `NOT_FOUND` alike for another tenant's change and for one that does not exist. */
export function findChange(
  state: State,
  changeId: string,
  tenant: string | undefined,
  purpose: "undo" | "show",
): { stored: Stored; summary: JournalSummary } {
  if (!CHANGE_ID.test(changeId)) throw noSuchChange(changeId, purpose);
  const stored = state.find("history", changeId, ofTenant(tenant).tenantId);
  if (!stored)
    refuseIfLeftBehind(
      state,
      `history/${changeId}/summary.json`,
      `The journal of the change ${changeId}`,
      JOURNAL_VERSION,
    );
  const summary = readSummary(stored);
  if (!stored || !summary) throw noSuchChange(changeId, purpose);
  return { stored, summary };
}

/** Version 1 did not sync this list. A change can be undone without it. */
function changesIn(stored: Stored): Change[] {
  try {
    return JSON.parse(stored.read("changes.json") ?? "");
  } catch (error) {
    if (error instanceof SyntaxError) return [];
    throw error;
  }
}

/** A journal from before format 1.2 has no stored summary of its effect, so that is worked out from its steps. */
export function changeSummaryOf(state: State, stored: Stored): ChangeSummary {
  const text = stored.read("effect.json");
  // A change whose steps are damaged is still listed. Undoing it says what is wrong.
  return (
    attempt(() => JSON.parse(text!)) ??
    attempt(() => summaryOf(...committedEffect(state, stored, readSummary(stored)!))) ??
    summaryOfList(changesIn(stored))
  );
}

/** The diff that was made for the run, or else a new one. */
export function committedDiff(
  access: StateAccess,
  changeId: string,
  tenant: string | undefined,
  outputBytes: number,
): string {
  const { stored, summary } = findChange(access.state, changeId, tenant, "show");
  const diff = stored.read("diff");
  if (diff !== undefined) return diff;
  requireReach(access, summary.roots, `The change ${changeId}`);
  return diffOf(...committedEffect(access.state, stored, summary), outputBytes);
}

export function history(state: State, listing: Listing): Iterable<HistoryEntry> {
  return pageOf(state, "history", listing, (stored) => {
    const summary = readSummary(stored);
    if (!summary) return undefined;
    const { changeId, time, tenant, filename, meta } = summary;
    return {
      changeId,
      time: new Date(time),
      tenant,
      filename,
      ...(meta !== undefined && { meta }),
      changes: changesIn(stored),
      summary: changeSummaryOf(state, stored),
    };
  });
}
