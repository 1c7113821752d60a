/**
 * Listing directories, reading files and looking up their metadata on a second core, before a script asks for them. This is the runner's side of the ring in `slots.ts`.
 *
 * Nothing depends on the thread. The runner does the work itself whenever the thread has not finished it, has failed, or has not
 * even started. What the thread has read is used only for a moment, and never after the script has waited for anything.
 */
import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import { attempt } from "../../../common/attempt";
import { processLimit } from "../../../common/process-limits";
import { loaderFlags } from "../../../common/threads";
import { heap } from "../../../meters/heap";
import { libc } from "../libc";
import { Request } from "./request";
import * as slots from "./slots";
import { ASKED, ASKED_COUNT, BUSY, SLOT_COUNT, STATE, type Ring } from "./slots";

/** A run asks for a core once it has read this many files or directories, or looked up this many names, without waiting for anything. */
const BEFORE_ASKING = { files: 256, directories: 512, stats: 2048 };
/** When the runner catches up with the thread, it takes this many more files over. Otherwise both would go on reading the same file. */
const TAKEN_OVER = 3;
const MOST_EXTRA_THREADS = 3;
/** A thread keeps nothing, but V8 would still let its space for new objects grow to tens of megabytes. */
const THREAD_HEAP = { maxYoungGenerationSizeMb: 3 };
const FEWEST_DESCRIPTORS = 512;

/** The app lends a run a second core while no other run wants one. */
export interface SpareCore {
  askForCore(): void;
  hasCore(): boolean;
}

/** A thread reserves much virtual memory, and V8 ends the process if `ulimit -v` refuses that. A thread also needs descriptors. */
function hasRoomForThread(): boolean {
  return processLimit("address space") === Infinity && (processLimit("open files") ?? 0) >= FEWEST_DESCRIPTORS;
}

function startThread(workerData: slots.ThreadData): Worker | undefined {
  const options = {
    workerData,
    stdout: true,
    stderr: true,
    trackUnmanagedFds: false,
    execArgv: loaderFlags(),
    resourceLimits: THREAD_HEAP,
  };
  const thread = heap.exempt(() =>
    attempt(() => new Worker(new URL("fluentbox-reader.cjs", import.meta.url), options)),
  );
  thread?.on("error", () => {}).unref();
  return thread;
}

function startRing(): Ring | null {
  if (!libc() || availableParallelism() < 2 || !hasRoomForThread()) return null;
  const ring = heap.exempt(() => slots.ringIn(slots.newRingMemory()));
  return startThread({ memory: ring.memory, isExtra: false }) ? ring : null;
}

export class Reader {
  /** How many of each the script has read since it last waited. */
  readonly counts = { files: 0, directories: 0, stats: 0 };
  #wantsCore = false;
  /** The thread starts with the first request, and lasts as long as the runner. `null` if there can be no thread. */
  #ring: Ring | null | undefined;
  /** The last request that was made in each slot. */
  readonly #requests: (Request | undefined)[] = [];
  #asked = 0;

  constructor(private readonly app: SpareCore) {}

  count(what: keyof typeof BEFORE_ASKING): void {
    if (++this.counts[what] < BEFORE_ASKING[what] || this.#wantsCore || this.#ring === null) return;
    this.#wantsCore = true;
    this.app.askForCore();
  }

  get isAvailable(): boolean {
    return this.#wantsCore && this.#ring !== null && this.app.hasCore();
  }

  /** The caller must settle the request before it closes `parentFd`. This reuses the oldest slot, and gives `undefined` if that is in use. */
  ask(kind: number, parentFd: number, name: string): Request | undefined {
    if (this.#ring === undefined) this.#ring = attempt(startRing) ?? null;
    if (!this.#ring) return undefined;
    const index = this.#asked & (SLOT_COUNT - 1);
    const [slot, oldest] = [this.#ring.slots[index], this.#requests[index]];
    const fits = 3 * name.length <= slot.name.length || Buffer.byteLength(name) <= slot.name.length;
    if (!fits || !name.isWellFormed()) return undefined;
    this.#asked = (this.#asked + 1) | 0;
    if (oldest?.isInUse || oldest?.state === BUSY) return undefined;
    oldest?.close();
    slot.words[slots.KIND] = kind;
    slot.words[slots.PARENT_FD] = parentFd;
    slot.words[slots.NAME_LENGTH] = slot.name.write(name);
    slot.words[slots.FIRST_WANTED] = 0;
    slot.words[slots.FIRST_ANSWERED] = slots.PAST_ALL_NAMES;
    Atomics.store(slot.words, STATE, ASKED);
    return (this.#requests[index] = new Request(slot, index, kind));
  }

  flush(): void {
    // Only the runner writes this word.
    if (!this.#ring || this.#ring.words[ASKED_COUNT] === this.#asked) return;
    const { words, memory } = this.#ring;
    Atomics.store(words, ASKED_COUNT, this.#asked);
    Atomics.notify(words, ASKED_COUNT);
    if (Atomics.exchange(words, slots.WANTS_HELP, 0) === 0 || words[slots.EXTRA_THREADS] >= MOST_EXTRA_THREADS) return;
    // A thread that fails to start stays counted, so that it is not tried for ever.
    Atomics.add(words, slots.EXTRA_THREADS, 1);
    startThread({ memory, isExtra: true });
  }

  /** The runner needs a file that the thread has not finished. It reads that one itself, and the next few, so that the thread gains a lead. */
  takeOver(request: Request): void {
    if (request.state !== ASKED && request.state !== BUSY) return;
    for (let ahead = 0; ahead <= TAKEN_OVER; ahead++) {
      const next = this.#requests[(request.index + ahead) % SLOT_COUNT];
      if (next?.kind === slots.FILE) next.withdraw();
    }
  }

  /** Forgets all that has been read, because the run waits or has ended. */
  reset(): void {
    this.counts.files = this.counts.directories = this.counts.stats = 0;
    this.#wantsCore = false;
    for (const request of this.#requests) if (!request?.isInUse) request?.close();
  }
}
