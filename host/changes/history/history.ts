/** Listing what can be undone. */
import { join } from "node:path";
import { FluentboxError, quote } from "../../common/errors";
import { CHANGE_ID } from "../../common/ids";
import type { Listing } from "../../common/messages";
import type { RealPath } from "../../common/real-paths";
import type { Change, HistoryEntry } from "../../common/types";
import type { StateDirectory } from "../../state/directory";
import { namesIn, readIfPresent } from "../../state/files";
import { readSummary, type Summary } from "../journal/journal";
import { pageOf } from "./pages";

/** Newest first. */
export const changeIds = (state: StateDirectory, shelf: "history" | "undone"): string[] =>
  namesIn(state.pathOf(shelf))
    .filter((name) => CHANGE_ID.test(name))
    .sort()
    .reverse();

/** Another tenant's is no more there than one that never was. */
export function findChange(
  state: StateDirectory,
  changeId: string,
  tenant: string | undefined,
  purpose: "undo" | "show",
): { directory: RealPath; summary: Summary } {
  const directory = state.pathOf("history", changeId);
  const summary = CHANGE_ID.test(changeId) ? readSummary(directory, changeId) : undefined;
  if (summary && summary.tenant === (tenant ?? summary.tenant)) return { directory, summary };
  throw new FluentboxError(
    "NOT_FOUND",
    `There is no change ${quote(changeId)} to ${purpose}. It may have been undone or pruned: the history lists those that are left.`,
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

export function history(state: StateDirectory, listing: Listing): Iterable<HistoryEntry> {
  return pageOf(changeIds(state, "history"), listing, (changeId) => {
    const directory = state.pathOf("history", changeId);
    const summary = readSummary(directory, changeId);
    if (!summary || summary.tenant !== (listing.tenant ?? summary.tenant)) return undefined;
    const { time, tenant, filename } = summary;
    return { changeId, time: new Date(time), tenant, filename, changes: changesIn(directory) };
  });
}
