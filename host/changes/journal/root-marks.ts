/** Telling whether a mount's source is still the directory that it was. */
import { realPath } from "../../common/state/location";
import { mayInventInodes } from "../../disk/identity";
import { unlessRefused } from "../../disk/os-errors";
import type { Stat } from "../../disk/stat";
import type { View } from "../../disk/view/view";
import type { Tree } from "../steps/tree";

/** A device's number may change at a reboot, so it is no part of a mark. */
const markOf = ({ ino, birthtimeMs }: Stat): string => `${ino} ${birthtimeMs}`;

/** With `onlyLasting`, a root is left out if its disk may give it another inode number when it is mounted again. */
export function markRoots({ table }: View, onlyLasting = false): Record<string, string> {
  const marks = [...table.mounts.values()].flatMap(({ path, root }) => {
    // A root that cannot be opened was of no use to the script, and needs no mark.
    const stats = unlessRefused(() => root.statSelf());
    return stats && !(onlyLasting && mayInventInodes(root, stats)) ? [[path, markOf(stats)]] : [];
  });
  return Object.fromEntries(marks);
}

export function hasRoot(tree: Tree, path: string, mark: string): boolean {
  const { root, spec } = tree.view.table.mounts.get(path)!;
  return (
    (root.volume.store !== undefined || realPath(spec.spelledSource) === spec.source) &&
    markOf(root.statSelf()) === mark
  );
}
