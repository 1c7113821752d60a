/** Giving a file another name on its own device, and taking one away. Errors are Node's own. */
import { constants } from "node:os";
import { hasCode } from "../common/errors";
import { fold } from "../common/names";
import { mayInventInodes } from "./identity";
import { isAbsence, systemError } from "./os-errors";
import { statAt, type DiskPlace } from "./volume";

/** If nothing is there, that is as good, even on a disk that has gone read-only. */
export function unlink(onDisk: DiskPlace): void {
  try {
    onDisk.holder.remove(onDisk.name);
  } catch (error) {
    if (!isAbsence(error) && statAt(onDisk)) throw error;
  }
}

/** False across devices, and where there are no hard links. */
export function tryToLink(from: DiskPlace, to: DiskPlace): boolean {
  try {
    from.holder.hardLink(from.name, to);
    return true;
  } catch (error) {
    if (hasCode(error, "EPERM", "ENOTSUP", "ENOSYS", "EMLINK", "EXDEV")) return false;
    // rclone, for one, answers EIO for what it cannot do. If the disk is really failing, the caller's other way fails too.
    if (hasCode(error, "EIO") && mayInventInodes(to.holder, to.holder.statSelf())) return false;
    throw error;
  }
}

export const renameOver = (from: DiskPlace, to: DiskPlace): void => from.holder.renameOver(from.name, to);

/** Where letter case is ignored, the kernel goes on finding a file under other spellings for a second after it has gone. */
export function isTaken(onDisk: DiskPlace): boolean {
  const stats = statAt(onDisk);
  if (!stats || !mayInventInodes(onDisk.holder, stats)) return stats !== undefined;
  const bare = (name: string): string => fold(name).replace(/[. ]+$/, "");
  return onDisk.holder.list().some(({ name }) => bare(name) === bare(onDisk.name));
}

/** If that fails, the new name goes instead, so that the rename can be tried again. */
function giveUpOldName(from: DiskPlace, to: DiskPlace): void {
  try {
    unlink(from);
    // Through FUSE, the new name would go on showing two links for a second.
    to.holder.refresh(to.name);
  } catch (error) {
    if (statAt(from) && statAt(from)!.ino === statAt(to)?.ino) unlink(to);
    throw error;
  }
}

/** Never replaces what is there: that is `EEXIST`. Without `renameat2`, a link refuses to as well, and atomically. */
export function rename(from: DiskPlace, to: DiskPlace, isDirectory = false): void {
  try {
    if (from.holder.renameIfFree(from.name, to)) return;
    if (!isDirectory && tryToLink(from, to)) return giveUpOldName(from, to);
  } catch (error) {
    if (!hasCode(error, "EEXIST") || !mayInventInodes(to.holder, to.holder.statSelf())) throw error;
  }
  if (isTaken(to)) throw systemError(constants.errno.EEXIST);
  renameOver(from, to);
}

/** False, with nothing done, across devices and across mounts of one device. */
export function tryToRename(from: DiskPlace, to: DiskPlace, isDirectory = false): boolean {
  try {
    rename(from, to, isDirectory);
    return true;
  } catch (error) {
    if (hasCode(error, "EXDEV")) return false;
    throw error;
  }
}
