/**
 * The memory that a runner shares with its reader threads: a ring of slots, each for one file or one directory.
 *
 * The runner fills a slot in and makes it ASKED. A thread makes it BUSY, reads, and makes it READY, or FREE if it could not read
 * all that was asked for. Only the runner changes a FREE or READY slot, and only the thread that made a slot BUSY changes that. The
 * runner or any thread may claim an ASKED slot, by compare-and-exchange.
 */
export const [FREE, ASKED, BUSY, READY] = [0, 1, 2, 3];
export const SLOT_COUNT = 128;

/** What a slot asks for. A directory is left open, and the runner must take over its descriptor or close it. */
export const [FILE, DIRECTORY] = [0, 1];

const [WORD_BYTES, STATUS_BYTES, NAME_BYTES, DATA_BYTES] = [64, 256, 256, 1 << 18];
const SLOT_BYTES = WORD_BYTES + STATUS_BYTES + NAME_BYTES + DATA_BYTES;
/** The indexes of a slot's words. The last two are the answer for a directory. */
export const [STATE, KIND, PARENT_FD, NAME_LENGTH, OPENED_FD, ENTRY_BYTES] = [0, 1, 2, 3, 4, 5];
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
    status: new Uint32Array(memory, start + WORD_BYTES, STATUS_BYTES / 4),
    name: Buffer.from(memory, start + WORD_BYTES + STATUS_BYTES, NAME_BYTES),
    data: Buffer.from(memory, start + SLOT_BYTES - DATA_BYTES, DATA_BYTES),
  });
  const slots = Array.from({ length: SLOT_COUNT }, (_, index) => slotAt(WORD_BYTES + index * SLOT_BYTES));
  return { words: wordsAt(0), memory, slots };
}
