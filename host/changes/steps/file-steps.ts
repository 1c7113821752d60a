/** The steps that move, replace and append to files. */
import fs from "node:fs";
import { constants } from "node:os";
import { quote } from "../../common/errors";
import { haveSameBytes, readUnmetered, withFile } from "../../disk/bytes";
import { statAt, system, type Spot } from "../../disk/handles";
import { identityOf, isSameEntry } from "../../disk/identity";
import { setTimes, vouchesForContents } from "../../disk/metadata";
import { systemError, unlessRefused } from "../../disk/os-errors";
import { kindOf, type Stat } from "../../disk/posix/system";
import { hasWriter } from "../../disk/posix/writers";
import { rename, renameOver, tryToLink, tryToRename, unlink } from "../../disk/renaming";
import { blindMs } from "../../disk/view/observations";
import type { Applying, Batch, Rest } from "../journal/batch";
import { changedSince, conflict } from "./failures";
import { directoryPrintOf, listingAt, type Fingerprint } from "./fingerprints";
import { makePart, type Source } from "./parts";
import { pathsOf, subjectOf, type Append, type Location, type Move, type Replace } from "./step";

const { O_WRONLY, O_APPEND } = fs.constants;

/** Nobody else can reach a slot, so whatever is in one is right, even if it has been written to through a descriptor. */
function find({ tree, ledger }: Applying, location: Location, is: Fingerprint, path: string): Source {
  const spot = tree.spot(location);
  const stats = statAt(spot);
  if (!stats) throw changedSince(path);
  if (!ledger.knows(stats, is)) {
    if (typeof location === "string") throw changedSince(path);
    ledger.learn(is, stats);
  }
  return { spot, stats, is, wasRecent: kindOf(stats) === "file" && blindMs(stats) > 0 };
}

export function refuseIfOpen({ spot, stats }: Pick<Source, "spot" | "stats">, path: string): void {
  if (kindOf(stats) !== "file" || !hasWriter(spot)) return;
  throw conflict(
    `${quote(path)} is open for writing in another program, which would lose what it writes next. Try again when that has closed it.`,
  );
}

/** For a file that is about to lose its name for good. `copy` is compared with it if its times might not show an edit. */
function checkUnchanged({ keepAlive }: Applying, source: Source, path: string, copy: Spot): void {
  const { spot, stats } = source;
  const now = statAt(spot);
  if (now?.ino !== stats.ino || now.size !== stats.size || now.mtimeMs !== stats.mtimeMs) throw changedSince(path);
  refuseIfOpen(source, path);
  if (source.wasRecent && !haveSameBytes(spot, copy, keepAlive)) throw changedSince(path);
}

/** Whether `copy` holds all that `original` does, and is another entry, so that either may be removed. */
export function isSpareOf({ keepAlive }: Applying, copy: Spot, original: Spot): boolean {
  const [a, b] = [statAt(copy), statAt(original)];
  if (!a || !b || kindOf(a) !== kindOf(b) || isSameEntry(copy, original)) return false;
  if (a.dev === b.dev && a.ino === b.ino) return true;
  if (kindOf(a) === "link") return copy.holder.readLink(copy.name) === original.holder.readLink(original.name);
  return kindOf(a) === "file" && a.size === b.size && haveSameBytes(copy, original, keepAlive);
}

/** Gets a file into a slot while it keeps its name. The result finishes that, once what was copied has been synced. */
function beginKeeping(batch: Batch, source: Source, slot: Spot, index: number, path: string): (() => void) | undefined {
  const { applying } = batch;
  // What the script wrote is still in its slot if that is on another device. So an undo needs no room there.
  if (isSpareOf(applying, slot, source.spot)) return undefined;
  const part = applying.partBeside(slot, index);
  if (!tryToLink(source.spot, part)) makePart(batch, source, { spot: part, index, path, isKept: true });
  // Going forward the slot is free. Going back, it can hold only a damaged copy of what the script wrote.
  return () => ((applying.isForward ? rename : renameOver)(part, slot), batch.touch(slot));
}

/** After a slot's file is in place. */
function releaseSlot(batch: Batch, { spot, stats, made }: Source, to: Spot): void {
  if (made && to.holder.statSelf().dev !== stats.dev) return;
  unlink(spot);
  batch.touch(spot);
}

/** Its entries are noted first, so that an undo can tell it from another directory that has been put in its place. */
function beginDirectoryMove(batch: Batch, { spot, stats }: Source, to: Spot, index: number): Rest {
  const { ledger, tree, isForward } = batch.applying;
  if (isForward) ledger.add({ step: index, directory: directoryPrintOf(stats, listingAt(spot)) });
  return { publish: () => (rename(spot, to, true), tree.forget(), batch.touch(spot, to)) };
}

