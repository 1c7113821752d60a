/** What can be undone: finding a change, listing them, and showing one. */
import { join } from "node:path";
import { FluentboxError, OTHER_TENANT_ADVICE, quote } from "../../common/api/errors";
import { CHANGE_ID } from "../../common/api/ids";
import type { Change, ChangeSummary, HistoryEntry } from "../../common/api/types";
import type { RealPath } from "../../common/paths/real-paths";
import type { Listing } from "../../common/protocol/tasks";
import { attempt } from "../../common/system/attempt";
import type { State } from "../../state/state";
import { readIfPresent } from "../../state/files";
import { diffOf } from "../diff/diff";
import { summaryOf, summaryOfList } from "../diff/summary";
import { readSummary, type JournalSummary } from "../journal/journal";
import { requireReach, type StateAccess } from "../journal/recovery";
import { committedEffect } from "./committed-sides";
import { idsOn, pageOf, unlessUnreadable } from "./pages";

/** Throws `NOT_FOUND` alike for another tenant's change and for one that does not exist. */
export function findChange(
  state: State,
  changeId: string,
  tenant: string | undefined,
  purpose: "undo" | "show",
): { directory: RealPath; summary: JournalSummary } {
  const directory = state.pathOf("history", changeId);
  const summary = CHANGE_ID.test(changeId) ? readSummary(directory, changeId) : undefined;
  if (summary && summary.tenant === (tenant ?? summary.tenant)) return { directory, summary };
  throw new FluentboxError(
    "NOT_FOUND",
    `There is no change ${quote(changeId)} to ${purpose}. It may have been undone or pruned: the history lists those that are left. ${OTHER_TENANT_ADVICE}`,
  );
}

/** Version 1 did not sync this list. A change can be undone without it. */
function changesIn(directory: string): Change[] {
  try {
    return JSON.parse(readIfPresent(join(directory, "changes.json")) ?? "");
  } catch (error) {
    if (error instanceof SyntaxError) return [];
    throw error;
  }
}

/** A journal from before format 1.2 has no stored summary of its effect, so that is worked out from its steps. */
export function changeSummaryOf(state: State, journal: JournalSummary): ChangeSummary {
  const stored = attempt(() => JSON.parse(readIfPresent(state.pathOf("history", journal.changeId, "effect.json"))!));
  // A change whose steps are damaged is still listed. Undoing it says what is wrong.
  return (
    stored ??
    unlessUnreadable(() => summaryOf(...committedEffect(state, journal))) ??
    summaryOfList(changesIn(state.pathOf("history", journal.changeId)))
  );
}

/** The diff that was made for the run, or else a new one. */
export function committedDiff(
  access: StateAccess,
  changeId: string,
  tenant: string | undefined,
  outputBytes: number,
): string {
  const { directory, summary } = findChange(access.state, changeId, tenant, "show");
  const stored = readIfPresent(join(directory, "diff"));
  if (stored !== undefined) return stored;
  requireReach(access, summary.roots, `The change ${changeId}`);
  return diffOf(...committedEffect(access.state, summary), outputBytes);
}

export function history(state: State, listing: Listing): Iterable<HistoryEntry> {
  return pageOf(idsOn(state, "history"), listing, (changeId) => {
    const directory = state.pathOf("history", changeId);
    const summary = readSummary(directory, changeId);
    if (!summary || summary.tenant !== (listing.tenant ?? summary.tenant)) return undefined;
    const { time, tenant, filename, meta } = summary;
    return {
      changeId,
      time: new Date(time),
      tenant,
      filename,
      ...(meta !== undefined && { meta }),
      changes: changesIn(directory),
      summary: changeSummaryOf(state, summary),
    };
  });
}
