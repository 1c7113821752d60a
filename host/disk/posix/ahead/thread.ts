/** The reader thread. It opens a file just as the runner would: by one bare name in an open directory, following no link. */
import fs from "node:fs";
import { workerData } from "node:worker_threads";
import { closing } from "../../volume";
import { kindOf } from "../../stat";
import { openFlags } from "../file";
import { libc } from "../libc";
import { toStat } from "../linux";
import { ASKED, BUSY, DIRECTORY_FD, FREE, NAME_LENGTH, READY, ringIn, SLOT_COUNT, STATE, type Slot } from "./slots";

/** Of a file that is too large for a slot, the disk is asked to start on this much. */
const MOST_HINTED_BYTES = 1 << 21;

const calls = libc()!;
const { asked, slots } = ringIn(workerData as SharedArrayBuffer);
const readers = slots.map(({ data }) => calls.cachedReaderInto(data));

/** Whether all of the file is in the slot. The thread does not wait for data, so a cold disk has many reads in flight. */
function fill({ words, name, status, data }: Slot, readCached: (fd: number) => number | undefined): boolean {
  const fd = calls.openat(words[DIRECTORY_FD], name.toString("utf8", 0, words[NAME_LENGTH]), openFlags("read"));
  return closing({ close: () => fs.closeSync(fd) }, () => {
    status.set(calls.statx(fd, "")!);
    const stats = toStat(status);
    if (kindOf(stats) !== "file" || stats.size === 0) return false;
    const fits = stats.size <= data.length;
    if (fits && (readCached(fd) ?? fs.readSync(fd, data, 0, data.length, 0)) === stats.size) return true;
    calls.willNeed(fd, MOST_HINTED_BYTES);
    return false;
  });
}

function serve(index: number): void {
  const { words } = slots[index];
  if (Atomics.compareExchange(words, STATE, ASKED, BUSY) !== ASKED) return;
  let isFilled = false;
  try {
    isFilled = fill(slots[index], readers[index]);
  } catch {
    // The runner then opens the file itself, and reports whatever is wrong with it.
  }
  Atomics.store(words, STATE, isFilled ? READY : FREE);
  Atomics.notify(words, STATE);
}

for (let next = 0; ; next = (next + 1) | 0) {
  while (Atomics.load(asked, 0) === next) Atomics.wait(asked, 0, next);
  serve(next & (SLOT_COUNT - 1));
}
