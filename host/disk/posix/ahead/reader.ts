/**
 * Reading files on a second core, before a script asks for them. This is the runner's side of the ring in `slots.ts`.
 *
 * Nothing depends on the thread. The runner reads a file itself whenever the thread has not finished it, has failed, or has not
 * even started. What the thread has read is used only for a moment, and never after the script has waited for anything.
 */
import fs from "node:fs";
import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import { attempt } from "../../../common/attempt";
import { loaderFlags } from "../../../common/threads";
import { heap } from "../../../meters/heap";
import type { Stat } from "../../stat";
import type { ReadableFile } from "../../volume";
import { libc } from "../libc";
import { toStat } from "../linux";
import * as slots from "./slots";
import { ASKED, BUSY, FREE, READY, SLOT_COUNT, STATE, type Ring, type Slot } from "./slots";

/** A run that opens fewer files than this between two waits never asks for a core. */
const OPENS_BEFORE_ASKING = 256;
/** What was read longer ago than this is read again, so that a slow script sees other programs' changes as it would otherwise. */
const FRESH_MS = 100;
/** When the runner catches up with the thread, it takes this many files over, so that the thread gains a lead. */
const TAKEN_OVER = 3;
const FEWEST_DESCRIPTORS = 512;

export const isFresh = (since: number): boolean => performance.now() - since < FRESH_MS;

/** The app lends a run a second core while no other run wants one. */
export interface SpareCore {
  askForCore(): void;
  hasCore(): boolean;
}

/** A thread reserves much virtual memory, and V8 ends the process if `ulimit -v` refuses that. A thread also needs descriptors. */
function hasRoomForThread(): boolean {
  const limits = attempt(() => fs.readFileSync("/proc/self/limits", "latin1")) ?? "";
  const descriptors = Number(/^Max open files +(\d+)/m.exec(limits)?.[1]);
  return /^Max address space +unlimited/m.test(limits) && descriptors >= FEWEST_DESCRIPTORS;
}

function startThread(): Ring | undefined {
  if (!libc() || availableParallelism() < 2 || !hasRoomForThread()) return undefined;
  const memory = slots.newRingMemory();
  const thread = new Worker(new URL("fluentbox-reader.cjs", import.meta.url), {
    workerData: memory,
    stdout: true,
    stderr: true,
    trackUnmanagedFds: false,
    execArgv: loaderFlags(),
  });
  thread.on("error", () => {}).unref();
  return slots.ringIn(memory);
}

/** One file that the thread has been asked for. It holds its slot until it is closed. */
export class Request implements ReadableFile {
  readonly #askedAt = performance.now();
  #stats: Stat | undefined;
  isClosed = false;

  constructor(
    private readonly slot: Slot,
    readonly index: number,
  ) {}

  get isInUse(): boolean {
    return this.#stats !== undefined && !this.isClosed;
  }

  get state(): number {
    return this.isClosed ? FREE : Atomics.load(this.slot.words, STATE);
  }

  /** Whether the file is there to be read. */
  take(): boolean {
    if (this.state === READY && isFresh(this.#askedAt)) this.#stats = toStat(this.slot.status);
    return this.isInUse;
  }

  /** Takes the request back, unless the thread has begun. */
  withdraw(): void {
    if (!this.isClosed) Atomics.compareExchange(this.slot.words, STATE, ASKED, FREE);
  }

  /** Afterwards the thread is not using the directory's descriptor for this request, and will not. */
  settle(): void {
    this.withdraw();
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

  close(): void {
    this.settle();
    this.isClosed = true;
  }
}

export class Reader {
  /** How many files the run has opened for reading since it last waited. */
  opened = 0;
  /** The thread starts with the first request, and lasts as long as the runner. `null` if there can be no thread. */
  #ring: Ring | null | undefined;
  readonly #requests: (Request | undefined)[] = [];
  #asked = 0;

  constructor(private readonly app: SpareCore) {}

  noteOpen(): void {
    if (++this.opened === OPENS_BEFORE_ASKING && this.#ring !== null) this.app.askForCore();
  }

  get isAvailable(): boolean {
    return this.opened >= OPENS_BEFORE_ASKING && this.#ring !== null && this.app.hasCore();
  }

  /** The caller must settle the request before it closes `fd`. The oldest request gives way, unless it is being used. */
  ask(fd: number, name: string): Request | undefined {
    if (this.#ring === undefined) this.#ring = heap.exempt(() => attempt(startThread)) ?? null;
    if (!this.#ring) return undefined;
    const index = this.#asked & (SLOT_COUNT - 1);
    const [slot, oldest] = [this.#ring.slots[index], this.#requests[index]];
    if (!name.isWellFormed() || 3 * name.length > slot.name.length) return undefined;
    this.#asked = (this.#asked + 1) | 0;
    if (oldest?.isInUse || oldest?.state === BUSY) return undefined;
    oldest?.close();
    slot.words[slots.DIRECTORY_FD] = fd;
    slot.words[slots.NAME_LENGTH] = slot.name.write(name);
    Atomics.store(slot.words, STATE, ASKED);
    return (this.#requests[index] = new Request(slot, index));
  }

  flush(): void {
    const asked = this.#ring?.asked;
    if (asked && Atomics.exchange(asked, 0, this.#asked) !== this.#asked) Atomics.notify(asked, 0);
  }

  /** The file, if the thread has read it. */
  take(request: Request): ReadableFile | undefined {
    if (request.take()) return request;
    if (request.state === ASKED || request.state === BUSY)
      for (let ahead = 0; ahead <= TAKEN_OVER; ahead++)
        this.#requests[(request.index + ahead) % SLOT_COUNT]?.withdraw();
    return undefined;
  }

  /** Forgets all that has been read, because the run waits or has ended. */
  reset(): void {
    this.opened = 0;
    for (const request of this.#requests) if (!request?.isInUse) request?.close();
  }
}
