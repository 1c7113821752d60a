/** Giving a file another name, on any device, without ever replacing what is there. Errors are Node's own. */
import fs from "node:fs";
import { hasCode } from "../common/errors";
import { readUnmetered } from "../disk/content";
import { DirectoryHandle, system } from "../disk/handles";
import { isAbsence } from "../disk/os-errors";
import { kindOf, type Directory, type Stat } from "../disk/system";
import { imitate } from "./slots";
import { fitsFingerprint } from "./steps";
import type { Spot } from "./tree";

function pair(from: Spot, to: Spot): [Directory, string, Directory, string] {
  DirectoryHandle.openBoth(from.holder, to.holder);
  return [from.holder, from.name, to.holder, to.name];
}

export function lstat({ holder, name }: Spot): Stat | undefined {
  try {
    return holder.stat(name);
  } catch (error) {
    if (isAbsence(error)) return undefined;
    throw error;
  }
}

/** If someone else has removed it just now, that is as good. */
export function unlink(spot: Spot): void {
  try {
    system().remove(spot.holder, spot.name);
  } catch (error) {
    if (!isAbsence(error)) throw error;
  }
}

/** False where there are no hard links. */
function tryToLink(from: Spot, to: Spot): boolean {
  try {
    system().hardLink(...pair(from, to));
    return true;
  } catch (error) {
    if (hasCode(error, "EPERM", "ENOTSUP", "ENOSYS", "EMLINK", "EXDEV")) return false;
    throw error;
  }
}

/** With the owner, mode and times, and durably, because the original is about to go. */
function copy(from: Spot, to: Spot, stats: Stat, keepAlive: () => void): void {
  if (kindOf(stats) === "link") {
    system().makeLink(to.holder, to.name, from.holder.readLink(from.name));
    return system().setLinkTimes(to.holder, to.name, stats);
  }
  const fd = to.holder.open(to.name, fs.constants.O_WRONLY | fs.constants.O_CREAT | fs.constants.O_EXCL, 0o600);
  try {
    readUnmetered(from.holder, from.name, (chunk) => (keepAlive(), fs.writeFileSync(fd, chunk)));
    imitate(fd, { owner: stats });
    imitate(fd, { mode: stats, times: stats }, fs.fstatSync(fd).uid === stats.uid ? 0o7777 : 0o777);
    fs.fsyncSync(fd);
  } finally {
    fs.closeSync(fd);
  }
}

function checkUnchanged(spot: Spot, stats: Stat): void {
  const now = lstat(spot);
  if (now?.ino !== stats.ino || !fitsFingerprint(now, stats))
    throw Object.assign(new Error("It changed."), { code: "ENOENT" });
}

/** `rename` would overwrite; `link` refuses to, atomically. */
function renameWithoutReplacing(from: Spot, to: Spot, stats: Stat): void {
  if (system().renameIfFree(...pair(from, to))) return;
  if (kindOf(stats) !== "dir" && tryToLink(from, to)) return unlink(from);
  if (lstat(to)) throw Object.assign(new Error("The destination exists."), { code: "EEXIST" });
  system().rename(...pair(from, to));
}

/** Across devices, it copies to `part`, which is beside `to`, and deletes last. */
export function relocate(from: Spot, to: Spot, part: Spot, stats: Stat, keepAlive: () => void): void {
  try {
    renameWithoutReplacing(from, to, stats);
  } catch (error) {
    if (!hasCode(error, "EXDEV") || !(kindOf(stats) === "file" || kindOf(stats) === "link")) throw error;
    copy(from, part, stats, keepAlive);
    checkUnchanged(from, stats);
    renameWithoutReplacing(part, to, stats);
    unlink(from);
  }
}

/** A file, with the metadata that it was just seen to have. */
export type Seen = [spot: Spot, stats: Stat];

/** Keeps `target` at `keep`, then puts `source` in its place in one step, so that readers never find it missing. */
export function exchange(source: Seen, target: Seen, keep: Spot, part: Spot, keepAlive: () => void): void {
  for (const [[from, stats], to] of [
    [target, keep],
    [source, part],
  ] as const) {
    if (!tryToLink(from, to)) copy(from, to, stats, keepAlive);
  }
  checkUnchanged(...target);
  system().rename(...pair(part, target[0]));
  unlink(source[0]);
}
