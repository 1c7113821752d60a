/**
 * How a record travels to a shared state and back. Its short texts are in its row, as one JSON document. Its long texts and its slots
 * are in its blob, where each begins a new part, so that a store can take a slot's parts as they are.
 */
import { randomUUID } from "node:crypto";
import fs from "node:fs";
import { join } from "node:path";
import { FluentboxError } from "../../common/api/errors";
import type { TenantId } from "../../common/state/records";
import { type Part, MOST_PARTS, PART_BYTES, type Row } from "../../common/state/shared";
import { meter } from "../../meters/meter";
import { FORMAT_VERSION, namesIn, Damaged } from "../files";
import type { Texts } from "../state";
import { type StateLine, ask } from "./line";

const MOST_INLINE_CHARACTERS = 1 << 15;

interface Packed {
  firstPart: number;
  size: number;
  /** Only a slot has a time. */
  mtimeMs?: number;
}

/** What a row says of its record. */
export interface Parcel {
  formatVersion: number;
  texts: Texts;
  packed: Record<string, Packed>;
}

/** Packs the records of one commit. Full loads of parts are uploaded on the way, and the rest go with the commit. */
export class Packer {
  parts: Part[] = [];
  #waitingBytes = 0;

  constructor(
    private readonly line: StateLine,
    private readonly tenantId: TenantId,
  ) {}

  #add(part: Part): void {
    this.parts.push(part);
    this.#waitingBytes += part.bytes.length;
    if (this.#waitingBytes < MOST_PARTS * PART_BYTES) return;
    meter.poll();
    ask<"upload">(this.line, { op: "upload", tenantId: this.tenantId, parts: this.parts });
    this.parts = [];
    this.#waitingBytes = 0;
  }

  /** With `folder`, the files in that go too. */
  pack(texts: Texts, folder?: string): { parcel: Parcel; blob: string | undefined; partCount: number; bytes: number } {
    const parcel: Parcel = { formatVersion: FORMAT_VERSION, texts: {}, packed: {} };
    const blob = randomUUID();
    let index = 0;
    let bytes = 0;
    const addFile = (
      name: string,
      size: number,
      mtimeMs: number | undefined,
      partAt: (start: number) => Uint8Array,
    ): void => {
      parcel.packed[name] = { firstPart: index, size, mtimeMs };
      for (let start = 0; start < size; start += PART_BYTES) this.#add({ blob, index: index++, bytes: partAt(start) });
      bytes += size;
    };
    for (const [name, text] of Object.entries(texts)) {
      if (text.length <= MOST_INLINE_CHARACTERS) {
        parcel.texts[name] = text;
        bytes += Buffer.byteLength(text);
        continue;
      }
      const whole = Buffer.from(text);
      addFile(name, whole.length, undefined, (start) => whole.subarray(start, start + PART_BYTES));
    }
    for (const name of folder === undefined ? [] : namesIn(folder)) {
      const fd = fs.openSync(join(folder!, name), "r");
      try {
        const { size, mtimeMs } = fs.fstatSync(fd);
        addFile(name, size, mtimeMs, (start) => {
          const part = new Uint8Array(Math.min(PART_BYTES, size - start));
          fs.readSync(fd, part, 0, part.length, start);
          return part;
        });
      } finally {
        fs.closeSync(fd);
      }
    }
    return { parcel, blob: index > 0 ? blob : undefined, partCount: index, bytes };
  }
}

/** The record was removed or replaced while it was being fetched. */
export class Vanished extends FluentboxError {
  constructor() {
    super("NOT_FOUND", "It was pruned while it was being read.");
  }
}

/** Reads the files of one blob. It fetches many parts at once, so that small files which follow each other take one request. */
export class Unpacker {
  #first = 0;
  #parts: Uint8Array[] = [];

  constructor(
    private readonly line: StateLine,
    private readonly row: Row,
    /** The index of the first part that is not wanted. */
    private readonly end: number,
  ) {}

  static endOf = ({ firstPart, size }: Packed): number => firstPart + Math.ceil(size / PART_BYTES);

  *partsOf(packed: Packed): Generator<Uint8Array> {
    const { tenantId, blob } = this.row;
    for (let index = packed.firstPart; index < Unpacker.endOf(packed); index++) {
      if (!this.#parts[index - this.#first]) {
        meter.poll();
        const count = Math.min(MOST_PARTS, this.end - index);
        this.#first = index;
        this.#parts = ask<"download">(this.line, { op: "download", tenantId, blob: blob!, first: index, count });
        if (this.#parts.length < count) throw new Vanished();
      }
      yield this.#parts[index - this.#first];
    }
  }

  writeAll({ texts, packed }: Parcel, folder: string): void {
    for (const [name, text] of Object.entries(texts)) fs.writeFileSync(pathIn(folder, name), text, { mode: 0o600 });
    for (const [name, file] of Object.entries(packed).sort(([, a], [, b]) => a.firstPart - b.firstPart)) {
      const fd = fs.openSync(pathIn(folder, name), "wx", 0o600);
      try {
        for (const part of this.partsOf(file)) fs.writeFileSync(fd, part);
        if (file.mtimeMs !== undefined) fs.futimesSync(fd, file.mtimeMs / 1000, file.mtimeMs / 1000);
      } finally {
        fs.closeSync(fd);
      }
    }
  }
}

/** A row was written by a runner on some other machine, so the names in it are checked. */
function pathIn(folder: string, name: string): string {
  if (!/^\w[\w.]*$/.test(name)) throw new Damaged("A journal or a plan");
  return join(folder, name);
}
