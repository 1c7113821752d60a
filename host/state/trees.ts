/** Whether two directories have files in common, by whatever mounts or spellings they are reached. */
import fs from "node:fs";
import { attempt } from "../common/attempt";
import { fold } from "../common/names";
import { isWithin, overlaps, parentPath, rebase } from "../common/paths";
import { systemMounts, type SystemMount } from "../common/system-mounts";

let recent: { mounts: SystemMount[]; until: number } | undefined;

function inodeOf(path: string): string[] {
  const stats = attempt(() => fs.statSync(path, { bigint: true }));
  return stats ? [`inode ${stats.dev}:${stats.ino}`] : [];
}

/**
 * Paths that overlap if the trees do: each root itself; where it, and each disk that is mounted in it, lies on its
 * device; and its inode. Letter case is folded, which at worst makes one commit wait for another.
 */
export function extentsOf(roots: readonly string[]): string[] {
  const paths = roots.filter((root) => root.startsWith("/"));
  const mounts = paths.length > 0 ? systemMounts() : [];
  const extent = ({ device }: SystemMount, path: string): string => fold(`device ${device}${path === "/" ? "" : path}`);
  const others = paths.flatMap((root) => {
    const own = mounts
      .filter(({ at }) => isWithin(root, at))
      .sort((a, b) => a.at.length - b.at.length)
      .at(-1);
    const inner = mounts
      .filter(({ at }) => at !== root && isWithin(at, root))
      .map((mount) => extent(mount, mount.root));
    return [...(own ? [extent(own, rebase(root, own.at, own.root))] : []), ...inner, ...inodeOf(root)];
  });
  return [...roots, ...others];
}

export const anyOverlap = (a: readonly string[], b: readonly string[]): boolean =>
  a.some((one) => b.some((other) => overlaps(one, other)));

export const treesOverlap = (a: readonly string[], b: readonly string[]): boolean =>
  a.length > 0 && b.length > 0 && (anyOverlap(a, b) || anyOverlap(extentsOf(a), extentsOf(b)));

export const isTopOfDisk = (path: string): boolean => fs.statSync(path).dev !== fs.statSync(parentPath(path)).dev;

/** The kernel renames nothing from one mount to another, even if both are of one device. */
export function areOnOneMount(a: string, b: string): boolean {
  if (a === b) return true;
  if (!recent || performance.now() > recent.until) recent = { mounts: systemMounts(), until: performance.now() + 20 };
  return recent.mounts.every(({ at }) => isWithin(a, at) === isWithin(b, at));
}
