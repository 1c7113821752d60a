/** The steps that make, remove and seal directories. */
import { constants } from "node:os";
import { hasCode } from "../../common/errors";
import { identityOf } from "../../disk/identity";
import { imitate, setMode, setTimes } from "../../disk/metadata";
import { systemError } from "../../disk/os-errors";
import { rename } from "../../disk/renaming";
import { statAt, type DiskPlace, type OpenFile } from "../../disk/volume";
import type { Batch } from "../journal/batch";
import { checkAccess, checkRestorable } from "./losses";
import { timesOf, type Mkdir, type Seal } from "./step";

const OWNER_BITS = 0o700;

function withDirectory(batch: Batch, { holder, name }: DiskPlace, work: (opened: OpenFile) => void): void {
  batch.files.add(holder.open(name, "directory"), work);
}

function make(batch: Batch, onDisk: DiskPlace, step: Mkdir): void {
  const { tree, losses, isForward } = batch.context;
  const { path, like, mode, keep } = step;
  if (keep !== undefined && statAt(tree.onDisk(keep))) {
    rename(tree.onDisk(keep), onDisk, true);
    return batch.touch(tree.onDisk(keep));
  }
  onDisk.holder.makeDirectory(onDisk.name, like || mode !== undefined ? OWNER_BITS : 0o777);
  // It stays writable until it is sealed, or until the end of an undo or a rollback.
  if (mode !== undefined) withDirectory(batch, onDisk, (opened) => setMode(opened, mode | OWNER_BITS));
  if (!like) return;
  withDirectory(batch, onDisk, (opened) => {
    const imitation = imitate(opened, { ...like, mode: like.mode | OWNER_BITS });
    if (isForward) checkAccess(path, imitation, step);
    losses.add(path, ...imitation.losses);
  });
  if (!isForward) batch.context.remade.set(identityOf(onDisk, statAt(onDisk)!), like);
}

/** Moved to a slot, it comes back as the very same directory, whoever owns it. */
function tryToKeep(batch: Batch, onDisk: DiskPlace, slot: DiskPlace): boolean {
  const isEmpty = (at: DiskPlace): boolean => {
    const directory = at.holder.child(at.name);
    try {
      return directory.list().length === 0;
    } finally {
      directory.close();
    }
  };
  try {
    if (!isEmpty(onDisk)) throw systemError(constants.errno.ENOTEMPTY);
    rename(onDisk, slot, true);
  } catch (error) {
    if (hasCode(error, "EXDEV", "EACCES", "EPERM")) return false;
    throw error;
  }
  batch.touch(slot);
  if (isEmpty(slot)) return true;
  // Unlike a removal, a rename does not refuse a directory that has just gained an entry.
  rename(slot, onDisk, true);
  throw systemError(constants.errno.ENOTEMPTY);
}

function remove(batch: Batch, onDisk: DiskPlace, { path, like, keep }: Mkdir): void {
  if (keep !== undefined && tryToKeep(batch, onDisk, batch.context.tree.onDisk(keep))) return;
  if (like && batch.context.isForward) checkRestorable(path, like, onDisk);
  onDisk.holder.removeDirectory(onDisk.name);
}

export function changeDirectory(batch: Batch, step: Mkdir | Seal): void {
  const { tree } = batch.context;
  const onDisk = tree.onDisk(step.path);
  if ("mtimeMs" in step) {
    return withDirectory(batch, onDisk, (opened) => {
      setMode(opened, step.op === "seal" ? step.mode : step.mode | OWNER_BITS);
      if (step.op === "seal") setTimes(opened, timesOf(step));
    });
  }
  (step.op === "mkdir" ? make : remove)(batch, onDisk, step);
  tree.forget(step.path);
  batch.touch(onDisk);
}
