/** The records of calls that wait, in a folder for each tenant. `docs/formats.md` gives the format. */
import fs from "node:fs";
import { join } from "node:path";
import type { RecordedCall } from "../common/api/types";
import { parseTagged, stringifyTagged } from "../common/data/tagged-json";
import type { Caller } from "../common/protocol/stored-calls";
import { digest } from "../common/state/digest";
import type { State } from "./state";
import { FORMAT_VERSION, namesIn, parseStored, readIfPresent, removeDurably } from "./files";

export interface StoredCalls extends Caller {
  tenant: string;
  /** When they were committed, in milliseconds since 1970. */
  time: number;
  calls: RecordedCall[];
  timeoutMs?: number;
  /** What else was committed with them: a change to files in some trees, a receipt, and a storage by its own key. */
  changeId?: string;
  roots: string[];
  commitId?: string;
  receipt?: string;
  committedStorage?: string;
}

/** The claimant of a record that is still being written. */
export const DRAFT = "new";

export const callsFolder = (state: State, tenant: string): string => state.pathOf("calls", digest(tenant));

export function partsOfName(name: string): { key: string; tries: number; claimant: string } {
  const [key, tries, claimant] = name.split(".");
  return { key, tries: Number(tries), claimant };
}

export const callsText = (stored: StoredCalls): string => stringifyTagged({ formatVersion: FORMAT_VERSION, ...stored });

export function readCalls(path: string): StoredCalls | undefined {
  const text = readIfPresent(path);
  return text === undefined
    ? undefined
    : parseStored<StoredCalls>(text, "A record of afterCommit calls", FORMAT_VERSION, parseTagged);
}

/** The path of a record, whoever has claimed it. */
export function findCalls(state: State, tenant: string, key: string): string | undefined {
  const folder = callsFolder(state, tenant);
  const name = namesIn(folder).find((each) => each.startsWith(`${key}.`) && partsOfName(each).claimant !== DRAFT);
  return name && join(folder, name);
}

/** A host may rename the record at any moment, so this looks until it has gone. */
export function removeCalls(state: State, tenant: string, key: string): void {
  for (let path = findCalls(state, tenant, key); path; path = findCalls(state, tenant, key)) removeDurably(path);
}

export function touch(path: string): void {
  const now = new Date();
  fs.utimesSync(path, now, now);
}
