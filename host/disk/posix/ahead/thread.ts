/**
 * A reader thread. It opens things just as the runner would: by one bare name in an open directory, following no link.
 *
 * A runner has one such thread for the rest of its life. Linux can fetch a file's data in the background, but not a directory's entries,
 * so on a cold disk that thread would wait for one directory at a time. When it finds listing slow, it asks the runner for extra
 * threads. Those serve the same ring, and end once listing is quick again or nothing is asked for.
 */
import fs from "node:fs";
import { workerData } from "node:worker_threads";
import { attempt } from "../../../common/attempt";
import { kindOf } from "../../stat";
import { openFlags } from "../file";
import { libc } from "../libc";
import { toStat } from "../linux";
import * as ring from "./slots";
import { ASKED, ASKED_COUNT, BUSY, FREE, READY, SLOT_COUNT, STATE, type Slot } from "./slots";

/** Of a file that is too large for a slot, the disk is asked to start on this much. */
const MOST_HINTED_BYTES = 1 << 21;
/** About 250 names. A larger directory is left to the runner, since early listings count towards the script's memory. */
const MOST_ENTRY_BYTES = 1 << 13;

/** A listing that takes longer has probably waited for the disk. */
const SLOW_MS = 0.1;
/**
 * A slow listing adds `weight` to a thread's score, and any other request subtracts 1. The first thread asks for help at `top`. An extra thread
 * starts at `top`, and ends at 0.
 */
const SLOWNESS = { weight: 8, top: 512 };
const EXTRA_IDLE_MS = 500;

const calls = libc()!;
const { memory, isExtra } = workerData as ring.ThreadData;
const { words: shared, slots } = ring.ringIn(memory);
const readers = new Map(slots.map((slot) => [slot, calls.cachedReaderInto(slot.data)]));

/** Whether all of the file is in the slot. The thread does not wait for data, so a cold disk has many reads in flight. */
function readFile(fd: number, slot: Slot): boolean {
  const { status, data } = slot;
  status.set(calls.statx(fd, "")!);
  const stats = toStat(status);
  if (kindOf(stats) !== "file") return false;
  const fits = stats.size <= data.length;
  if (fits && (readers.get(slot)!(fd) ?? fs.readSync(fd, data, 0, data.length, 0)) === stats.size) return true;
  calls.willNeed(fd, MOST_HINTED_BYTES);
  return false;
}

/** Whether all of the directory's entries are in the slot. */
function readDirectory(fd: number, { words, data }: Slot): boolean {
  const [bytes, size] = calls.getdents(fd, MOST_ENTRY_BYTES);
  if (size > MOST_ENTRY_BYTES) return false;
  // Into shared memory, `set` and `copy` go a word at a time, and `fill` uses memcpy.
  data.fill(bytes, 0, (words[ring.ENTRY_BYTES] = size));
  // The runner must get the descriptor as if it had just been opened.
  calls.lseek((words[ring.OPENED_FD] = fd), 0, 0);
  return true;
}

/** Looks up the names from the last to the first, until it meets the runner. If a file has gone, the runner must look up the rest itself. */
function readStats(parentFd: number, names: string[], { words, statuses }: Slot): void {
  for (let index = names.length - 1; index >= Atomics.load(words, ring.FIRST_WANTED); index--) {
    const status = calls.statx(parentFd, names[index]);
    if (!status) return;
    statuses.set(status, index * ring.STATUS_WORDS);
    Atomics.store(words, ring.FIRST_ANSWERED, index);
  }
}

/** Whether the slot is READY afterwards. */
function fill(slot: Slot, kind: number): boolean {
  const [parentFd, name] = [slot.words[ring.PARENT_FD], slot.name.toString("utf8", 0, slot.words[ring.NAME_LENGTH])];
  if (kind === ring.STATS) return (readStats(parentFd, name.split("/"), slot), true);
  const isFile = kind === ring.FILE;
  const fd = calls.openat(parentFd, name, openFlags(isFile ? "read" : "directory"));
  let isFilled = false;
  try {
    return (isFilled = isFile ? readFile(fd, slot) : readDirectory(fd, slot));
  } finally {
    if (isFile || !isFilled) fs.closeSync(fd);
  }
}

function serve(slot: Slot, kind: number): void {
  // After a failure, the runner tries the name itself, and reports whatever is wrong with it.
  Atomics.store(slot.words, STATE, attempt(() => fill(slot, kind)) ? READY : FREE);
  Atomics.notify(slot.words, STATE);
}

let slowness = isExtra ? SLOWNESS.top : 0;
for (let next = isExtra ? Atomics.load(shared, ASKED_COUNT) : 0; !isExtra || slowness > 0;) {
  if (Atomics.load(shared, ASKED_COUNT) === next) {
    if (Atomics.wait(shared, ASKED_COUNT, next, isExtra ? EXTRA_IDLE_MS : Infinity) === "timed-out") break;
    continue;
  }
  const slot = slots[next & (SLOT_COUNT - 1)];
  next = (next + 1) | 0;
  if (Atomics.compareExchange(slot.words, STATE, ASKED, BUSY) !== ASKED) continue;
  const [kind, started] = [slot.words[ring.KIND], performance.now()];
  serve(slot, kind);
  const change = kind === ring.DIRECTORY && performance.now() - started > SLOW_MS ? SLOWNESS.weight : -1;
  slowness = Math.max(0, Math.min(SLOWNESS.top, slowness + change));
  if (slowness === SLOWNESS.top && !isExtra) Atomics.store(shared, ring.WANTS_HELP, 1);
}
Atomics.sub(shared, ring.EXTRA_THREADS, 1);
