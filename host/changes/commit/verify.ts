/** Holds what was staged against the disk as it is now, with the lock held and before anything is changed. */
import { parentPath } from "../../common/paths";
import type { ResolvedMount } from "../../common/policy";
import type { RealPath } from "../../common/real-paths";
import { realPath } from "../../common/state-location";
import type { Change } from "../../common/types";
import { haveSameBytes } from "../../disk/bytes";
import { mayInventInodes } from "../../disk/identity";
import { ioError, isAbsence, unlessRefused } from "../../disk/os-errors";
import { kindOf, type Stat } from "../../disk/stat";
import { isAsObserved, type Observation } from "../../disk/view/observations";
import type { View } from "../../disk/view/view";
import { statAt } from "../../disk/volume";
import { inBatches } from "../journal/batching";
import type { Body } from "../journal/journal";
import { changedSince } from "../steps/failures";
import { pathsOf, subjectOf, type Mkdir, type Step } from "../steps/step";
import type { Tree } from "../steps/tree";

/** Something that the plan relies on, by the guest path that it had before the run. */
export interface Expectation {
  readonly path: string;
  readonly seen: Observation;
  /** Set if all that is done to it is to append this slot, from the offset `at` on. */
  readonly appending?: { slot: number; at: number };
}

/** A plan as it is committed: plain data, and a directory of slots. */
export interface Staged {
  readonly mounts: ResolvedMount[];
  /** The sources of the mounts that are changed. */
  readonly roots: RealPath[];
  readonly steps: Step[];
  readonly expectations: Expectation[];
  /** The directories whose entries change, by the guest paths that they had before the run. */
  readonly directories: string[];
  /** As the app is told. */
  readonly changes: Change[];
  /** For a plan that is held: the directory that each mount's source was, by its guest path. */
  readonly rootMarks?: Record<string, string>;
  /** Set if a commit of it has been rolled back. That restored modes, sizes and times, but not inodes or change times. */
  readonly wasRolledBack?: boolean;
}

/** A device's number may change at a reboot, so it is no part of this. */
const markOf = ({ ino, birthtimeMs }: Stat): string => `${ino} ${birthtimeMs}`;

/** With `onlyLasting`, a root is left out if its disk may give it another inode number when it is mounted again. */
export function markRoots({ table }: View, onlyLasting = false): Record<string, string> {
  const marks = [...table.mounts.values()].flatMap(({ path, root }) => {
    // One that cannot be opened was of no use to the script.
    const stats = unlessRefused(() => root.statSelf());
    return stats && !(onlyLasting && mayInventInodes(root, stats)) ? [[path, markOf(stats)]] : [];
  });
  return Object.fromEntries(marks);
}

function hasRoot(tree: Tree, path: string, mark: string): boolean {
  const { root, spec } = tree.view.table.mounts.get(path)!;
  return realPath(spec.spelledSource) === spec.source && markOf(root.statSelf()) === mark;
}

function holds(
  tree: Tree,
  { path, seen, appending }: Expectation,
  { wasRolledBack }: Staged,
  keepAlive: () => void,
): boolean {
  const { folder, name } = tree.visible(path);
  const onDisk = folder.disk && { holder: folder.disk, name };
  const now = onDisk && statAt(onDisk);
  if (!now || isAsObserved(onDisk, now, wasRolledBack ? { ...seen, ino: now.ino, ctimeMs: now.ctimeMs } : seen))
    return now !== undefined;
  // A log that another program is writing never stands still. It may have grown, and nothing else.
  if (!appending || now.ino !== seen.ino || now.mode !== seen.mode || now.size < appending.at) return false;
  return (
    onDisk.holder.volume.hasWriter(onDisk) &&
    haveSameBytes(onDisk, tree.onDisk(appending.slot), keepAlive, appending.at)
  );
}

/** Leaves out the making of a directory that another run has just made, unless the plan does more with it than fill it. */
function withoutMadeDirectories(tree: Tree, steps: Step[]): Step[] {
  const isPlain = (step: Step): step is Mkdir => step.op === "mkdir" && !step.like;
  if (!steps.some(isPlain)) return steps;
  const used = new Set(steps.flatMap((step) => (isPlain(step) ? [] : pathsOf(step))));
  const stillToMake = new Set<string>();
  return steps.filter((step) => {
    if (!isPlain(step)) return true;
    let at = step.path;
    while (at !== "/" && !used.has(at) && !stillToMake.has(at)) at = parentPath(at);
    const stats = at === "/" ? statAt(tree.onDisk(step.path)) : undefined;
    if (stats && kindOf(stats) === "dir") return false;
    stillToMake.add(step.path);
    return true;
  });
}

/** Gives the steps that are to be taken, in batches, and the state of the directories that they change. */
export function verify(tree: Tree, staged: Staged, keepAlive: () => void): Body {
  const looking = <T>(path: string, look: () => T): T => {
    keepAlive();
    try {
      return look();
    } catch (error) {
      throw isAbsence(error) ? changedSince(path) : ioError(error, "look at", path);
    }
  };
  tree.view.volumes.forgetWriters();
  for (const [path, mark] of Object.entries(staged.rootMarks ?? {}))
    if (!looking(path, () => hasRoot(tree, path, mark))) throw changedSince(path);
  for (const expectation of staged.expectations) {
    if (!looking(expectation.path, () => holds(tree, expectation, staged, keepAlive)))
      throw changedSince(expectation.path);
  }
  const directories = staged.directories.map((path) => {
    const stats = looking(path, () => tree.folder(path).disk?.statSelf());
    if (!stats) throw changedSince(path);
    return { path, mode: stats.mode, mtimeMs: stats.mtimeMs, mtimeNanos: stats.mtimeNanos };
  });
  const steps = looking(subjectOf(staged.steps[0]), () => withoutMadeDirectories(tree, staged.steps));
  return { ...inBatches(steps, staged.mounts), directories };
}
