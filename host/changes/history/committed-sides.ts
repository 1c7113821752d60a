/** Finding the two sides of a change that has been committed: in its own slots, in the tree, and in later changes' slots. */
import { addTo } from "../../common/data/groups";
import { sha256Of } from "../../disk/bytes";
import { kindOf } from "../../disk/stat";
import { statAt, type DiskPlace } from "../../disk/volume";
import type { State, Stored } from "../../state/state";
import { Damaged, namesIn } from "../../state/files";
import { MOST_FILE_BYTES } from "../diff/diff";
import { netEffectOf, type NetEffect } from "../diff/net-effect";
import { unlessUnreachable, type Side, type Sides } from "../diff/sides";
import { folderOf, readBody, type JournalSummary } from "../journal/journal";
import { matches } from "../steps/fingerprints";
import type { Effect } from "../steps/replay";
import { Tree } from "../steps/tree";
import type { Key } from "../../common/state/records";

/** The slots of all later changes, by size. A file that one of them has replaced or deleted is there. */
function laterSlots(state: State, { id, tenantId }: Key): Map<number, DiskPlace[]> {
  const bySize = new Map<number, DiskPlace[]>();
  // The app shows a tenant's work only that tenant's records.
  for (const later of state.list({ kind: "history", tenantId: state.isRemote ? tenantId : undefined })) {
    if (later.id <= id) break;
    if (!later.localFolder) continue;
    const holder = state.open(later.localFolder);
    for (const name of namesIn(holder.realPath).filter((it) => /^\d+$/.test(it))) {
      const size = unlessUnreachable(() => holder.stat(name))?.size ?? -1;
      addTo(bySize, size, { holder, name });
    }
  }
  return bySize;
}

/** What a change in the history came to, from what is left of its two sides. */
export function committedEffect(state: State, stored: Stored, summary: JournalSummary): [NetEffect, Sides] {
  const { changeId } = summary;
  const directory = folderOf(stored, `The change ${changeId}`);
  const body = readBody(directory, summary);
  if (!body) throw new Damaged(`The journal of the change ${changeId}`);
  const tree = new Tree(summary.mounts, state.volumes, state.open(directory));
  let later: Map<number, DiskPlace[]> | undefined;

  function now({ to, written }: Effect): Side | undefined {
    const { slot, is, isAppend } = written!;
    // What is too large to be shown is not worth hashing.
    const isHashed = is.sha256 !== undefined && is.size <= MOST_FILE_BYTES;
    function isIt(onDisk: DiskPlace | undefined): boolean {
      const stats = onDisk && statAt(onDisk);
      if (!stats || kindOf(stats) !== kindOf(is)) return false;
      // A log that has grown since still starts with what this run left.
      const isLongEnough = stats.size === is.size || (isAppend === true && stats.size > is.size);
      return (
        isLongEnough &&
        (isHashed ? sha256Of(onDisk, is.size) === is.sha256 : matches(stats, { ...is, mode: stats.mode }))
      );
    }
    const firstOf = (places: (DiskPlace | undefined)[] = []): DiskPlace | undefined =>
      places.find((it) => unlessUnreachable(() => isIt(it)));
    // Only a hash shows that a slot, which may be another tenant's, holds nothing but what this run wrote.
    const found =
      firstOf([unlessUnreachable(() => tree.onDisk(to!)), tree.onDisk(slot)]) ??
      (isHashed ? firstOf((later ??= laterSlots(state, stored)).get(is.size)) : undefined);
    return found && { ...found, length: is.size };
  }

  function old(effect: Effect): Side | undefined {
    const { slot, was, length } = effect.kept!;
    const onDisk = slot === undefined ? now(effect) : tree.onDisk(slot);
    const stats = onDisk && statAt(onDisk);
    // A kept file can still be written to, by another hard link or a descriptor.
    const isSame = stats?.size === was.size && (stats.nlink === 1 || stats.mtimeMs === was.mtimeMs);
    return onDisk && (isSame || length !== undefined) ? { ...onDisk, length } : undefined;
  }

  const sides = { tree, old, now, committedAt: tree.slots.statSelf().ctimeMs };
  return [netEffectOf(body.shown ?? body.steps, sides), sides];
}
