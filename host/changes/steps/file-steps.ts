/** The steps that move, replace and append to files. */
import { constants } from "node:os";
import { quote } from "../../common/errors";
import { haveSameBytes, readUnmetered, withFile } from "../../disk/bytes";
import { identityOf, isSameEntry } from "../../disk/identity";
import { setTimes, vouchesForContents } from "../../disk/metadata";
import { systemError, unlessRefused } from "../../disk/os-errors";
import { rename, renameOver, tryToLink, tryToRename, unlink } from "../../disk/renaming";
import { kindOf, type Stat } from "../../disk/stat";
import { blindMs } from "../../disk/view/observations";
import { statAt, type DiskPlace, type OpenFile } from "../../disk/volume";
import type { Batch, LaterStages, StepContext } from "../journal/batch";
import { changedSince, conflict } from "./failures";
import { directoryPrintOf, listingAt, type Fingerprint } from "./fingerprints";
import { makePart, type Source } from "./parts";
import { pathsOf, subjectOf, type Append, type Location, type Move, type Replace } from "./step";

/** Nobody else can reach a slot, so whatever is in one is right, even if it has been written to through a descriptor. */
function find({ tree, ledger }: StepContext, location: Location, is: Fingerprint, path: string): Source {
  const onDisk = tree.onDisk(location);
  const stats = statAt(onDisk);
  if (!stats) throw changedSince(path);
  if (!ledger.knows(stats, is)) {
    if (typeof location === "string") throw changedSince(path);
    ledger.learn(is, stats);
  }
  return { onDisk, stats, is, wasRecent: kindOf(stats) === "file" && blindMs(stats) > 0 };
}

export function refuseIfOpen({ onDisk, stats }: Pick<Source, "onDisk" | "stats">, path: string): void {
  if (kindOf(stats) !== "file" || !onDisk.holder.volume.hasWriter(onDisk)) return;
  throw conflict(
    `${quote(path)} is open for writing in another program, which would lose what it writes next. Try again when that has closed it.`,
  );
}

/** For a file that is about to lose its name for good. `copy` is compared with it if its times might not show an edit. */
function checkUnchanged({ keepAlive }: StepContext, source: Source, path: string, copy: DiskPlace): void {
  const { onDisk, stats } = source;
  const now = statAt(onDisk);
  if (now?.ino !== stats.ino || now.size !== stats.size || now.mtimeMs !== stats.mtimeMs) throw changedSince(path);
  refuseIfOpen(source, path);
  if (source.wasRecent && !haveSameBytes(onDisk, copy, keepAlive)) throw changedSince(path);
}

/** Whether `copy` holds all that `original` does, and is another entry, so that either may be removed. */
export function isSpareOf({ keepAlive }: StepContext, copy: DiskPlace, original: DiskPlace): boolean {
  const [a, b] = [statAt(copy), statAt(original)];
  if (!a || !b || kindOf(a) !== kindOf(b) || isSameEntry(copy, original)) return false;
  if (a.dev === b.dev && a.ino === b.ino) return true;
  if (kindOf(a) === "link") return copy.holder.readLink(copy.name) === original.holder.readLink(original.name);
  return kindOf(a) === "file" && a.size === b.size && haveSameBytes(copy, original, keepAlive);
}

/** Gets a file into a slot while it keeps its name. The result finishes that, once what was copied has been synced. */
function beginKeeping(
  batch: Batch,
  source: Source,
  slot: DiskPlace,
  index: number,
  path: string,
): (() => void) | undefined {
  const { context } = batch;
  // What the script wrote is still in its slot if that is on another device. So an undo needs no room there.
  if (isSpareOf(context, slot, source.onDisk)) return undefined;
  const part = context.partBeside(slot, index);
  if (!tryToLink(source.onDisk, part)) makePart(batch, source, { onDisk: part, index, path, isKept: true });
  // Going forward the slot is free. Going back, it can hold only a damaged copy of what the script wrote.
  return () => ((context.isForward ? rename : renameOver)(part, slot), batch.touch(slot));
}

/** After a slot's file is in place. */
function releaseSlot(batch: Batch, { onDisk, stats, made }: Source, to: DiskPlace): void {
  if (made && to.holder.statSelf().dev !== stats.dev) return;
  unlink(onDisk);
  batch.touch(onDisk);
}

/** Its entries are noted first, so that an undo can tell it from another directory that has been put in its place. */
function beginDirectoryMove(batch: Batch, { onDisk, stats }: Source, to: DiskPlace, index: number): LaterStages {
  const { ledger, tree, isForward } = batch.context;
  if (isForward) ledger.add({ step: index, directory: directoryPrintOf(stats, listingAt(onDisk)) });
  return { publish: () => (rename(onDisk, to, true), tree.forget(), batch.touch(onDisk, to)) };
}

