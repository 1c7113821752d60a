/** The steps that make, remove and seal directories. */
import fs from "node:fs";
import { constants } from "node:os";
import { hasCode } from "../../common/errors";
import { DirectoryHandle, statAt, system, type Spot } from "../../disk/handles";
import { identityOf } from "../../disk/identity";
import { imitate, setMode, setTimes } from "../../disk/metadata";
import { systemError } from "../../disk/os-errors";
import { rename } from "../../disk/renaming";
import type { Batch } from "../journal/batch";
import { checkAccess, checkRestorable } from "./losses";
import { timesOf, type Mkdir, type Seal } from "./step";

const { O_RDONLY, O_DIRECTORY } = fs.constants;
const OWNER_BITS = 0o700;

function withDirectory(batch: Batch, { holder, name }: Spot, work: (fd: number) => void): void {
  batch.files.add(holder.open(name, O_RDONLY | O_DIRECTORY), work);
}

function make(batch: Batch, spot: Spot, step: Mkdir): void {
  const { tree, losses, isForward } = batch.applying;
  const { path, like, mode, keep } = step;
  if (keep !== undefined && statAt(tree.spot(keep))) {
    rename(tree.spot(keep), spot, true);
    return batch.touch(tree.spot(keep));
  }
  system().makeDirectory(spot.holder, spot.name, like || mode !== undefined ? OWNER_BITS : 0o777);
  // It stays writable until it is sealed, or until the end of an undo or a rollback.
  if (mode !== undefined) withDirectory(batch, spot, (fd) => setMode(fd, mode | OWNER_BITS));
  if (!like) return;
  withDirectory(batch, spot, (fd) => {
    const imitation = imitate(fd, { ...like, mode: like.mode | OWNER_BITS });
    if (isForward) checkAccess(path, imitation, step);
    losses.add(path, ...imitation.losses);
  });
  if (!isForward) batch.applying.remade.set(identityOf(spot, statAt(spot)!), like);
}

/** Moved to a slot, it comes back as the very same directory, whoever owns it. */
function tryToKeep(batch: Batch, spot: Spot, slot: Spot): boolean {
  const isEmpty = (at: Spot): boolean => {
    const directory = new DirectoryHandle(at.name, at.holder);
    try {
      return directory.list().length === 0;
    } finally {
      directory.close();
    }
  };
  try {
    if (!isEmpty(spot)) throw systemError(constants.errno.ENOTEMPTY);
    rename(spot, slot, true);
  } catch (error) {
    if (hasCode(error, "EXDEV", "EACCES", "EPERM")) return false;
    throw error;
  }
  batch.touch(slot);
  if (isEmpty(slot)) return true;
  // Unlike a removal, a rename does not refuse a directory that has just gained an entry.
  rename(slot, spot, true);
  throw systemError(constants.errno.ENOTEMPTY);
}

function remove(batch: Batch, spot: Spot, { path, like, keep }: Mkdir): void {
  if (keep !== undefined && tryToKeep(batch, spot, batch.applying.tree.spot(keep))) return;
  if (like && batch.applying.isForward) checkRestorable(path, like, spot);
  system().removeDirectory(spot.holder, spot.name);
}

export function changeDirectory(batch: Batch, step: Mkdir | Seal): void {
  const { tree } = batch.applying;
  const spot = tree.spot(step.path);
  if ("mtimeMs" in step) {
    return withDirectory(batch, spot, (fd) => {
      setMode(fd, step.op === "seal" ? step.mode : step.mode | OWNER_BITS);
      if (step.op === "seal") setTimes(fd, timesOf(step));
    });
  }
  (step.op === "mkdir" ? make : remove)(batch, spot, step);
  tree.forget(step.path);
  batch.touch(spot);
}
