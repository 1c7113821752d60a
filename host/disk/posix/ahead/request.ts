/** What a reader thread has been asked for in one slot, as the runner sees it. */
import fs from "node:fs";
import { unlessRefused } from "../../os-errors";
import type { Stat } from "../../stat";
import { FRESH_MS, type ReadableFile } from "../../volume";
import type { Entries } from "../entries";
import { toStat } from "../linux";
import * as slots from "./slots";
import { ASKED, BUSY, DIRECTORY, FILE, FREE, READY, STATE, STATUS_WORDS, type Slot } from "./slots";

/** A request holds its slot until it is closed. A file that has been taken is then read straight from the slot. */
export class Request implements ReadableFile {
  readonly #askedAt = performance.now();
  #stats: Stat | undefined;
  isClosed = false;

  constructor(
    private readonly slot: Slot,
    readonly index: number,
    readonly kind: number,
  ) {}

  /** Whether a script is reading the file from the slot. */
  get isInUse(): boolean {
    return this.#stats !== undefined && !this.isClosed;
  }

  get isFresh(): boolean {
    return performance.now() - this.#askedAt < FRESH_MS;
  }

  get state(): number {
    return this.isClosed ? FREE : Atomics.load(this.slot.words, STATE);
  }

  takeFile(): ReadableFile | undefined {
    if (this.kind === FILE && this.state === READY && this.isFresh) this.#stats = toStat(this.slot.status);
    return this.isInUse ? this : undefined;
  }

  /** The caller must close `fd`. The entries are valid until the next request is made. */
  takeDirectory(): { fd: number; entries: Entries } | undefined {
    if (this.kind !== DIRECTORY || this.state !== READY) return undefined;
    const { words, data } = this.slot;
    this.isClosed = true;
    return { fd: words[slots.OPENED_FD], entries: [data, words[slots.ENTRY_BYTES]] };
  }

  /** The metadata for the name at `index`, if the thread has come to it. This also tells the thread to stop before that name. */
  takeStat(index: number): Stat | undefined {
    if (this.isClosed) return undefined;
    const { words, statuses } = this.slot;
    words[slots.FIRST_WANTED] = index + 1;
    if (index < Atomics.load(words, slots.FIRST_ANSWERED) || !this.isFresh) return undefined;
    return toStat(statuses.subarray(index * STATUS_WORDS, (index + 1) * STATUS_WORDS));
  }

  /** Takes the request back, unless a thread has begun. */
  withdraw(): void {
    if (!this.isClosed) Atomics.compareExchange(this.slot.words, STATE, ASKED, FREE);
  }

  /** Afterwards no thread is using the parent's descriptor for this request, and none will. */
  settle(): void {
    this.withdraw();
    if (!this.isClosed) this.slot.words[slots.FIRST_WANTED] = slots.PAST_ALL_NAMES;
    while (this.state === BUSY) Atomics.wait(this.slot.words, STATE, BUSY);
  }

  stat(): Stat {
    return this.#stats!;
  }

  read(buffer: Uint8Array, length: number, position: number): number {
    const bytes = this.slot.data.subarray(position, Math.min(this.#stats!.size, position + length));
    // From shared memory, `set` and `copy` go a word at a time, and `fill` uses memcpy.
    if (bytes.length > 0) Buffer.prototype.fill.call(buffer, bytes, 0, bytes.length);
    return bytes.length;
  }

  skipHole(position: number): number {
    return position;
  }

  close(): void {
    this.settle();
    const unwanted = this.takeDirectory();
    this.isClosed = true;
    if (unwanted) unlessRefused(() => fs.closeSync(unwanted.fd));
  }
}
