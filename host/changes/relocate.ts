/** Giving a file another name, on any device, without ever replacing what is there. Errors are Node's own. */
import fs, { type Stats } from "node:fs";
import { hasCode } from "../common/errors";
import { readUnmetered } from "../disk/content";
import { DirectoryHandle } from "../disk/handles";
import { isAbsence } from "../disk/os-errors";
import { imitate, toSeconds } from "./slots";
import { fitsFingerprint } from "./steps";
import type { Spot } from "./tree";

export const address = ({ holder, name }: Spot): string | Buffer => holder.address(name);

const pair = (from: Spot, to: Spot): [string | Buffer, string | Buffer] =>
  DirectoryHandle.pair(from.holder, from.name, to.holder, to.name);

export function lstat({ holder, name }: Spot): Stats | undefined {
  try {
    return holder.lstat(name);
  } catch (error) {
    if (isAbsence(error)) return undefined;
    throw error;
  }
}

/** If someone else has removed it just now, that is as good. */
export function unlink(spot: Spot): void {
  try {
    fs.unlinkSync(address(spot));
  } catch (error) {
    if (!isAbsence(error)) throw error;
  }
}

/** False where there are no hard links. Elsewhere than on Linux, `link` may follow a symbolic link, so it is not used. */
function tryToLink(from: Spot, to: Spot): boolean {
  if (process.platform !== "linux") return false;
  try {
    fs.linkSync(...pair(from, to));
    return true;
  } catch (error) {
    if (hasCode(error, "EPERM", "ENOTSUP", "ENOSYS", "EMLINK", "EXDEV")) return false;
    throw error;
  }
}

/** With the owner, mode and times, and durably, because the original is about to go. */
function copy(from: Spot, to: Spot, stats: Stats, keepAlive: () => void): void {
  if (stats.isSymbolicLink()) {
    const target = fs.readlinkSync(address(from), "buffer");
    fs.symlinkSync(target, address(to));
    return fs.lutimesSync(address(to), toSeconds(stats.atimeMs), toSeconds(stats.mtimeMs));
  }
  const fd = fs.openSync(address(to), "wx", 0o600);
  try {
    readUnmetered(from.holder, from.name, (chunk) => (keepAlive(), fs.writeFileSync(fd, chunk)));
    imitate(fd, { owner: stats });
    imitate(fd, { mode: stats, times: stats }, fs.fstatSync(fd).uid === stats.uid ? 0o7777 : 0o777);
    fs.fsyncSync(fd);
  } finally {
    fs.closeSync(fd);
  }
}

function checkUnchanged(spot: Spot, stats: Stats): void {
  const now = lstat(spot);
  if (now?.ino !== stats.ino || !fitsFingerprint(now, stats))
    throw Object.assign(new Error("It changed."), { code: "ENOENT" });
}

/** `rename` would overwrite; `link` refuses to, atomically. */
function renameWithoutReplacing(from: Spot, to: Spot, stats: Stats): void {
  if (!stats.isDirectory() && tryToLink(from, to)) return unlink(from);
  if (lstat(to)) throw Object.assign(new Error("The destination exists."), { code: "EEXIST" });
  fs.renameSync(...pair(from, to));
}

/** Across devices, it copies to `part`, which is beside `to`, and deletes last. */
export function relocate(from: Spot, to: Spot, part: Spot, stats: Stats, keepAlive: () => void): void {
  try {
    renameWithoutReplacing(from, to, stats);
  } catch (error) {
    if (!hasCode(error, "EXDEV") || !(stats.isFile() || stats.isSymbolicLink())) throw error;
    copy(from, part, stats, keepAlive);
    checkUnchanged(from, stats);
    renameWithoutReplacing(part, to, stats);
    unlink(from);
  }
}

/** A file, with the metadata that it was just seen to have. */
export type Seen = [spot: Spot, stats: Stats];

/** Keeps `target` at `keep`, then puts `source` in its place in one step, so that readers never find it missing. */
export function exchange(source: Seen, target: Seen, keep: Spot, part: Spot, keepAlive: () => void): void {
  for (const [[from, stats], to] of [
    [target, keep],
    [source, part],
  ] as const) {
    if (!tryToLink(from, to)) copy(from, to, stats, keepAlive);
  }
  checkUnchanged(...target);
  fs.renameSync(...pair(part, target[0]));
  unlink(source[0]);
}
