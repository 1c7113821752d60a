/** Office Open XML and OpenDocument files, which are ZIP archives of XML parts. */
import { MiB } from "../common/limits";
import type { RawMetadata } from "../common/parsing";
import { Refusal, type Source } from "./source";
import { TextBuilder } from "./text-builder";
import { zipMembers, type ZipMember } from "./zip";

/** A part that is both this large and this well compressed is no document. */
const BOMB = { bytes: 32 * MiB, ratio: 200 };

/** Names have no prefix. `path` has those of the elements that are open, the innermost last. */
interface Visitor {
  open?(name: string, attributes: Record<string, string>, path: string[]): void;
  text?(text: string, path: string[]): void;
  close?(name: string): void;
}

type Parts = Map<string, ZipMember>;

async function partsOf(source: Source): Promise<Parts> {
  const parts: Parts = new Map();
  for await (const member of zipMembers(source)) if (member.name.endsWith(".xml")) parts.set(member.name, member);
  return parts;
}

/** In the order of their numbers. */
const matching = (parts: Parts, pattern: RegExp): ZipMember[] =>
  [...parts.values()]
    .filter(({ name }) => pattern.test(name))
    .sort((a, b) => a.name.length - b.name.length || (a.name < b.name ? -1 : 1));

async function visit(part: ZipMember | undefined, visitor: Visitor): Promise<void> {
  if (!part) return;
  const expanding = (how: string): Refusal => new Refusal(`expands as no real document does: ${how}. Leave it out`);
  if (part.byteCount > BOMB.bytes && part.byteCount > BOMB.ratio * part.compressedBytes)
    throw expanding(`one part inflates to ${part.byteCount} bytes`);
  const { Parser } = await import("htmlparser2");
  const path: string[] = [];
  const handlers = {
    onprocessinginstruction(name: string): void {
      if (name.startsWith("!")) throw expanding("it declares XML entities");
    },
    onopentag(name: string, attributes: Record<string, string>): void {
      path.push(name.slice(name.indexOf(":") + 1));
      if (path.length > 1000) throw expanding("its XML is nested more than 1000 levels deep");
      visitor.open?.(path.at(-1)!, attributes, path);
    },
    ontext: (text: string): void => visitor.text?.(text, path),
    onclosetag(): void {
      const name = path.pop()!;
      visitor.close?.(name);
    },
  };
  const parser = new Parser(handlers, { xmlMode: true });
  let decoder: TextDecoder | undefined;
  for await (const chunk of part.chunks()) {
    decoder ??= new TextDecoder(chunk[0] === 0xff ? "utf-16le" : chunk[0] === 0xfe ? "utf-16be" : "utf-8", {
      fatal: true,
    });
    parser.write(decoder.decode(chunk, { stream: true }));
  }
  if (path.length > 0) throw new Error(`${part.name} ends too soon`);
}

/** Word and PowerPoint. A `Fallback` says again, for older programs, what came just before it. */
const paragraphs = (out: TextBuilder): Visitor => ({
  open(name, _attributes, path) {
    if (path.includes("Fallback")) return;
    if (name === "br" || name === "cr") out.add("\n");
    else if (path.at(-2) === "r") out.add(name === "tab" ? "\t" : name === "noBreakHyphen" ? "-" : "");
  },
  text: (text, path) => path.at(-1) === "t" && !path.includes("Fallback") && out.add(text),
  close: (name) => name === "p" && out.endLine(),
});

const openDocument = (out: TextBuilder): Visitor => ({
  open(name, attributes) {
    if (name === "s") out.add(" ".repeat(Math.max(1, Math.min(1000, Number(attributes["text:c"]) || 1))));
    else if (name === "tab" || name === "line-break") out.add(name === "tab" ? "\t" : "\n");
    else if (name === "p") out.endLine();
  },
  text: (text, path) =>
    (path.includes("p") || path.includes("h")) && !path.includes("tracked-changes") && out.add(text),
  close: (name) => (name === "p" || name === "h") && out.endLine(),
});

/** From 0, for a cell such as "C2". Empty cells are not stored. */
const columnOf = (cell = ""): number =>
  [...(/^[A-Z]{1,3}/.exec(cell)?.[0] ?? "")].reduce((total, letter) => 26 * total + letter.charCodeAt(0) - 64, 0) - 1;

async function sheets(parts: Parts, out: TextBuilder): Promise<void> {
  const isText = (path: string[]): boolean => path.at(-1) === "t" && !path.includes("rPh");
  const strings: string[] = [];
  await visit(parts.get("xl/sharedStrings.xml"), {
    open: (name) => name === "si" && strings.push(""),
    text: (text, path) => isText(path) && (strings[strings.length - 1] += text),
  });
  let [type, value, column, written] = ["", "", -1, 0];
  for (const sheet of matching(parts, /^xl\/worksheets\/[^/]+$/)) {
    await visit(sheet, {
      open(name, { t, r }) {
        if (name === "row") [column, written] = [-1, 0];
        if (name === "c") [type, value, column] = [t, "", Math.max(column + 1, columnOf(r))];
      },
      text: (text, path) => (path.at(-1) === "v" || isText(path)) && (value += text),
      close(name) {
        if (name === "row") out.endLine();
        if (name !== "c" || value === "") return;
        out.add("\t".repeat(column - written) + (type === "s" ? (strings[Number(value)] ?? "") : value));
        written = column;
      },
    });
  }
}

async function refuseIfLocked(parts: Parts): Promise<void> {
  await visit(parts.get("META-INF/manifest.xml"), {
    open(name) {
      if (name === "encryption-data")
        throw new Refusal("is a document that is locked with a password. Save a copy without one");
    },
  });
}

/** `undefined` for an archive that is no document. */
export async function officeText(source: Source, most: number): Promise<string | undefined> {
  const parts = await partsOf(source);
  const out = new TextBuilder(most);
  const has = (pattern: RegExp): boolean => matching(parts, pattern).length > 0;
  await refuseIfLocked(parts);
  if (has(/^word\/document\d*\.xml$/)) {
    for (const name of ["header", "document", "footnotes", "endnotes", "footer"])
      for (const part of matching(parts, new RegExp(`^word/${name}\\d*\\.xml$`))) await visit(part, paragraphs(out));
  } else if (has(/^ppt\/(presentation\.xml|slides\/)/)) {
    for (const part of matching(parts, /^ppt\/slides\/[^/]+$/)) await visit(part, paragraphs(out));
  } else if (has(/^xl\/worksheets\//)) await sheets(parts, out);
  else if (parts.has("content.xml")) await visit(parts.get("content.xml"), openDocument(out));
  else return undefined;
  return out.toString();
}

export async function officeMetadata(source: Source): Promise<RawMetadata> {
  const parts = await partsOf(source);
  await refuseIfLocked(parts);
  const found = new Map<string | undefined, string>();
  await visit(parts.get("docProps/core.xml") ?? parts.get("meta.xml"), {
    text: (text, path) => found.set(path.at(-1), (found.get(path.at(-1)) ?? "") + text),
  });
  return { title: found.get("title"), author: found.get("initial-creator") ?? found.get("creator") };
}
