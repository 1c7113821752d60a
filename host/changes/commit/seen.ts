/**
 * What `unseen()` remembers of a file: its size, and its time or a store's version. A file that the run itself moves or edits
 * gets those only in the commit. So it is committed with its size alone, and the rest is filled in straight afterwards.
 */
import type { ResolvedMount } from "../../common/api/policy";
import { fold } from "../../common/paths/names";
import { baseName, innermostMount, parentPath, type GuestPath } from "../../common/paths/paths";
import { asReal, toGuestPath, toRealPath } from "../../common/paths/real-paths";
import { attempt } from "../../common/system/attempt";
import type { Stat } from "../../disk/stat";
import { pathOf } from "../../disk/view/view";
import { realPathAt, statAt, type DiskPlace, type Volume } from "../../disk/volume";
import type { Entry } from "../../engine/fs/entry";
import { heap } from "../../meters/heap";
import type { Storage } from "../../state/storage";
import type { HeldTable } from "../../state/table";
import type { NetEffect } from "../diff/net-effect";
import { unlessUnreachable } from "../diff/sides";
import type { Staged } from "../steps/staged";
import type { Tree } from "../steps/tree";

const RECORD_BYTES = 400;

/** The files whose records are to be completed: the guest path of each, and its size. */
export type Followed = [path: GuestPath, size: number][];

const stateOn = (volume: Volume, { size, mtimeMs, ino }: Pick<Stat, "size" | "mtimeMs" | "ino">): string =>
  `${size} ${volume.abilities.hasVersions ? ino : mtimeMs}`;

const stateOf = ({ holder }: DiskPlace, stats: Stat): string => stateOn(holder.volume, stats);

const fits = (recorded: string | undefined, file: DiskPlace, stats: Stat): boolean =>
  recorded === stateOf(file, stats) || recorded === String(stats.size);

/**
 * For a file that is new or has changed since an earlier run was given it, this gives the function that records it as given to this
 * run. That is called only once the file has passed the rest of its chain.
 */
export function ifUnseen(
  { seen }: Storage,
  entry: Entry,
  isWritten: (file: DiskPlace) => boolean,
): (() => void) | undefined {
  let file = entry.onDisk;
  let stats: Stat | undefined = entry.stats();
  // In a watch, a file that is being written comes once it has settled.
  if (!isWritten(file) && entry.view.unsettled?.of(file.holder, file.name, stats)) return undefined;
  // What this run has written counts as the file that was there before it.
  if (isWritten(file)) {
    const { folder, name } = entry.place;
    file = { holder: folder.disk!, name };
    stats = folder.disk && statAt(file);
  }
  const key = stats ? realPathAt(file) : toRealPath(pathOf(entry.place), entry.mount!.spec);
  const recorded = seen.original(key);
  const state = stats ? stateOf(file, stats) : String(entry.stats().size);
  if (recorded === state) return undefined;
  heap.reserve(RECORD_BYTES + key.length);
  if (!stats || !fits(recorded, file, stats)) return () => seen.set(key, state);
  // The record had only the size, and is now completed.
  seen.set(key, state);
  return undefined;
}

/**
 * Gives a test of whether a real path may still exist. It lists each directory once. A path that the mounts do not show, or whose
 * directory cannot be listed, passes.
 */
export function existenceIn(tree: Tree, mounts: readonly ResolvedMount[]): (path: string) => boolean {
  const listings = new Map<string, Set<string> | undefined>();
  function namesAt(path: GuestPath): Set<string> | undefined {
    if (!listings.has(path)) {
      const isRoot = tree.view.table.mounts.has(path);
      const list = (): string[] | undefined =>
        tree
          .folder(path)
          .disk?.list()
          .map(({ name }) => fold(name));
      const names = isRoot || mayExist(path) ? attempt(list) : [];
      // An empty root may be a disk that is not mounted.
      listings.set(path, names && !(isRoot && names.length === 0) ? new Set(names) : undefined);
    }
    return listings.get(path);
  }
  const mayExist = (path: GuestPath): boolean => namesAt(parentPath(path))?.has(fold(baseName(path))) ?? true;
  return (real) => {
    for (const mount of mounts) {
      const path = toGuestPath(asReal(real), mount);
      if (path !== undefined && path !== mount.path && innermostMount(mounts, path) === mount) return mayExist(path);
    }
    return true;
  };
}

/** What is at a path before the commit. */
function fileAt(tree: Tree, path: string | undefined): { file: DiskPlace; stats: Stat } | undefined {
  const file = path === undefined ? undefined : unlessUnreachable(() => tree.onDisk(path));
  const stats = file && unlessUnreachable(() => statAt(file));
  return stats && { file, stats };
}

/**
 * Copies the records of the files that a run has moved or edited to their new paths. It also gives the old paths of all the seen
 * files that the run changes, for an undo.
 */
export function followSeen(
  storage: Storage | undefined,
  { arrived, removed }: NetEffect,
  tree: Tree,
): Pick<Staged, "followed" | "seenBefore"> {
  if (!storage?.mayHaveSeen) return {};
  const { seen } = storage;
  const followed: Followed = [];
  const paths: GuestPath[] = [];
  for (const { from, to, written } of [...arrived, ...removed]) {
    const old = fileAt(tree, from);
    const wasGiven = old
      ? fits(seen.entries.get(realPathAt(old.file)), old.file, old.stats)
      : to !== undefined && seen.entries.get(tree.realPathOf(to)) !== seen.original(tree.realPathOf(to));
    if (wasGiven && old) paths.push(from!);
    if (wasGiven && to !== undefined)
      followed.push([to, (written ? statAt(tree.onDisk(written.slot)) : old?.stats)!.size]);
  }
  for (const [path, size] of followed) seen.set(tree.realPathOf(path), String(size));
  return { followed, seenBefore: paths.length > 0 ? { storage: storage.plugin, paths } : undefined };
}

/**
 * Records the files that a declined plan was given, in the state that its run found them in. A record that another run has changed
 * since is the newer one, and stays.
 */
export function recordDeclined(
  { seen }: Storage,
  held: HeldTable,
  files: { staged: Staged; tree: Tree } | undefined,
): void {
  const records = new Map(held.written);
  if (files) {
    const { staged, tree } = files;
    const given = new Set<string>(staged.seenBefore?.paths);
    // These records are of what the plan would have made.
    for (const [path] of staged.followed ?? []) records.delete(tree.realPathOf(path as GuestPath));
    for (const { path, seen: found } of staged.expectations)
      if (given.has(path)) records.set(tree.realPathOf(path), stateOn(tree.volumeAt(path), found));
  }
  const before = new Map(held.found);
  for (const [key, state] of records)
    if (!before.has(key) || before.get(key) === (seen.entries.get(key) ?? null)) seen.set(key, state);
}

/** Records the files that an undo has brought back as seen, so that their rule does not change them again. */
export function seeAgain(storage: Storage, paths: GuestPath[], tree: Tree): void {
  for (const path of paths) {
    const restored = fileAt(tree, path);
    if (restored) storage.seen.set(realPathAt(restored.file), stateOf(restored.file, restored.stats));
  }
  storage.save();
}

/**
 * Completes the records after the commit. If this fails, they keep their sizes alone until the next `unseen()` meets
 * the files.
 */
export function completeSeen(storage: Storage, followed: Followed, tree: Tree): void {
  for (const [path, size] of followed) {
    const found = fileAt(tree, path);
    // A file that another program has changed at once is to be given again.
    if (found)
      storage.seen.set(tree.realPathOf(path), found.stats.size === size ? stateOf(found.file, found.stats) : "changed");
  }
  storage.save();
}
