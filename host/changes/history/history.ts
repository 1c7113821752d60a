/** Listing what can be undone. */
import { join } from "node:path";
import { FluentboxError, quote } from "../../common/errors";
import { CHANGE_ID } from "../../common/ids";
import type { Listing } from "../../common/messages";
import type { StateLocation } from "../../common/state-location";
import type { Change, HistoryEntry } from "../../common/types";
import { namesIn, readIfPresent } from "../../state/files";
import { readSummary, type Summary } from "../journal/journal";
import { pageOf } from "./pages";

/** Newest first. */
export const changeIds = ({ directory }: StateLocation, shelf: "history" | "undone"): string[] =>
  namesIn(join(directory, shelf))
    .filter((name) => CHANGE_ID.test(name))
    .sort()
    .reverse();

/** Another tenant's is no more there than one that never was. */
export function findChange(
  state: StateLocation,
  changeId: string,
  tenant: string | undefined,
  purpose: "undo" | "show",
): { directory: string; summary: Summary } {
  const directory = join(state.directory, "history", changeId);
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

export function history(state: StateLocation, listing: Listing): Iterable<HistoryEntry> {
  return pageOf(changeIds(state, "history"), listing, (changeId) => {
    const directory = join(state.directory, "history", changeId);
    const summary = readSummary(directory, changeId);
    if (!summary || summary.tenant !== (listing.tenant ?? summary.tenant)) return undefined;
    const { time, tenant, filename } = summary;
    return { changeId, time: new Date(time), tenant, filename, changes: changesIn(directory) };
  });
}
