/**
 * The memory that a runner shares with its reader thread: a ring of slots, each for one file.
 *
 * The runner fills a slot in and makes it ASKED. The thread makes it BUSY, reads, and makes it READY, or FREE if it could not read
 * the whole file. Only the runner changes a slot that is FREE or READY, and only the thread one that is BUSY. Either may take an
 * ASKED slot, by an atomic exchange.
 */
export const [FREE, ASKED, BUSY, READY] = [0, 1, 2, 3];
export const SLOT_COUNT = 64;

const [WORD_BYTES, STATUS_BYTES, NAME_BYTES, DATA_BYTES] = [64, 256, 256, 1 << 18];
const SLOT_BYTES = WORD_BYTES + STATUS_BYTES + NAME_BYTES + DATA_BYTES;
/** The indexes of a slot's words. */
export const [STATE, DIRECTORY_FD, NAME_LENGTH] = [0, 1, 2];

export interface Slot {
  readonly words: Int32Array;
  /** The file's `struct statx`. */
  readonly status: Uint32Array;
  readonly name: Buffer;
  readonly data: Buffer;
}

export interface Ring {
  /** Its one word counts the slots that have been asked for. The thread sleeps on it. */
  readonly asked: Int32Array;
  readonly slots: readonly Slot[];
}

export const newRingMemory = (): SharedArrayBuffer => new SharedArrayBuffer(WORD_BYTES + SLOT_COUNT * SLOT_BYTES);

export function ringIn(memory: SharedArrayBuffer): Ring {
  const slotAt = (start: number): Slot => ({
    words: new Int32Array(memory, start, WORD_BYTES / 4),
    status: new Uint32Array(memory, start + WORD_BYTES, STATUS_BYTES / 4),
    name: Buffer.from(memory, start + WORD_BYTES + STATUS_BYTES, NAME_BYTES),
    data: Buffer.from(memory, start + SLOT_BYTES - DATA_BYTES, DATA_BYTES),
  });
  const slots = Array.from({ length: SLOT_COUNT }, (_, index) => slotAt(WORD_BYTES + index * SLOT_BYTES));
  return { asked: new Int32Array(memory, 0, 1), slots };
}
