/**
 * What became of a step that a failure, a kill or a loss of power may have cut short, in either direction. Only the
 * disks are asked. A step that is half done is left done or undone, and only ever by removing a proven spare copy.
 */
import { hasCode } from "../../common/errors";
import { haveSameBytes } from "../../disk/bytes";
import { identityOf } from "../../disk/identity";
import { isAbsence } from "../../disk/os-errors";
import { unlink } from "../../disk/renaming";
import { kindOf } from "../../disk/stat";
import { syncDirectory } from "../../disk/sync";
import { statAt, type DiskPlace } from "../../disk/volume";
import type { Numbered, StepContext } from "../journal/batch";
import { appendedSoFar, isSpareOf } from "./file-steps";
import { isSameDirectory, listingAt } from "./fingerprints";
import { removeParts } from "./parts";
import type { Append, Move, Replace } from "./step";

/** `changed`: something else has since changed its file, and there is no telling. */
export type Standing = "done" | "undone" | "changed";

function dropIfSpare(context: StepContext, copy: DiskPlace, original: DiskPlace): boolean {
  if (!isSpareOf(context, copy, original)) return false;
  syncDirectory(original.holder);
  unlink(copy);
  syncDirectory(copy.holder);
  return true;
}

function ofMove(context: StepContext, step: Move, index: number): Standing {
  const { tree, ledger } = context;
  const [from, to] = [tree.onDisk(step.from), tree.onDisk(step.to)];
  const [source, arrived] = [statAt(from), statAt(to)];
  if (!arrived) return source ? "undone" : "changed";
  if (!source) {
    const { directory } = ledger.about(index);
    const isIt = directory
      ? kindOf(arrived) === "dir" &&
        (context.remade.has(identityOf(to, arrived)) || isSameDirectory(arrived, listingAt(to), directory))
      : ledger.knows(arrived, step.is);
    return isIt || typeof step.to === "number" ? "done" : "changed";
  }
  // Both names are taken. What is at the destination is ours only if we linked it there, or made it and named it.
  const part = statAt(context.partBeside(to, index));
  const isLink = source.dev === arrived.dev && source.ino === arrived.ino;
  const wasMade =
    step.is.id === undefined || (ledger.about(index).file !== undefined && (!part || part.ino === arrived.ino));
  const isOurs =
    typeof step.to === "number" || isLink || (wasMade && kindOf(arrived) !== "dir" && ledger.knows(arrived, step.is));
  if (!isOurs) return wasMade && step.is.id !== undefined ? "changed" : "undone";
  if (typeof step.from === "number") return "done";
  return dropIfSpare(context, to, from) ? "undone" : "changed";
}

function ofReplace(context: StepContext, step: Replace): Standing {
  const { tree, ledger } = context;
  const [file, keep] = [tree.onDisk(step.path), tree.onDisk(step.keep)];
  if (!statAt(keep)) return "undone";
  const stats = statAt(file);
  const isOld = ledger.knows(stats, step.was) || stats?.ino === statAt(keep)!.ino;
  if (isOld && statAt(tree.onDisk(step.from)) && dropIfSpare(context, keep, file)) return "undone";
  if (ledger.knows(stats, step.is)) return "done";
  // Version 1 copied straight into the slot, so that may hold only the start of a file that is still in its place.
  const isStart = isOld && step.is.id === undefined && haveSameBytes(keep, file, context.keepAlive, statAt(keep)!.size);
  return isStart ? (unlink(keep), "undone") : "changed";
}

function ofAppend(context: StepContext, step: Append): Standing {
  const { tree } = context;
  const file = tree.onDisk(step.path);
  if (context.ledger.knows(statAt(file), step.was)) return "undone";
  const appended = appendedSoFar(context, file, tree.onDisk(step.from), step);
  if (appended === undefined) return "changed";
  // Going back, one that was only cut to length still needs its time again.
  return context.isForward && appended === 0 ? "undone" : "done";
}

function standingOf(context: StepContext, { step, index }: Numbered): Standing {
  if (step.op === "move") return ofMove(context, step, index);
  if (step.op === "replace") return ofReplace(context, step);
  if ("at" in step) return ofAppend(context, step);
  const stats = statAt(context.tree.onDisk(step.path));
  const isThere = stats !== undefined && kindOf(stats) === "dir";
  // Sealing can be done twice, so it always counts as still to do.
  if ("mtimeMs" in step) return isThere && !context.isForward ? "done" : "undone";
  if (step.op === "mkdir") return isThere ? "done" : "undone";
  const isKept = step.keep !== undefined && statAt(context.tree.onDisk(step.keep)) !== undefined;
  return isKept || !isThere ? "done" : "undone";
}

export function examine(context: StepContext, numbered: Numbered): Standing {
  context.keepAlive();
  try {
    const standing = standingOf(context, numbered);
    const { step } = numbered;
    if (standing !== "changed" || ("from" in step && statAt(context.tree.onDisk(step.from))))
      removeParts(context, numbered);
    return standing;
  } catch (error) {
    if (hasCode(error, "CONFLICT", "PERMISSION_DENIED") || isAbsence(error)) return "changed";
    throw error;
  }
}