export function beginMove(batch: Batch, step: Move, index: number): LaterStages | void {
  const { context } = batch;
  const path = subjectOf(step);
  const source = { ...find(context, step.from, step.is, path), made: step.made };
  const to = context.tree.onDisk(step.to);
  const kind = kindOf(source.stats);
  if (kind === "dir") return beginDirectoryMove(batch, source, to, index);
  const isKept = typeof step.to === "number";
  const isTaken = isKept && !context.isForward && statAt(to) !== undefined;
  if (!step.made && !isTaken && tryToRename(source.onDisk, to)) return batch.touch(source.onDisk, to);
  if (kind === "other") throw systemError(constants.errno.EXDEV);

  if (typeof step.from === "string") refuseIfOpen(source, path);
  const release = (): void => {
    if (typeof step.from === "number") return releaseSlot(batch, source, to);
    checkUnchanged(context, source, path, to);
    unlink(source.onDisk);
    batch.touch(source.onDisk);
    if (source.stats.nlink > 1) context.parted.add(path);
  };
  if (isKept) return { publish: beginKeeping(batch, source, to, index, path), release };
  const part = context.partBeside(to, index);
  makePart(batch, source, { onDisk: part, index, path: pathsOf(step).at(-1)!, isKept });
  const publish = (): void => {
    if (typeof step.from === "string") checkUnchanged(context, { ...source, wasRecent: false }, path, part);
    rename(part, to);
    batch.touch(to);
  };
  return { publish, release };
}

/** The name is given to the new file in one step, so that a reader never finds it missing. */
export function beginReplace(batch: Batch, step: Replace, index: number): LaterStages {
  const { context } = batch;
  const { path } = step;
  const source = { ...find(context, step.from, step.is, path), made: step.made };
  const old = find(context, path, step.was, path);
  const [keep, part] = [context.tree.onDisk(step.keep), context.partBeside(old.onDisk, index)];
  refuseIfOpen(old, path);
  if (context.isForward && old.stats.nlink > 1) context.losses.add(path, "hard links");
  if (step.made || !tryToLink(source.onDisk, part))
    makePart(batch, source, { onDisk: part, index, path, isKept: false });
  const secure = beginKeeping(batch, { ...old, stats: { ...old.stats, nlink: 1 } }, keep, index, path);
  const publish = (): void => {
    checkUnchanged(context, old, path, keep);
    renameOver(part, old.onDisk);
    if (old.stats.nlink > 1 && statAt(keep)?.ino !== old.stats.ino) context.parted.add(path);
    batch.touch(old.onDisk);
  };
  return { secure, publish, release: () => releaseSlot(batch, source, old.onDisk) };
}

/** How much of what a step appends is in the file, or `undefined` if anything else has been written to it. */
export function appendedSoFar(
  { keepAlive }: StepContext,
  file: DiskPlace,
  slot: DiskPlace,
  { at, is }: Append,
): number | undefined {
  const stats = statAt(file);
  if (!stats || kindOf(stats) !== "file" || stats.size < at || stats.size > is.size) return undefined;
  // After a loss of power, a file's size can be ahead of its contents or behind them. What is missing reads as zeros.
  const isOurs = (chunk: Buffer, ours: Buffer, position: number): boolean =>
    chunk.equals(ours) || chunk.every((byte, index) => byte === ours[index] || (byte === 0 && position + index >= at));
  return haveSameBytes(file, slot, keepAlive, stats.size, isOurs) ? stats.size - at : undefined;
}

/** In place, so that the file keeps its owner and its ACL, and whoever else has it open goes on writing to it. */
export function changeLength(batch: Batch, step: Append): void {
  const { context } = batch;
  const [file, slot] = [context.tree.onDisk(step.path), context.tree.onDisk(step.from)];
  if (step.op === "truncate" && appendedSoFar(context, file, slot, step) === undefined) throw changedSince(step.path);
  batch.files.add(file.holder.open(file.name, "append"), (opened) => {
    const stats = opened.stat();
    // With a second name, it could be a file outside the grant.
    if (kindOf(stats) !== "file" || stats.nlink > 1) throw changedSince(step.path);
    if (step.op === "append") {
      const hasGrown = stats.size >= step.at && identityOf(file, stats) === step.was.id;
      if (!hasGrown && !context.ledger.knows(stats, step.was)) throw changedSince(step.path);
      readUnmetered(slot, (chunk) => (context.keepAlive(), opened.write(chunk)), step.at);
    } else {
      if (stats.size > step.is.size) throw changedSince(step.path);
      opened.truncate(step.at);
      if (!setTimes(opened, step.times)) context.losses.add(step.path, "exact time");
    }
    context.ledger.learn(step.op === "append" ? step.is : step.was, opened.stat());
  });
}

/** Set-user-id never goes with a script's contents, and a file is never written through a hard link.
 * It is opened as it would be to take the append off again, which an append-only file refuses. */
export function canAppendInPlace(file: DiskPlace, { nlink, mode }: Stat): boolean {
  const isPlain = (opened: OpenFile): boolean => !vouchesForContents(opened.attributes());
  return nlink === 1 && (mode & 0o6000) === 0 && unlessRefused(() => withFile(file, isPlain, "write")) === true;
}
