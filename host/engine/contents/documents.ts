/** What is in a file: its type, its metadata, its text, its data. */
import { quote } from "../../common/errors";
import { startsAsPdf, type RawMetadata } from "../../common/parsing";
import { extensionOf } from "../../common/paths";
import { CHUNK_BYTES, Content } from "../../disk/view/content";
import { heap } from "../../meters/heap";
import { meter } from "../../meters/meter";
import type { Entry } from "../fs/entry";
import { mimeTypes } from "../libraries";
import { looksLikeText, SAMPLE_BYTES } from "../text/encodings";
import { readText } from "../text/reader";
import { parse } from "./thread";

const TEXTUAL =
  /^(text|message)\/|[/+.-](json5?|xml|yaml|toml|sql|sh|csh|rtf|tex|latex|subrip|postscript|javascript|php)$/;
const LONGEST_FIELD = 4096;

/** `undefined` if it is not text. A PDF can be all text. */
function textTypeOf(file: Entry, content: Content): string | undefined {
  const head = content.chunk(SAMPLE_BYTES) ?? Buffer.alloc(0);
  if (!looksLikeText(head) || startsAsPdf(head)) return undefined;
  const named = mimeTypes().types[extensionOf(file.name).toLowerCase()];
  return named && TEXTUAL.test(named) ? named : "text/plain";
}

export function mimeTypeOf(file: Entry): string {
  const content = new Content(file);
  return textTypeOf(file, content) ?? parse("mimeType", content, undefined);
}

export function metadataOf(file: Entry): object {
  const content = new Content(file);
  const raw: RawMetadata = textTypeOf(file, content) ? {} : parse("metadata", content, undefined);
  const tidy = (value: unknown): unknown =>
    typeof value === "string" ? value.slice(0, LONGEST_FIELD).replace(/\0.*/s, "").trim() : value;
  const fields = Object.entries(raw)
    .map(([name, value]) => [name, name === "takenAt" && value ? new Date(value) : tidy(value)] as const)
    .filter(([, value]) => (typeof value === "number" ? Number.isFinite(value) : Boolean(value)));
  heap.reserve(1024);
  return Object.fromEntries(fields);
}

export function extractText(file: Entry): string {
  const content = new Content(file);
  const type = textTypeOf(file, content);
  if (type === undefined || type.endsWith("/rtf")) {
    // The guest needs room for the text as UTF-8, and then as a string.
    const most = Math.floor(Math.min(meter.limits.memoryBytes, meter.limits.engineMemoryBytes) / 6);
    return heap.keep(parse("text", content, most));
  }
  const text = readText(file.text?.encoding ? file : file.asText({ encoding: "auto", lenient: false }));
  const isHtml = /html/.test(type) || (extensionOf(file.name) === "" && /^\s*<(!doctype )?html/i.test(text));
  return isHtml ? heap.keep(parse("html", file.path, text)) : text;
}

/** A negative `start` counts from the end. */
export function readPart(file: Entry, start: number, length: number): Uint8Array {
  const content = new Content(file);
  const { size } = content.stats;
  content.position = start < 0 ? Math.max(0, size + start) : Math.min(start, size);
  const wanted = Math.min(length, size - content.position);
  heap.reserve(wanted);
  const bytes = Buffer.allocUnsafeSlow(wanted);
  let at = 0;
  for (let chunk; at < wanted && (chunk = content.chunk(Math.min(CHUNK_BYTES, wanted - at)));)
    at += chunk.copy(bytes, at);
  return bytes.subarray(0, at);
}
