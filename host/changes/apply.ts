/** Carries out one step on disk. Each first checks that it acts on what it was planned for. */
import fs from "node:fs";
import { hasCode } from "../common/errors";
import { baseName } from "../common/paths";
import { system } from "../disk/handles";
import { ioError } from "../disk/os-errors";
import { kindOf, type Stat } from "../disk/system";
import { exchange, lstat, relocate, unlink, type Seen } from "./relocate";
import { imitate } from "./slots";
import { fitsFingerprint, subjectOf, type Fingerprint, type Location, type Step } from "./steps";
import { changedSince, type Spot, type Tree } from "./tree";

/** What the steps of one change share. */
export interface Applying {
  readonly tree: Tree;
  /** The name, beside its destination, of a file that is not in place yet. */
  readonly partName: string;
  /** Called at least once a second. */
  keepAlive(): void;
}

const { O_RDONLY, O_DIRECTORY } = fs.constants;

const partBeside = ({ partName }: Applying, { holder }: Spot): Spot => ({ holder, name: partName });

export function setDirectory(spot: Spot, mode: number | undefined, mtimeMs: number | undefined): void {
  const fd = spot.holder.open(spot.name, O_RDONLY | O_DIRECTORY);
  try {
    if (mode !== undefined) imitate(fd, { mode: { mode } as Stat }, 0o7777);
    if (mtimeMs !== undefined)
      system().setTimes(fd, {
        atimeMs: Date.now(),
        mtimeMs,
        mtimeNanos: Math.round((mtimeMs - Math.floor(mtimeMs / 1000) * 1000) * 1e6),
      });
  } finally {
    fs.closeSync(fd);
  }
}

function perform(applying: Applying, step: Step): void {
  const { tree, keepAlive } = applying;
  const expect = (location: Location, fingerprint: Fingerprint): Seen => {
    const spot = tree.spot(location);
    const stats = lstat(spot);
    if (!stats || !fitsFingerprint(stats, fingerprint)) throw changedSince(subjectOf(step));
    return [spot, stats];
  };
  switch (step.op) {
    case "move": {
      const to = tree.spot(step.to);
      const [from, stats] = expect(step.from, step.is);
      relocate(from, to, partBeside(applying, to), stats, keepAlive);
      return kindOf(stats) === "dir" ? tree.view.invalidate() : undefined;
    }
    case "replace":
      return exchange(
        expect(step.from, step.is),
        expect(step.path, step.was),
        tree.spot(step.keep),
        partBeside(applying, tree.spot(step.path)),
        keepAlive,
      );
    case "mkdir":
      system().makeDirectory(tree.spot(step.path).holder, baseName(step.path), step.mode === undefined ? 0o777 : 0o700);
      return step.mode === undefined ? undefined : setDirectory(tree.spot(step.path), step.mode | 0o700, undefined);
    case "rmdir":
      system().removeDirectory(tree.spot(step.path).holder, baseName(step.path));
      return tree.view.invalidate();
    case "seal":
      return setDirectory(tree.spot(step.path), step.mode, step.mtimeMs);
    case "unseal":
      return setDirectory(tree.spot(step.path), step.mode | 0o700, undefined);
  }
}

export function apply(applying: Applying, step: Step): void {
  applying.keepAlive();
  try {
    perform(applying, step);
  } catch (error) {
    const path = subjectOf(step);
    if (hasCode(error, "EEXIST"))
      throw changedSince(step.op === "move" && typeof step.to === "string" ? step.to : path);
    throw hasCode(error, "ENOENT", "ENOTDIR", "ELOOP", "ENOTEMPTY")
      ? changedSince(path)
      : ioError(error, "change", path);
  }
}

/** Removes what a step that did not take effect had prepared. Nothing is lost: each is a copy of what is still there. */
export function abandon(applying: Applying, step: Step): void {
  const { tree } = applying;
  if (step.op === "replace" && lstat(tree.spot(step.from))) unlink(tree.spot(step.keep));
  if (step.op === "move" || step.op === "replace")
    unlink(partBeside(applying, tree.spot(step.op === "move" ? step.to : step.path)));
}

/** After a step that was cut short, leaves it either done or not begun, and says whether it is done. */
export function settle(applying: Applying, step: Step): boolean {
  const { tree } = applying;
  const holds = (location: Location, fingerprint: Fingerprint): boolean =>
    fitsFingerprint(lstat(tree.spot(location)), fingerprint);
  if (step.op === "replace") {
    // Once the old file is safely kept and no longer under its name, it counts as replaced, whatever is there now.
    const isDone = holds(step.keep, step.was) && !(holds(step.path, step.was) && holds(step.from, step.is));
    if (!isDone) abandon(applying, step);
    else for (const spot of [tree.spot(step.from), partBeside(applying, tree.spot(step.path))]) unlink(spot);
    return isDone;
  }
  if (step.op === "move") {
    abandon(applying, step);
    if (!holds(step.to, step.is)) return false;
    if (!holds(step.from, step.is)) return true;
    if (kindOf(lstat(tree.spot(step.to))!) !== "dir") unlink(tree.spot(step.to));
    return false;
  }
  const stats = lstat(tree.spot(step.path));
  return step.op === "mkdir" ? stats !== undefined && kindOf(stats) === "dir" : step.op !== "rmdir" || !stats;
}
