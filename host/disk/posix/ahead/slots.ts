/**
 * The memory that a runner shares with its reader threads: a ring of slots, each for one file, one directory, or the metadata of several files.
 *
 * The runner fills a slot in and makes it ASKED. A thread makes it BUSY, reads, and makes it READY, or FREE if it could not read
 * all that was asked for. Only the runner changes a FREE or READY slot, and only the thread that made a slot BUSY changes that. The
 * runner or any thread may claim an ASKED slot, by compare-and-exchange.
 */
export const [FREE, ASKED, BUSY, READY] = [0, 1, 2, 3];
export const SLOT_COUNT = 128;

/**
 * What a slot asks for. A directory is left open, and the runner must take over its descriptor or close it.
 *
 * A slot for STATS has several names, with "/" between them. The runner goes through those from the first, and the thread from the
 * last. They stop where they meet, so neither waits for the other. The runner may use the answer for each name whose index is at least
 * `FIRST_ANSWERED`, even while the slot is BUSY.
 */
export const [FILE, DIRECTORY, STATS] = [0, 1, 2];

const [WORD_BYTES, STATUS_BYTES, NAME_BYTES, DATA_BYTES] = [64, 256, 1 << 14, 1 << 18];
const SLOT_BYTES = WORD_BYTES + STATUS_BYTES + NAME_BYTES + DATA_BYTES;
/** The indexes of a slot's words. */
export const [STATE, KIND, PARENT_FD, NAME_LENGTH] = [0, 1, 2, 3];
/** The answer for a directory. */
export const [OPENED_FD, ENTRY_BYTES] = [4, 5];
/** For STATS, two indexes into the names: the first that the runner has not come to, and the first that the thread has answered. */
export const [FIRST_WANTED, FIRST_ANSWERED] = [6, 7];
export const PAST_ALL_NAMES = 2 ** 31 - 1;
/** The size of a `struct statx`. */
export const STATUS_WORDS = STATUS_BYTES / 4;
/** The indexes of the ring's own words: how many slots have been asked for, whether the first thread wants help, and how many extra threads there are. */
export const [ASKED_COUNT, WANTS_HELP, EXTRA_THREADS] = [0, 1, 2];

/** What a thread is started with. */
export interface ThreadData {
  memory: SharedArrayBuffer;
  isExtra: boolean;
}

export interface Slot {
  readonly words: Int32Array;
  /** A file's `struct statx`. */
  readonly status: Uint32Array;
  readonly name: Buffer;
  /** A file's contents, or a directory's entries. */
  readonly data: Buffer;
  /** The same memory as `data`, with a `struct statx` for each name of a slot for STATS. */
  readonly statuses: Uint32Array;
}

export interface Ring {
  /** A thread with nothing to do sleeps on `ASKED_COUNT`. */
  readonly words: Int32Array;
  readonly memory: SharedArrayBuffer;
  readonly slots: readonly Slot[];
}

export const newRingMemory = (): SharedArrayBuffer => new SharedArrayBuffer(WORD_BYTES + SLOT_COUNT * SLOT_BYTES);

export function ringIn(memory: SharedArrayBuffer): Ring {
  const wordsAt = (start: number): Int32Array => new Int32Array(memory, start, WORD_BYTES / 4);
  const slotAt = (start: number): Slot => ({
    words: wordsAt(start),
    status: new Uint32Array(memory, start + WORD_BYTES, STATUS_WORDS),
    name: Buffer.from(memory, start + WORD_BYTES + STATUS_BYTES, NAME_BYTES),
    data: Buffer.from(memory, start + SLOT_BYTES - DATA_BYTES, DATA_BYTES),
    statuses: new Uint32Array(memory, start + SLOT_BYTES - DATA_BYTES, DATA_BYTES / 4),
  });
  const slots = Array.from({ length: SLOT_COUNT }, (_, index) => slotAt(WORD_BYTES + index * SLOT_BYTES));
  return { words: wordsAt(0), memory, slots };
}
