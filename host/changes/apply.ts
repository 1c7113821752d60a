/** Carries out one step on disk. None overwrites, and each first checks that it acts on what it was planned for. */
import fs, { type Stats } from "node:fs";
import { readUnmetered } from "../engine/fs/content";
import { ioError, isAbsence } from "../engine/fs/os-errors";
import { PinnedDirectory } from "../engine/fs/pinned";
import { hasCode } from "../errors";
import { imitate, toSeconds } from "./slots";
import { fitsMark, subjectOf, type Step } from "./steps";
import { changedSince, type Spot, type Tree } from "./tree";

/** What the steps of one change share. */
export interface Applying {
  readonly tree: Tree;
  /** The name, beside its destination, of a copy that is not yet whole. */
  readonly partName: string;
  /** Called at least once a second. */
  keepAlive(): void;
}

const { O_RDONLY, O_DIRECTORY, O_NOFOLLOW } = fs.constants;

const address = ({ holder, name }: Spot): string | Buffer => holder.address(name);
const pair = (from: Spot, to: Spot): [string | Buffer, string | Buffer] =>
  PinnedDirectory.pair(from.holder, from.name, to.holder, to.name);

function lstat({ holder, name }: Spot): Stats | undefined {
  try {
    return holder.lstat(name);
  } catch (error) {
    if (isAbsence(error)) return undefined;
    throw error;
  }
}

/** The last part of a move. If someone else has removed the source just now, the move is complete all the same. */
function unlinkSource(from: Spot): void {
  try {
    fs.unlinkSync(address(from));
  } catch (error) {
    if (!hasCode(error, "ENOENT")) throw error;
  }
}

/** `rename` would overwrite. `link` refuses to, atomically; elsewhere than on Linux it may follow a symbolic link. */
function renameWithoutReplacing(from: Spot, to: Spot, stats: Stats): void {
  if (process.platform === "linux" && !stats.isDirectory()) {
    let linked = false;
    try {
      fs.linkSync(...pair(from, to));
      linked = true;
    } catch (error) {
      if (!hasCode(error, "EPERM", "ENOTSUP", "ENOSYS", "EMLINK")) throw error;
    }
    if (linked) return unlinkSource(from);
  }
  if (lstat(to)) throw Object.assign(new Error("The destination exists."), { code: "EEXIST" });
  fs.renameSync(...pair(from, to));
}

/** Copies with the owner, mode and times, makes that durable, and deletes last. */
function moveAcrossDevices({ partName, keepAlive }: Applying, from: Spot, to: Spot, stats: Stats): void {
  const part = { holder: to.holder, name: partName };
  if (stats.isSymbolicLink()) {
    const target = fs.readlinkSync(address(from), "buffer");
    fs.symlinkSync(target, address(part));
    fs.lutimesSync(address(part), toSeconds(stats.atimeMs), toSeconds(stats.mtimeMs));
  } else {
    const fd = fs.openSync(address(part), "wx", 0o600);
    try {
      readUnmetered(from.holder, from.name, (chunk) => (keepAlive(), fs.writeFileSync(fd, chunk)));
      imitate(fd, { owner: stats });
      imitate(fd, { mode: stats, times: stats }, fs.fstatSync(fd).uid === stats.uid ? 0o7777 : 0o777);
      fs.fsyncSync(fd);
    } finally {
      fs.closeSync(fd);
    }
  }
  const after = lstat(from);
  if (after?.ino !== stats.ino || !fitsMark(after, stats))
    throw Object.assign(new Error("It changed."), { code: "ENOENT" });
  renameWithoutReplacing(part, to, stats);
  unlinkSource(from);
}

export function setDirectory(spot: Spot, mode: number | undefined, mtimeMs: number | undefined): void {
  const fd = fs.openSync(address(spot), O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
  try {
    if (mode !== undefined) imitate(fd, { mode: { mode } as Stats }, 0o7777);
    if (mtimeMs !== undefined) fs.futimesSync(fd, new Date(), toSeconds(mtimeMs));
  } finally {
    fs.closeSync(fd);
  }
}

function perform(applying: Applying, step: Step): void {
  const { tree } = applying;
  if (step.op === "move") {
    const [from, to] = [tree.spot(step.from), tree.spot(step.to)];
    const stats = lstat(from);
    if (!stats || !fitsMark(stats, step.is)) throw changedSince(subjectOf(step));
    try {
      renameWithoutReplacing(from, to, stats);
    } catch (error) {
      if (!hasCode(error, "EXDEV") || !(stats.isFile() || stats.isSymbolicLink())) throw error;
      moveAcrossDevices(applying, from, to, stats);
    }
    if (stats.isDirectory()) tree.view.invalidate();
    return;
  }
  const spot = tree.spot(step.path);
  if (step.op === "mkdir") {
    fs.mkdirSync(address(spot), step.mode === undefined ? 0o777 : 0o700);
    if (step.mode !== undefined) setDirectory(spot, step.mode | 0o700, undefined);
  } else if (step.op === "rmdir") {
    fs.rmdirSync(address(spot));
    tree.view.invalidate();
  } else if ("mtimeMs" in step) {
    setDirectory(
      spot,
      step.op === "seal" ? step.mode : step.mode | 0o700,
      step.op === "seal" ? step.mtimeMs : undefined,
    );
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

/** Removes what is left of a copy across devices. */
export function removePart({ tree, partName }: Applying, step: Step): void {
  if (step.op !== "move") return;
  const part = { holder: tree.spot(step.to).holder, name: partName };
  if (lstat(part)) fs.unlinkSync(address(part));
}

/** After a step that was cut short, leaves it either done or not begun, and says whether it is done. */
export function settle(applying: Applying, step: Step): boolean {
  const { tree } = applying;
  if (step.op !== "move")
    return step.op === "mkdir"
      ? lstat(tree.spot(step.path))?.isDirectory() === true
      : step.op !== "rmdir" || !lstat(tree.spot(step.path));
  removePart(applying, step);
  const to = tree.spot(step.to);
  const [source, arrived] = [lstat(tree.spot(step.from)), lstat(to)];
  if (!arrived || !fitsMark(arrived, step.is)) return false;
  if (!source || !fitsMark(source, step.is)) return true;
  if (!arrived.isDirectory()) fs.unlinkSync(address(to));
  return false;
}
