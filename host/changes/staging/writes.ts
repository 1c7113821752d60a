/** Making directories and writing files. No other link to a file ever changes. */
import { createHash } from "node:crypto";
import { quote } from "../../common/errors";
import { sha256Of } from "../../disk/bytes";
import type { Spot } from "../../disk/handles";
import { forNewContents } from "../../disk/metadata";
import { notFound, Unreadable } from "../../disk/os-errors";
import { Content } from "../../disk/view/content";
import type { Node } from "../../disk/view/overlay";
import type { Place } from "../../disk/view/view";
import { Entry, entryAt } from "../../engine/fs/entry";
import { rawText, replaceIn, withOldLineEnds, type Replacement } from "../../engine/text/edits";
import { orEmpty } from "../../engine/text/reader";
import { encodeText, formatOf, type TextFormat } from "../../engine/text/writer";
import { meter } from "../../meters/meter";
import { conflict } from "../steps/failures";
import type { Making } from "../steps/step";
import { fileAt, locate, makeParents, settleConflict, type Destination, type OnConflict } from "./destination";
import type { Contents } from "./slots";
import type { Plan, Written } from "./staging";

/** One that is there already is given as it is. */
export function makeDirectory(plan: Plan, path: string): Entry {
  const at = locate(plan.view, path);
  if (at.node?.kind === "dir" || at.node?.kind === "link") return entryAt(plan.view, path, "dir");
  if (at.node) throw conflict(`${quote(at.shown)} already exists, and is not a directory. Choose another name.`);
  makeParents(plan, at);
  plan.charge();
  plan.makeDirectory(at);
  plan.report("mkdir", at.shown);
  return new Entry("Dir", at.shown, at.name, at);
}

/** New contents for `old`, with all else as it was. Writing again to what the run has written is no new change. */
function replace(plan: Plan, place: Place, old: Node, path: string, contents: Contents): Written {
  let written = old.kind === "file" ? plan.written(old) : undefined;
  const like = old.kind === "file" ? plan.metadataOf(place, old) : undefined;
  if (!written) plan.charge();
  const node = plan.slots.write(path, contents, written && old);
  const appendsTo = contents.copyOf && (written ? written.appendsTo : { node: old, stats: contents.copyOf.stats });
  written ??= plan.put(place, node, { like }, old);
  Object.assign(written, { text: undefined, appendsTo });
  return noteWrite(plan, written, place, path);
}

/** Writing what is there already is no change. But the plan then relies on its being there. */
function holdsAlready(plan: Plan, file: Entry, bytes: Uint8Array): boolean {
  if (file.stats().size !== bytes.length) return false;
  try {
    const content = new Content(file);
    for (let chunk = content.chunk(); chunk; chunk = content.chunk())
      if (!chunk.equals(bytes.subarray(content.position - chunk.length, content.position))) return false;
    plan.rely(file);
    return content.position === bytes.length;
  } catch (error) {
    // A file that may not be read can still be replaced.
    if (error instanceof Unreadable) return false;
    throw error;
  }
}

/** A copy that is then written to shows as both. */
function noteWrite(plan: Plan, written: Written, place: Place, path: string): Written {
  if (!written.isReported) {
    plan.report("write", path);
    written.made.like &&= forNewContents(written.made.like);
  }
  written.isReported = true;
  plan.series.forget(place, "file");
  return written;
}

export function writeFile(plan: Plan, path: string, data: string | Uint8Array, onConflict: OnConflict): Entry {
  const wanted = locate(plan.view, path);
  const plain = { encoding: "utf-8", marked: false, lineEnd: undefined };
  const bytes = typeof data === "string" ? encodeText(data, plain, wanted.shown, true) : data;
  const contents = { size: bytes.length, sha256: (): string => createHash("sha256").update(bytes).digest("hex") };
  const settled = settleConflict(plan, wanted, { isDirectory: false, contents }, onConflict);
  if (settled.outcome === "skipped") return entryAt(plan.view, path);
  const { at } = settled;
  if (at.node?.kind === "file" && holdsAlready(plan, fileAt(at, at.shown), bytes)) return fileAt(at, at.shown);
  if (settled.outcome === "place") putFile(plan, at, { bytes });
  return fileAt(at, at.shown);
}

function putFile(plan: Plan, at: Destination, contents: Contents, made: Making = {}): void {
  if (at.node) return void replace(plan, at, at.node, at.shown, contents);
  plan.charge();
  const node = plan.slots.write(at.shown, contents);
  makeParents(plan, at);
  plan.put(at, node, made).isReported = true;
  plan.report("write", at.shown);
}

/** As `writeFile`, for contents that are in a slot. The slot is used up. */
export function writeSlot(plan: Plan, path: string, slot: Node, onConflict: OnConflict, made?: Making): Entry {
  let sha256: string | undefined;
  const contents = {
    get size(): number {
      return slot.holder!.stat(slot.name)!.size;
    },
    sha256: (): string => (sha256 ??= sha256Of(slot as Spot, () => meter.poll())),
  };
  const settled = settleConflict(plan, locate(plan.view, path), { isDirectory: false, contents }, onConflict);
  if (settled.outcome === "place") putFile(plan, settled.at, { slot }, made);
  else plan.slots.remove(path, slot);
  return settled.outcome === "skipped" ? entryAt(plan.view, path) : fileAt(settled.at, settled.at.shown);
}

/** What is there, and how its text was saved. */
function openText(file: Entry, plan: Plan): { old: Node; format: TextFormat } {
  file.require("write");
  const old = plan.view.lookUp(file.place);
  if (old?.kind !== "file") throw notFound("file", file.path);
  const known = plan.written(old)?.text;
  return { old, format: known && known.named === file.text?.encoding ? known.format : formatOf(file) };
}

function rewrite(file: Entry, plan: Plan, old: Node, format: TextFormat, bytes: Buffer): void {
  if (!holdsAlready(plan, file, bytes))
    replace(plan, file.place, old, file.path, { bytes }).text = { named: file.text?.encoding, format };
}

/** Keeps the file's encoding, mark and line ends. */
export function writeText(file: Entry, plan: Plan, text: string): void {
  const { old, format } = openText(file, plan);
  const isAligned = format.isMixed && /[\r\n]/.test(text);
  const body = isAligned ? withOldLineEnds(text, rawText(file), format.lineEnd!) : text;
  rewrite(
    file,
    plan,
    old,
    format,
    encodeText(body, isAligned ? { ...format, lineEnd: undefined } : format, file.path, true),
  );
}

export function appendText(file: Entry, plan: Plan, text: string): void {
  const { place, path } = file;
  const { old, format } = openText(file, plan);
  const bytes = encodeText(text, format, path, false);
  let written = plan.written(old);
  if (bytes.length === 0) return;
  if (written && file.stats().nlink === 1) {
    plan.slots.append(path, old, bytes);
    noteWrite(plan, written, place, path);
  } else written = replace(plan, place, old, path, { copyOf: new Content(file), bytes });
  written.text = { named: file.text?.encoding, format };
}

/** Gives the number of matches. */
export function replaceText(file: Entry, plan: Plan, replacement: Replacement): number {
  file.require("write");
  const opened = orEmpty(file, undefined, () => openText(file, plan));
  if (!opened) return 0;
  const { bytes, count } = replaceIn(file, opened.format, replacement);
  // The replacement may be the script's own function, which can have done anything to the file.
  const old = plan.view.lookUp(file.place);
  if (old?.kind !== "file") throw notFound("file", file.path);
  if (count > 0) rewrite(file, plan, old, opened.format, bytes);
  return count;
}