export function beginMove(batch: Batch, step: Move, index: number): Rest | void {
  const { applying } = batch;
  const path = subjectOf(step);
  const source = { ...find(applying, step.from, step.is, path), made: step.made };
  const to = applying.tree.spot(step.to);
  const kind = kindOf(source.stats);
  if (kind === "dir") return beginDirectoryMove(batch, source, to, index);
  const isKept = typeof step.to === "number";
  const isTaken = isKept && !applying.isForward && statAt(to) !== undefined;
  if (!step.made && !isTaken && tryToRename(source.spot, to)) return batch.touch(source.spot, to);
  if (kind === "other") throw systemError(constants.errno.EXDEV);

  if (typeof step.from === "string") refuseIfOpen(source, path);
  const release = (): void => {
    if (typeof step.from === "number") return releaseSlot(batch, source, to);
    checkUnchanged(applying, source, path, to);
    unlink(source.spot);
    batch.touch(source.spot);
    if (source.stats.nlink > 1) applying.parted.add(path);
  };
  if (isKept) return { publish: beginKeeping(batch, source, to, index, path), release };
  const part = applying.partBeside(to, index);
  makePart(batch, source, { spot: part, index, path: pathsOf(step).at(-1)!, isKept });
  const publish = (): void => {
    if (typeof step.from === "string") checkUnchanged(applying, { ...source, wasRecent: false }, path, part);
    rename(part, to);
    batch.touch(to);
  };
  return { publish, release };
}

/** The name is given to the new file in one step, so that a reader never finds it missing. */
export function beginReplace(batch: Batch, step: Replace, index: number): Rest {
  const { applying } = batch;
  const { path } = step;
  const source = { ...find(applying, step.from, step.is, path), made: step.made };
  const old = find(applying, path, step.was, path);
  const [keep, part] = [applying.tree.spot(step.keep), applying.partBeside(old.spot, index)];
  refuseIfOpen(old, path);
  if (applying.isForward && old.stats.nlink > 1) applying.losses.add(path, "hard links");
  if (step.made || !tryToLink(source.spot, part)) makePart(batch, source, { spot: part, index, path, isKept: false });
  const secure = beginKeeping(batch, { ...old, stats: { ...old.stats, nlink: 1 } }, keep, index, path);
  const publish = (): void => {
    checkUnchanged(applying, old, path, keep);
    renameOver(part, old.spot);
    if (old.stats.nlink > 1 && statAt(keep)?.ino !== old.stats.ino) applying.parted.add(path);
    batch.touch(old.spot);
  };
  return { secure, publish, release: () => releaseSlot(batch, source, old.spot) };
}

/** How much of what a step appends is in the file, or `undefined` if anything else has been written to it. */
export function appendedSoFar({ keepAlive }: Applying, file: Spot, slot: Spot, { at, is }: Append): number | undefined {
  const stats = statAt(file);
  if (!stats || kindOf(stats) !== "file" || stats.size < at || stats.size > is.size) return undefined;
  // After a loss of power, a file's size can be ahead of its contents or behind them. What is missing reads as zeros.
  const isOurs = (chunk: Buffer, ours: Buffer, position: number): boolean =>
    chunk.equals(ours) || chunk.every((byte, index) => byte === ours[index] || (byte === 0 && position + index >= at));
  return haveSameBytes(file, slot, keepAlive, stats.size, isOurs) ? stats.size - at : undefined;
}

/** In place, so that the file keeps its owner and its ACL, and whoever else has it open goes on writing to it. */
export function changeLength(batch: Batch, step: Append): void {
  const { applying } = batch;
  const [file, slot] = [applying.tree.spot(step.path), applying.tree.spot(step.from)];
  if (step.op === "truncate" && appendedSoFar(applying, file, slot, step) === undefined) throw changedSince(step.path);
  batch.files.add(file.holder.open(file.name, O_WRONLY | O_APPEND), (fd) => {
    const stats = system().statOpen(fd);
    // With a second name, it could be a file outside the grant.
    if (kindOf(stats) !== "file" || stats.nlink > 1) throw changedSince(step.path);
    if (step.op === "append") {
      const hasGrown = stats.size >= step.at && identityOf(file, stats) === step.was.id;
      if (!hasGrown && !applying.ledger.knows(stats, step.was)) throw changedSince(step.path);
      readUnmetered(slot, (chunk) => (applying.keepAlive(), fs.writeFileSync(fd, chunk)), step.at);
    } else {
      if (stats.size > step.is.size) throw changedSince(step.path);
      fs.ftruncateSync(fd, step.at);
      if (!setTimes(fd, step.times)) applying.losses.add(step.path, "exact time");
    }
    applying.ledger.learn(step.op === "append" ? step.is : step.was, system().statOpen(fd));
  });
}

/** Set-user-id never goes with a script's contents, and a file is never written through a hard link.
 * It is opened as it would be to take the append off again, which an append-only file refuses. */
export function canAppendInPlace(file: Spot, { nlink, mode }: Stat): boolean {
  const isPlain = (fd: number): boolean => !vouchesForContents(system().attributes(fd));
  return nlink === 1 && (mode & 0o6000) === 0 && unlessRefused(() => withFile(file, isPlain, O_WRONLY)) === true;
}
