/** Making directories and writing files. No other link to a file ever changes. */
import { createHash } from "node:crypto";
import { FluentboxError, quote } from "../../common/api/errors";
import { haveSameBytes, sha256Of } from "../../disk/bytes";
import { forNewContents } from "../../disk/metadata";
import { notFound, unlessRefused, Unreadable } from "../../disk/os-errors";
import { FILE_MODE } from "../../disk/stat";
import { Content } from "../../disk/view/content";
import type { Node } from "../../disk/view/overlay";
import { pathOf, type Place } from "../../disk/view/view";
import type { DiskPlace } from "../../disk/volume";
import { Entry, entryAt } from "../../engine/fs/entry";
import { Draft, rawText } from "../../engine/text/draft";
import { replacementsIn, withOldLineEnds, type Replacement } from "../../engine/text/edits";
import { orEmpty } from "../../engine/text/reader";
import { encodeText, formatOf, type TextFormat } from "../../engine/text/writer";
import { conflict } from "../steps/failures";
import { modeFor, type Making } from "../steps/step";
import {
  checkConflict,
  fileAt,
  locate,
  makeParents,
  settleConflict,
  type Destination,
  type OnConflict,
} from "./destination";
import { refuseInRepository } from "./repositories";
import type { Contents } from "./slots";
import type { Staging, Written } from "./staging";
import { meter } from "../../meters/meter";

const MOST_APPEND_TRIES = 20;
const PLAIN: TextFormat = { encoding: "utf-8", marked: false, lineEnd: undefined };

/** Makes a directory and its parents. A directory that is there already is given as it is. */
export function makeDirectory(staging: Staging, path: string, made?: Making): Entry {
  const at = locate(staging.view, path);
  if (at.node?.kind === "dir" || at.node?.kind === "link") return entryAt(staging.view, path, "dir");
  if (at.node)
    throw conflict(`${quote(at.shown)} already exists, and is not a directory. Choose another name.`).with({
      path: at.shown,
    });
  makeParents(staging, at);
  staging.charge();
  staging.makeDirectory(at, made);
  staging.report("mkdir");
  return new Entry("Dir", at.shown, at.name, at);
}

/**
 * Gives `old` new contents, and keeps its metadata. Writing again to what the run has written counts as no new change.
 */
function replace(staging: Staging, place: Place, old: Node, path: string, contents: Contents): Written {
  refuseInRepository(place);
  staging.view.unsettled?.checkChange(pathOf(place));
  let written = old.kind === "file" ? staging.written(old) : undefined;
  const like = old.kind === "file" ? staging.metadataOf(place, old) : undefined;
  if (!written) staging.charge();
  const node = staging.slots.write(path, contents, written && old);
  const isAdjusted = !written && staging.view.overlay.isAdjusted(old as DiskPlace);
  let appendsAt: number | undefined;
  if (contents.copyOf && !isAdjusted) appendsAt = written ? written.appendsAt : contents.copyOf.stats.size;
  written ??= staging.put(place, node, { like, storedAt: staging.storedAt(old) }, old);
  Object.assign(written, { text: undefined, appendsAt });
  return noteWrite(staging, written, place);
}

/**
 * Whether a file has just these bytes, in which case writing them is no change. The plan then relies on its contents.
 */
function holdsAlready(staging: Staging, file: Entry, bytes: Uint8Array): boolean {
  if (file.stats().size !== bytes.length) return false;
  try {
    const content = new Content(file);
    for (let chunk = content.chunk(); chunk; chunk = content.chunk())
      if (!chunk.equals(bytes.subarray(content.position - chunk.length, content.position))) return false;
    staging.relyOn(file, "contents");
    return content.position === bytes.length;
  } catch (error) {
    // A file that may not be read can still be replaced.
    if (error instanceof Unreadable) return false;
    throw error;
  }
}

/** Reports a slot as written, once. A copy that is then written to is listed both as a copy and as a write. */
function noteWrite(staging: Staging, written: Written, place: Place): Written {
  if (!written.isReported) {
    staging.report("write", { step: written.step });
    written.made.like &&= forNewContents(written.made.like);
  }
  written.isReported = true;
  written.made.setTimeMs = undefined;
  staging.series.forget(place, "file");
  return written;
}

