/**
 * The files that `unseen()` has given. The latest are in their storage's own record, so that a small commit writes only that. When
 * those have grown, they are folded into a record of the kind `seen`, which has all the others.
 */

import { attempt } from "../common/system/attempt";
import { heap } from "../meters/heap";
import { meter } from "../meters/meter";
import { Damaged } from "./files";
import type { Stored } from "./state";
import type { Table } from "./table";

export interface SeenMark {
  /** Each is a file's real path and its state. */
  recent: [path: string, state: string][];
  /** How many are in the other record. */
  folded: number;
  /** How many were left when the deleted files were last dropped. */
  checked: number;
}

export const NOTHING_SEEN: SeenMark = { recent: [], folded: 0, checked: 0 };

const RECORD_BYTES = 120;
const SPARE_RECORDS = 1000;
const MOST_RECENT_CHARACTERS = 1 << 15;
const RECORDS_PER_LINE = 10_000;

/** Deleted files are looked for each time that the records have doubled, so the cost for each record is constant. */
export const isCheckDue = ({ recent, folded, checked }: SeenMark): boolean =>
  folded + recent.length > 2 * checked + SPARE_RECORDS;

/** Each line of the folded record is a JSON array of paths and states in turn. `mayExist` leaves files out. */
export function readSeen(
  stored: Stored | undefined,
  mark: SeenMark,
  mayExist?: (path: string) => boolean,
): Map<string, string> {
  const entries = new Map<string, string>();
  function add(path: string, state: string): void {
    meter.tick();
    if (mayExist && !mayExist(path)) return;
    heap.reserve(RECORD_BYTES + 2 * path.length);
    entries.set(path, state);
  }
  const text = mark.folded > 0 ? (stored?.read() ?? "?") : "";
  for (const [line] of text.matchAll(/[^\n]+/g)) {
    const texts = attempt<string[]>(() => JSON.parse(line));
    if (!texts) throw new Damaged("The record of the files that unseen() has given");
    for (let at = 0; at < texts.length; at += 2) add(texts[at], texts[at + 1]);
  }
  for (const [path, state] of mark.recent) add(path, state);
  return entries;
}

export function foldedText(entries: Map<string, string>): string {
  const all = [...entries];
  const lines: string[] = [];
  for (let start = 0; start < all.length; start += RECORDS_PER_LINE)
    lines.push(JSON.stringify(all.slice(start, start + RECORDS_PER_LINE).flat()));
  return lines.join("\n");
}

/** The mark with a run's records added, or `undefined` if they are now too many for it. */
export function withRecent(mark: SeenMark, table: Table): SeenMark | undefined {
  const recent = [...new Map([...mark.recent, ...(table.written as SeenMark["recent"])])];
  const characters = recent.reduce((total, [path, state]) => total + path.length + state.length, 0);
  return characters > MOST_RECENT_CHARACTERS ? undefined : { ...mark, recent };
}
