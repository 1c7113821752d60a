/** How the history and the waiting plans are listed: a page at a time, newest first. */
import { hasCode } from "../../common/api/errors";
import { CHANGE_ID, PLAN_ID } from "../../common/api/ids";
import type { Listing } from "../../common/protocol/tasks";
import type { State } from "../../state/state";
import { namesIn } from "../../state/files";

/** The ids of the changes or plans on a shelf, newest first. */
export const idsOn = (state: State, shelf: "history" | "undone" | "plans"): string[] =>
  namesIn(state.pathOf(shelf))
    .filter((name) => (shelf === "plans" ? PLAN_ID : CHANGE_ID).test(name))
    .sort()
    .reverse();

/** A plan or a journal that this release cannot read is passed over. Applying or undoing it says why. */
export function unlessUnreadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (hasCode(error, "IO_ERROR")) return undefined;
    throw error;
  }
}

/**
 * The entries of one page. `ids` are newest first, and an id sorts by its time, so no entry before or after the page is
 * read. `entryOf` gives `undefined` for one that is not to be listed.
 */
export function* pageOf<Entry>(
  ids: string[],
  { limit = Infinity, before, only }: Listing,
  entryOf: (id: string) => Entry | undefined,
): Generator<Entry> {
  let count = 0;
  for (const id of ids) {
    if (count >= limit) return;
    const isWanted = (before === undefined || id < before) && id === (only ?? id);
    const entry = isWanted ? unlessUnreadable(() => entryOf(id)) : undefined;
    if (!entry) continue;
    count++;
    yield entry;
  }
}
