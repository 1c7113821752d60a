/** Making directories and writing files. A file is always replaced, so no other link to it changes. */
import { createHash } from "node:crypto";
import { quote } from "../common/errors";
import { Content } from "../disk/content";
import { notFound } from "../disk/os-errors";
import type { Node } from "../disk/overlay";
import type { Place } from "../disk/view";
import { Entry, entryAt } from "../engine/fs/entry";
import { encodeText, formatOf } from "../engine/text/writer";
import { conflict, fileAt, locate, makeParents, settleConflict, type OnConflict } from "./destination";
import type { Plan } from "./plan";
import type { Filler } from "./slots";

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

/** New contents for `old`, with its mode and owner. Writing again to what the run has written is no new change. */
function replace(plan: Plan, place: Place, old: Node, path: string, fill: Filler): Node {
  const stats = old.kind === "file" ? plan.view.statsOf(place, old) : undefined;
  const isOwn = old.kind === "file" && plan.slots.holds(old);
  if (!isOwn) plan.charge();
  const node = plan.slots.write(path, fill, { mode: stats, owner: stats }, isOwn ? old.name : undefined);
  plan.formats.delete(node.name);
  if (!isOwn) plan.put(place, node, old);
  noteWrite(plan, node, path);
  return node;
}

/** A copy that is then written to shows as both. */
function noteWrite(plan: Plan, node: Node, path: string): void {
  if (!plan.written.has(node.name)) plan.report("write", path);
  plan.written.add(node.name);
}

export function writeFile(plan: Plan, path: string, data: string | Uint8Array, onConflict: OnConflict): Entry {
  const wanted = locate(plan.view, path);
  const plain = { encoding: "utf-8", marked: false, lineEnd: undefined };
  const bytes = typeof data === "string" ? encodeText(data, plain, wanted.shown, true) : data;
  const contents = { size: bytes.length, sha256: (): string => createHash("sha256").update(bytes).digest("hex") };
  const settled = settleConflict(plan, wanted, { isDirectory: false, contents }, onConflict);
  if (settled.outcome === "skipped") return entryAt(plan.view, path);
  const { at } = settled;
  if (settled.outcome === "place" && at.node) replace(plan, at, at.node, at.shown, (write) => write(bytes));
  else if (settled.outcome === "place") {
    plan.charge();
    const node = plan.slots.write(at.shown, (write) => write(bytes), {});
    makeParents(plan, at);
    plan.put(at, node);
    noteWrite(plan, node, at.shown);
  }
  return fileAt(at, at.shown);
}

/** Keeps the file's encoding, mark, line ends and mode. */
export function writeText(file: Entry, plan: Plan, text: string, mode: "write" | "append"): void {
  const { place, path } = file;
  file.require("write");
  const old = plan.view.lookUp(place);
  if (old?.kind !== "file") throw notFound("file", path);
  const isOwn = plan.slots.holds(old);
  const known = isOwn ? plan.formats.get(old.name) : undefined;
  const format = known && known.named === file.text?.encoding ? known.format : formatOf(file);
  const bytes = encodeText(text, format, path, mode === "write");
  let node = old;
  // A file that may not be written to can still be replaced.
  if (mode === "append" && isOwn && file.stats().mode & 0o200) {
    plan.slots.append(path, old, bytes);
    noteWrite(plan, old, path);
  } else {
    node = replace(plan, place, old, path, (write) => {
      if (mode === "append") new Content(file).forEachChunk(write);
      write(bytes);
    });
  }
  plan.formats.set(node.name, { named: file.text?.encoding, format });
}