export function writeFile(staging: Staging, path: string, data: string | Uint8Array, onConflict: OnConflict): Entry {
  const wanted = locate(staging.view, path);

  const bytes = typeof data === "string" ? encodeText(data, PLAIN, wanted.shown, true) : data;
  const contents = { size: bytes.length, sha256: (): string => createHash("sha256").update(bytes).digest("hex") };
  const settled = settleConflict(staging, wanted, { isDirectory: false, contents }, onConflict);
  if (settled.outcome === "skipped") return entryAt(staging.view, path);
  const { at } = settled;
  if (at.node?.kind === "file" && holdsAlready(staging, fileAt(at, at.shown), bytes)) return fileAt(at, at.shown);
  if (settled.outcome === "place") putFile(staging, at, { bytes });
  return fileAt(at, at.shown);
}

/** The mode of a file that a member of an archive overwrites. Nobody may read or write it who could not read or write both. */
function narrowedMode(old: number, permissions: number): number {
  const access = old & permissions & 0o666;
  const running = permissions & 0o111 & (access >> 2);
  return FILE_MODE | access | running;
}

function overwrite(staging: Staging, at: Destination, contents: Contents, { keepsTime, permissions }: Making): void {
  const { made } = replace(staging, at, at.node!, at.shown, contents);
  made.keepsTime = keepsTime;
  if (permissions === undefined) return;
  if (made.like) made.like = { ...made.like, mode: narrowedMode(made.like.mode, permissions) };
  else made.permissions = permissions;
  staging.view.overlay.adjust(staging.view.staged(at) as DiskPlace, { mode: modeFor(made) });
}

function putFile(staging: Staging, at: Destination, contents: Contents, made: Making = {}): void {
  if (at.node) return overwrite(staging, at, contents, made);
  staging.charge();
  const node = staging.slots.write(at.shown, contents);
  makeParents(staging, at);
  staging.put(at, node, made).isReported = true;
  staging.report("write");
}

/** As `writeFile`, for contents that are in a slot. The slot is used up. */
export function writeSlot(staging: Staging, path: string, slot: Node, onConflict: OnConflict, made?: Making): Entry {
  let sha256: string | undefined;
  const contents = {
    get size(): number {
      return slot.holder!.stat(slot.name)!.size;
    },
    sha256: (): string => {
      sha256 ??= sha256Of(slot as DiskPlace);
      return sha256;
    },
  };
  const settled = settleConflict(staging, locate(staging.view, path), { isDirectory: false, contents }, onConflict);
  if (settled.outcome === "place") putFile(staging, settled.at, { slot }, made);
  else staging.slots.remove(path, slot);
  return settled.outcome === "skipped" ? entryAt(staging.view, path) : fileAt(settled.at, settled.at.shown);
}

export interface Streamed {
  fill(write: (bytes: Uint8Array) => void, at: Destination): void;
  made?: Making;
  mtimeMs?: number;
  /** Writing what the file already has is then no change. */
  mayBeSame?: boolean;
}

function holdsSlot(staging: Staging, path: string, slot: Node): boolean {
  const at = locate(staging.view, path);
  const file = at.node?.kind === "file" ? fileAt(at, at.shown) : undefined;
  if (!file || file.stats().size !== slot.holder!.stat(slot.name)!.size) return false;
  if (!unlessRefused(() => haveSameBytes(file.onDisk, slot as DiskPlace))) return false;
  staging.relyOn(file, "contents");
  return true;
}

/** As `writeFile`, for contents that come piece by piece. A conflict is found before they are made. */
export function writeStreamed(
  staging: Staging,
  path: string,
  onConflict: OnConflict,
  { fill, made, mtimeMs, mayBeSame }: Streamed,
): Entry {
  const { slots, view } = staging;
  const at = locate(view, path);
  if (onConflict === "skip" && settleConflict(staging, at, { isDirectory: false }, onConflict).outcome === "skipped")
    return entryAt(view, path);
  checkConflict(staging, at, false, onConflict);
  const slot = slots.write(at.shown, {});
  try {
    fill((bytes) => slots.append(at.shown, slot, bytes), at);
    if (mtimeMs !== undefined) slots.setTime(at.shown, slot, mtimeMs);
  } catch (error) {
    slots.remove(at.shown, slot);
    throw error;
  }
  if (!(mayBeSame && onConflict === "overwrite" && holdsSlot(staging, path, slot)))
    return writeSlot(staging, path, slot, onConflict, made);
  slots.remove(at.shown, slot);
  return entryAt(view, path);
}

const CHARACTERS_PER_WRITE = 1 << 17;

