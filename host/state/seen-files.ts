/**
 * The files that `unseen()` has given, as a log beside a storage's own file. A run only appends to it. The storage's file says
 * how much of the log counts, so the one rename that commits the storage commits the log too.
 */
import fs from "node:fs";
import { heap } from "../meters/heap";
import { appendDurably, Damaged, exists, removeTree, syncPath } from "./files";
import { Table } from "./table";

export interface SeenMark {
  /** The generation goes up each time that the log is written anew, without its outdated records. */
  generation: number;
  bytes: number;
  records: number;
}

export const NOTHING_SEEN: SeenMark = { generation: 0, bytes: 0, records: 0 };
const RECORD_BYTES = 120;
const SPARE_RECORDS = 1000;

/** Two files take turns, so that the one which counts is never written over. */
const logPath = (storagePath: string, generation: number): string => `${storagePath}.seen-${generation % 2}`;

export const hasSeenLog = (storagePath: string): boolean => [0, 1].some((each) => exists(logPath(storagePath, each)));

/** Each line is a JSON array of paths and states in turn. */
export function readSeen(storagePath: string, { generation, bytes, records }: SeenMark): Table {
  const entries = new Map<string, string>();
  if (bytes === 0) return new Table(entries);
  heap.reserve(2 * bytes + records * RECORD_BYTES);
  try {
    const log = fs.readFileSync(logPath(storagePath, generation));
    if (log[bytes - 1] !== 10) throw new SyntaxError("It is cut short.");
    for (const line of log.toString("utf8", 0, bytes - 1).split("\n")) {
      const texts: string[] = JSON.parse(line);
      for (let at = 0; at < texts.length; at += 2) entries.set(texts[at], texts[at + 1]);
    }
  } catch (error) {
    throw error instanceof SyntaxError ? new Damaged("The record of the files that unseen() has given") : error;
  }
  return new Table(entries);
}

/** Makes a run's records durable, and gives the mark that will commit them. */
export function writeSeen(storagePath: string, mark: SeenMark, table: Table, directory: string): SeenMark {
  const isAnew = mark.records > 2 * table.entries.size + SPARE_RECORDS;
  const from = isAnew ? { ...NOTHING_SEEN, generation: mark.generation + 1 } : mark;
  const records = isAnew ? [...table.entries] : table.written;
  const path = logPath(storagePath, from.generation);
  const line = `${JSON.stringify(records.flat())}\n`;
  // A run that did not commit may have left bytes past the mark.
  if (from.bytes === 0) removeTree(path);
  else fs.truncateSync(path, from.bytes);
  appendDurably(path, line);
  if (from.bytes === 0) syncPath(directory);
  return { ...from, bytes: from.bytes + Buffer.byteLength(line), records: from.records + records.length };
}
