/** What a runner and its parser thread say to each other. The thread gets bytes, and never a path. */

import type { SubtleAnswer, SubtleMethod } from "../../../guest-api/protocol";
export const CHUNK_BYTES = 1 << 18;
/** Indexes into `flags`. The thread counts its messages in the first; the runner answers in the second. */
export const POSTED = 0;
export const ANSWER = 1;
/** The thread sets this one once it has loaded. */
export const LOADED = 2;
export const UNANSWERED = -1;

export interface Shared {
  flags: Int32Array;
  /** For a chunk of the file on its way in, or of a member on its way out. */
  bytes: Uint8Array;
}

/** As the file has it. `takenAt` is ISO 8601, and without an offset if the file gives none. */
export interface RawMetadata {
  takenAt?: string;
  make?: string;
  model?: string;
  width?: number;
  height?: number;
  latitude?: number;
  longitude?: number;
  durationMs?: number;
  title?: string;
  artist?: string;
  albumArtist?: string;
  album?: string;
  disc?: number;
  track?: number;
  author?: string;
  pageCount?: number;
}

export interface DocumentText {
  text: string;
  /** The offset in `text` of each page, slide or sheet. A document with no pages has none. */
  pageStarts: number[];
}

/** A date in a sheet has no zone. It is given by the fields of a local time, as if they were UTC. */
export type Cell = string | number | boolean | { localMs: number };

/** A date without its time if that is midnight. */
export const textOfDate = ({ localMs }: { localMs: number }): string =>
  new Date(localMs).toISOString().replace(/T00:00:00.000Z|\.000Z|Z/, "");

export interface SheetRow {
  /** From 1, as the spreadsheet shows it. */
  number: number;
  cells: Cell[];
  /** The column, from 0, of a formula whose result was never worked out, as programs that only write files leave it. */
  lacksResultAt?: number;
}

export interface ArchiveMember {
  /** As the archive spells it, which is not to be trusted. */
  name: string;
  kind: "file" | "dir" | "symlink" | "other";
  byteCount: number;
  /** A time since 1970, or for ZIP, the fields of a local one as if they were UTC. */
  mtimeMs?: number;
  isLocalTime?: boolean;
  /** Its Unix mode, if the archive has one. */
  mode?: number;
  /** For a hard link: the earlier member whose bytes it has. */
  sameAs?: string;
}

export interface ArchiveRequest {
  /** Each file's bytes follow its `member`. */
  withData: boolean;
  /** Of the names that the archive does not say are UTF-8. */
  encoding: string | undefined;
}

/** A part of a text, by its offsets, and what is to take its place. */
export interface Splice {
  start: number;
  end: number;
  text: string;
}

export type Key = string | number;

/** One value to set in a document. `undefined` removes it. */
export interface Setting {
  format: "json" | "yaml" | "front matter";
  keys: Key[];
  value: unknown;
  /** The script gave one string and not a list, so it may have meant the dots in it to part several keys. */
  mayBePath: boolean;
}

/** What the thread can make of a file piece by piece: what each takes, and what a piece is. */
export interface Streams {
  gzip: [undefined, Uint8Array];
  gunzip: [undefined, Uint8Array];
  /** `rows` takes the name of a sheet. With none, it reads the first that is not hidden, and refuses a cover. */
  rows: [string | undefined, SheetRow[]];
}

/** Asks for a stream's next piece. It says all that is needed to begin the stream anew, so the thread is free to forget one. */
export interface PieceRequest {
  id: number;
  kind: keyof Streams;
  argument: unknown;
  /** The total length of the pieces so far. */
  position: number;
}

/** A call of `crypto.subtle`. `json` has its arguments, in which `$bytes` is an index into `buffers`. */
export interface SubtleCall {
  method: SubtleMethod;
  json: string;
  buffers: Uint8Array[];
}

/** Each request, with what it takes besides the file, and what it gives. */
export interface Requests {
  mimeType: [undefined, string];
  metadata: [undefined, RawMetadata];
  /** `text` takes the most characters to give. */
  text: [number, DocumentText];
  html: [string, DocumentText];
  sheetNames: [undefined, string[]];
  yaml: [string, unknown];
  toml: [string, unknown];
  /** Each round applies to the text that the one before has left. `problem` follows the file's name in a sentence. */
  setValue: [[text: string, setting: Setting], { rounds: Splice[][] } | { problem: string }];
  subtle: [SubtleCall, SubtleAnswer];
  members: [ArchiveRequest, void];
  legacyNames: [undefined, Uint8Array[]];
  /** `undefined` at the end. */
  piece: [PieceRequest, Streams[keyof Streams][1] | undefined];
}

export type ToParser =
  | { kind: keyof Requests; argument: unknown; size: number }
  /** The guest is gone. Whatever has seen its files is dropped. */
  | { kind: "forget" };

/** The thread waits for an answer to each of the first three. */
export type FromParser =
  | { type: "read"; position: number; length: number }
  | { type: "member"; member: ArchiveMember }
  | { type: "data"; length: number }
  | { type: "done"; value: unknown }
  /** `problem` follows the file's name in a sentence. */
  | { type: "refused"; problem: string; code?: "NOT_FOUND" }
  | { type: "broken"; detail: string };

/** Readers allow a little before the header, such as a mark or a blank line. */
export const startsAsPdf = (head: Buffer): boolean => /^(\xef\xbb\xbf)?\s*%PDF-/.test(head.toString("latin1", 0, 1024));

/** Some downloads have other bytes first. A text can mention the header too, so the file must then also end as a PDF does. */
export const hidesPdf = (head: Buffer, tail: () => Buffer): boolean =>
  /%PDF-\d\.\d/.test(head.toString("latin1", 0, 1024)) && /startxref\s+\d+\s+%%EOF/.test(tail().toString("latin1"));

export const OFFICE_TYPE = /officedocument|opendocument|macroenabled/i;

export const startsAsZip = (head: Buffer): boolean =>
  /^PK(\x03\x04|\x05\x06|\x07\x08)/.test(head.toString("latin1", 0, 4));