/** As `writeFile`, with a line for each text. It needs no more memory than the longest does. */
export function writeLines(
  staging: Staging,
  path: string,
  lines: () => string | undefined,
  onConflict: OnConflict,
): Entry {
  const fill: Streamed["fill"] = (write, at) => {
    let text = "";
    for (let line = lines(); line !== undefined; line = lines()) {
      text += `${line}\n`;
      if (text.length < CHARACTERS_PER_WRITE) continue;
      write(encodeText(text, PLAIN, at.shown, false));
      text = "";
    }
    write(encodeText(text, PLAIN, at.shown, false));
  };
  return writeStreamed(staging, path, onConflict, { fill, mayBeSame: true });
}

/** The node of a text file that is to be changed, and the format in which its text was saved. */
function openText(file: Entry, staging: Staging): { old: Node; format: TextFormat } {
  file.require("write");
  const old = staging.view.lookUp(file.place);
  if (old?.kind !== "file") throw notFound("file", file.path);
  const known = staging.written(old)?.text;
  return { old, format: known && known.named === file.text?.encoding ? known.format : formatOf(file) };
}

function rewrite(file: Entry, staging: Staging, old: Node, format: TextFormat, bytes: Buffer): void {
  if (!holdsAlready(staging, file, bytes))
    replace(staging, file.place, old, file.path, { bytes }).text = { named: file.text?.encoding, format };
}

/** Keeps the file's encoding, mark and line ends. */
export function writeText(file: Entry, staging: Staging, text: string): void {
  const { old, format } = openText(file, staging);
  const isAligned = format.isMixed && /[\r\n]/.test(text);
  const body = isAligned ? withOldLineEnds(text, rawText(file), format.lineEnd!) : text;
  rewrite(
    file,
    staging,
    old,
    format,
    encodeText(body, isAligned ? { ...format, lineEnd: undefined } : format, file.path, true),
  );
}

/**
 * The file is read to learn its format and to stage a copy. The script learns nothing from that, so other programs may
 * still append to the file before the commit.
 */
export function appendText(file: Entry, staging: Staging, text: string): void {
  const { overlay } = staging.view;
  overlay.isReadingForItself = true;
  try {
    let triesLeft = MOST_APPEND_TRIES;
    while (!tryToAppend(file, staging, text, --triesLeft > 0)) meter.poll();
  } finally {
    overlay.isReadingForItself = false;
  }
}

/** Gives false if another run has replaced the file in its store while it was being read. */
function tryToAppend(file: Entry, staging: Staging, text: string, mayRetry: boolean): boolean {
  const { usage } = meter;
  const { changes } = usage;
  try {
    stageAppend(file, staging, text);
    return true;
  } catch (error) {
    const mayPass = error instanceof FluentboxError && error.reason === "changed" && file.onDisk.holder.volume.store;
    if (!mayPass || !mayRetry) throw error;
    usage.changes = changes;
    return false;
  }
}

function stageAppend(file: Entry, staging: Staging, text: string): void {
  const { place, path } = file;
  const { old, format } = openText(file, staging);
  const bytes = encodeText(text, format, path, false);
  let written = staging.written(old);
  if (bytes.length === 0) return;
  refuseInRepository(place);
  staging.view.unsettled?.checkChange(pathOf(place));
  if (written && file.stats().nlink === 1) {
    staging.slots.append(path, old, bytes);
    noteWrite(staging, written, place);
  } else written = replace(staging, place, old, path, { copyOf: new Content(file), bytes });
  written.text = { named: file.text?.encoding, format };
}

/** Stages what `change` makes of the file's text. If it throws, nothing is staged. */
export function editText<T>(file: Entry, staging: Staging, change: (draft: Draft) => T): T {
  const draft = new Draft(file, { ...openText(file, staging).format });
  const before = draft.bytes;
  const result = change(draft);
  // `change` may call the script's own function, which can have done anything to the file.
  const old = staging.view.lookUp(file.place);
  if (old?.kind !== "file") throw notFound("file", file.path);
  if (draft.bytes !== before) rewrite(file, staging, old, draft.format, draft.bytes);
  return result;
}

/** Gives the number of matches. */
export function replaceText(file: Entry, staging: Staging, replacement: Replacement): number {
  file.require("write");
  if (file.text?.lenient && !orEmpty(file, undefined, () => openText(file, staging))) return 0;
  return editText(file, staging, (draft) => draft.splice(replacementsIn(draft.text, replacement)));
}
