/** How the history and the waiting plans are listed: a page at a time, newest first. */
import { CHANGE_ID, PLAN_ID } from "../../common/api/ids";
import type { Listing } from "../../common/protocol/tasks";
import { ofTenant } from "../../common/state/records";
import { unlessUnreadable } from "../../state/files";
import type { State, Stored } from "../../state/state";

/** The entries of one page. An id sorts by its time. `entryOf` gives `undefined` for a record that is not to be listed. */
export function* pageOf<Entry>(
  state: State,
  kind: "history" | "plans",
  { tenant, limit = Infinity, before, only }: Listing,
  entryOf: (stored: Stored) => Entry | undefined,
): Generator<Entry> {
  const ids = only === undefined ? undefined : [only];
  const form = kind === "plans" ? PLAN_ID : CHANGE_ID;
  if (limit === 0 || (only !== undefined && !form.test(only))) return;
  let count = 0;
  for (const stored of state.list({ ...ofTenant(tenant), kind, ids, before, withTexts: true })) {
    const entry = form.test(stored.id) ? unlessUnreadable(() => entryOf(stored)) : undefined;
    if (!entry) continue;
    yield entry;
    if (++count >= limit) return;
  }
}
