/**
 * What `unseen()` remembers of a file: its size, and its time or a store's version. A file that the run itself moves or edits
 * gets those only in the commit. So it is committed with its size alone, and the rest is filled in straight afterwards.
 */
import { innermostMount, type GuestPath } from "../../common/paths";
import { toRealPath } from "../../common/real-paths";
import type { Stat } from "../../disk/stat";
import { pathOf } from "../../disk/view/view";
import { realPathAt, statAt, type DiskPlace } from "../../disk/volume";
import type { Entry } from "../../engine/fs/entry";
import { heap } from "../../meters/heap";
import type { Storage } from "../../state/storage";
import type { NetEffect } from "../diff/net-effect";
import { unlessUnreachable } from "../diff/sides";
import type { Tree } from "../steps/tree";

const RECORD_BYTES = 400;

/** The files whose records are to be completed: the guest path of each, and its size. */
export type Followed = [path: GuestPath, size: number][];

const stateOf = ({ holder }: DiskPlace, { size, mtimeMs, ino }: Stat): string =>
  `${size} ${holder.volume.store ? ino : mtimeMs}`;

const fits = (recorded: string | undefined, file: DiskPlace, stats: Stat): boolean =>
  recorded === stateOf(file, stats) || recorded === String(stats.size);

/** Whether a file is new or changed since an earlier run was given it. If so, it is recorded as given to this run. */
export function takeIfUnseen({ seen }: Storage, entry: Entry, isWritten: (file: DiskPlace) => boolean): boolean {
  let [file, stats]: [DiskPlace, Stat | undefined] = [entry.onDisk, entry.stats()];
  // What this run has written counts as the file that was there before it.
  if (isWritten(file)) {
    const { folder, name } = entry.place;
    file = { holder: folder.disk!, name };
    stats = folder.disk && statAt(file);
  }
  const key = stats ? realPathAt(file) : toRealPath(pathOf(entry.place), entry.mount!.spec);
  const [recorded, state] = [seen.original(key), stats ? stateOf(file, stats) : String(entry.stats().size)];
  if (recorded === state) return false;
  heap.reserve(RECORD_BYTES + key.length);
  seen.set(key, state);
  return !stats || !fits(recorded, file, stats);
}

const keyIn = ({ view }: Tree, path: string): string =>
  toRealPath(path, innermostMount([...view.table.mounts.values()], path)!.spec);

/**
 * Copies the records of the files that a run has moved or edited to their new paths. The old records stay, so that the
 * files do not seem new after an undo.
 */
export function followSeen(storage: Storage | undefined, { arrived }: NetEffect, tree: Tree): Followed {
  const followed: Followed = [];
  if (!storage?.mayHaveSeen) return followed;
  const { seen } = storage;
  for (const { from, to, written } of arrived) {
    const file = from === undefined ? undefined : unlessUnreachable(() => tree.onDisk(from));
    const stats = file && unlessUnreachable(() => statAt(file));
    const wasGiven = stats
      ? fits(seen.entries.get(realPathAt(file)), file, stats)
      : seen.entries.get(keyIn(tree, to!)) !== seen.original(keyIn(tree, to!));
    if (wasGiven) followed.push([to!, (written ? statAt(tree.onDisk(written.slot)) : stats)!.size]);
  }
  for (const [path, size] of followed) seen.set(keyIn(tree, path), String(size));
  return followed;
}

/**
 * Completes the records after the commit. If this fails, they keep their sizes alone until the next `unseen()` meets
 * the files.
 */
export function completeSeen(storage: Storage, followed: Followed, tree: Tree): void {
  for (const [path, size] of followed) {
    const file = unlessUnreachable(() => tree.onDisk(path));
    const stats = file && unlessUnreachable(() => statAt(file));
    // A file that another program has changed at once is to be given again.
    if (stats) storage.seen.set(keyIn(tree, path), stats.size === size ? stateOf(file, stats) : "changed");
  }
  storage.prepare({});
  storage.publish();
}
