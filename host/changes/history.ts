/** Listing what can be undone, and clearing out what is no longer needed. */
import fs from "node:fs";
import { join } from "node:path";
import { hasCode } from "../common/errors";
import type { StateLocation } from "../common/state-location";
import type { HistoryEntry, Retention } from "../common/types";
import { moveInto, namesIn, readIfPresent } from "../state/files";
import { isOwnerAlive } from "../state/owner";
import { CHANGE_ID, readSummary } from "./journal";
import { RECEIPT_LIFE_MS } from "./receipts";
import { scratchName } from "./slots";

const DAY_MS = 86_400_000;

/** Newest first. */
const changeIds = ({ directory }: StateLocation, shelf: "history" | "undone"): string[] =>
  namesIn(join(directory, shelf))
    .filter((name) => CHANGE_ID.test(name))
    .sort()
    .reverse();

/** Newest first. A journal that this release cannot read is left out; undoing it says why. */
export function history(state: StateLocation): HistoryEntry[] {
  const entries = changeIds(state, "history").flatMap((changeId) => {
    const directory = join(state.directory, "history", changeId);
    try {
      const summary = readSummary(directory, changeId);
      const changes = readIfPresent(join(directory, "changes.json"));
      if (!summary || changes === undefined) return [];
      return {
        changeId,
        time: new Date(summary.time),
        tenant: summary.tenant,
        filename: summary.filename,
        changes: JSON.parse(changes),
      };
    } catch (error) {
      if (hasCode(error, "IO_ERROR") || error instanceof SyntaxError) return [];
      throw error;
    }
  });
  return entries.sort((a, b) => b.time.getTime() - a.time.getTime());
}

const timeOf = (changeId: string): number =>
  Date.parse(changeId.replace(/^(....)(..)(..)-(..)(..)(..)(...).*/, "$1-$2-$3T$4:$5:$6.$7Z"));

/** False if another process has just taken it. */
function remove({ directory }: StateLocation, shelf: string, changeId: string): boolean {
  const scratch = join(directory, "staging", scratchName());
  try {
    moveInto(join(directory, shelf, changeId), scratch);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return false;
    throw error;
  }
  fs.rmSync(scratch, { recursive: true, force: true });
  return true;
}

/** Gives the ids of the changes that can no longer be undone. */
export function prune(state: StateLocation, { maxAgeMs = 30 * DAY_MS, maxEntries = Infinity }: Retention): string[] {
  const now = Date.now();
  for (const name of namesIn(join(state.directory, "receipts"))) {
    const path = join(state.directory, "receipts", name);
    if (now - (fs.statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? now) > RECEIPT_LIFE_MS)
      fs.rmSync(path, { force: true });
  }
  const clear = (shelf: "history" | "undone"): string[] =>
    changeIds(state, shelf).filter(
      (changeId, index) =>
        (index >= maxEntries || now - timeOf(changeId) >= maxAgeMs) && remove(state, shelf, changeId),
    );
  clear("undone");
  return clear("history");
}

/** Removes what runners that have died had staged. Another machine's is given a day. */
export function sweepStaging({ directory }: StateLocation): void {
  for (const name of namesIn(join(directory, "staging"))) {
    const path = join(directory, "staging", name);
    if (!isOwnerAlive(path, DAY_MS)) fs.rmSync(path, { recursive: true, force: true });
  }
}
