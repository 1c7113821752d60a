/** What `history` and `plans` share. */
import type { Command } from "commander";
import { STREAMING, type Streamed } from "../app/private-options";
import { escapeLine } from "../common/escape";
import type { Change, ListOptions, RecordedCall } from "../common/types";
import { formatCalls, formatChanges } from "./changes";
import { tenantFrom, wholeNumber, type StateFlags } from "./flags";
import { formatJson } from "./format";
import { print, tell } from "./terminal";

export type ListFlags = StateFlags & Pick<ListOptions, "limit" | "before">;

export const withListFlags = (command: Command): Command =>
  command
    .option("--limit <COUNT>", "list at most this many", wholeNumber)
    .option("--before <ID>", "list only those older than this one");

/** Prints each entry as it comes, and keeps none. */
export async function showListing<Entry extends { changes: Change[]; calls?: RecordedCall[] }>(
  list: (options: ListOptions & Streamed<Entry>) => Promise<Entry[]>,
  flags: ListFlags,
  lineOf: (entry: Entry) => string,
  ifNone: string,
): Promise<void> {
  const { limit, before, json, all } = flags;
  const page = { ...tenantFrom(flags), limit, before };
  if (json) return print(formatJson(await list(page)));
  let count = 0;
  function each(entry: Entry): void {
    count++;
    print(escapeLine(lineOf(entry)));
    if (all && entry.changes.length > 0) print(formatChanges(entry.changes, true));
    if (all && entry.calls?.length) print(formatCalls(entry.calls, true));
  }
  await list({ ...page, [STREAMING]: { each } });
  if (count === 0 && limit !== 0) tell(before === undefined ? ifNone : "There is none that is older.");
}
