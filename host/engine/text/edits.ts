/** Changing part of a text file, and leaving every other byte as it was. */
import { DONE } from "../../../guest-api/protocol";
import { invalidArgument, quote } from "../../common/errors";
import { escapeRegex } from "../../common/globs/names";
import { Content } from "../../disk/view/content";
import { heap } from "../../meters/heap";
import { meter } from "../../meters/meter";
import type { Entry } from "../fs/entry";
import { joinText } from "../iterators/reductions";
import { diff, iconv } from "../libraries";
import { MARKS } from "./encodings";
import { compilePattern, type Pattern } from "./patterns";
import { TextReader } from "./reader";
import { encodeText, type TextFormat } from "./writer";

export interface Replacement {
  pattern: Pattern;
  /** Given what `String.replaceAll` gives its function. */
  by: (match: RegExpExecArray) => string;
}

const LINE_END = /\r\n?|\n/g;
const MOST_EDITS_ALIGNED = 2000;

/** With its line ends as they are. */
export function rawText(file: Entry): string {
  const reader = new TextReader(file.asText({ encoding: file.text?.encoding, lenient: false }));
  return joinText(() => reader.next() ?? DONE, "");
}

/** What `$&`, `$1` and their kin stand for in a replacement. */
export function substitution(template: string): Replacement["by"] {
  return (match) =>
    template.replace(/\$(?:[$&`']|(\d\d?)|<([^>]*)>)/g, (token, digits?: string, name?: string) => {
      if (name !== undefined) return match.groups ? (match.groups[name] ?? "") : token;
      if (digits === undefined) {
        if (token === "$$" || token === "$&") return token === "$$" ? "$" : match[0];
        return token === "$`" ? match.input.slice(0, match.index) : match.input.slice(match.index + match[0].length);
      }
      const used = Number(digits) < match.length ? digits : digits[0];
      return Number(used) > 0 && Number(used) < match.length
        ? (match[Number(used)] ?? "") + digits.slice(used.length)
        : token;
    });
}

/** Gives the file's new bytes, and the number of matches. The pattern sees the text as `content` gives it. */
export function replaceIn(
  file: Entry,
  format: TextFormat,
  { pattern, by }: Replacement,
): { bytes: Buffer; count: number } {
  const raw = rawText(file);
  const text = raw.replace(LINE_END, "\n");
  const source = pattern.flags === undefined ? escapeRegex(pattern.source.replace(LINE_END, "\n")) : pattern.source;
  const old = new Content(file).bytes();
  const encode = (part: string): Buffer => encodeText(part, { ...format, lineEnd: undefined }, file.path, false);
  const parts: Buffer[] = [];
  let [inText, inRaw, inBytes] = [0, 0, format.marked ? MARKS[format.encoding].length : 0];
  let [kept, count] = [0, 0];
  /** Moves on to an offset in `text`, and gives the raw text that was passed. */
  const passTo = (offset: number): string => {
    const start = inRaw;
    for (; inText < offset; inText++) inRaw += raw[inRaw] === "\r" && raw[inRaw + 1] === "\n" ? 2 : 1;
    const passed = raw.slice(start, inRaw);
    inBytes += format.encoding === "utf-8" ? Buffer.byteLength(passed) : iconv().encode(passed, format.encoding).length;
    return passed;
  };
  for (const match of text.matchAll(compilePattern({ source, flags: pattern.flags ?? "u" }, "g"))) {
    meter.tick();
    heap.reserve(200);
    if (/[\udc00-\udfff]/.test((text[match.index] ?? "") + (text[match.index + match[0].length] ?? "")))
      throw invalidArgument(
        `replace: the pattern matches half of a character in ${quote(file.path)}. Give it the u flag.`,
      );
    passTo(match.index);
    parts.push(old.subarray(kept, inBytes));
    const ends = passTo(match.index + match[0].length).match(LINE_END) ?? [];
    parts.push(encode(by(match).replace(LINE_END, () => ends.shift() ?? format.lineEnd ?? "\n")));
    [kept, count] = [inBytes, count + 1];
  }
  passTo(text.length);
  // A legacy encoding may have two spellings of a character. If their lengths differ, the offsets above are wrong.
  if (count > 0 && inBytes !== old.length)
    throw invalidArgument(`replace: ${quote(file.path)} cannot be edited in place in ${format.encoding}. Use write.`);
  heap.reserve(parts.reduce((total, { length }) => total + length, old.length - kept));
  return { bytes: Buffer.concat([...parts, old.subarray(kept)]), count };
}

/** For a file with several kinds of line end. Each line that is kept, or edited in its place, keeps its own. */
export function withOldLineEnds(text: string, raw: string, usual: string): string {
  const [before, after] = [raw.split(LINE_END), text.split(LINE_END)];
  const ends = raw.match(LINE_END) ?? [];
  heap.reserve(64 * (before.length + after.length));
  const hunks = diff().diffArrays(before, after, { maxEditLength: MOST_EDITS_ALIGNED });
  const chosen: (string | undefined)[] = [];
  let [at, replaced] = [0, [] as (string | undefined)[]];
  for (const { added, removed, count } of hunks ?? []) {
    const own = added ? replaced : ends.slice(at, (at += count));
    if (!removed) for (let line = 0; line < count; line++) chosen.push(own[line]);
    replaced = removed ? own : [];
  }
  if (!hunks) {
    // Too much has changed to align. Lines are then known by their place, or else by their text.
    const byText = new Map(before.map((line, index) => [line, ends[index]]));
    after.forEach((line, index) => chosen.push(before.length === after.length ? ends[index] : byText.get(line)));
  }
  const endOf = (index: number): string => {
    const end = chosen[index] ?? usual;
    // A CR before an empty line's LF would make one line end of the two.
    return end === "\r" && after[index + 1] === "" && index + 2 < after.length && (chosen[index + 1] ?? usual) === "\n"
      ? "\r\n"
      : end;
  };
  return after.map((line, index) => (index < after.length - 1 ? line + endOf(index) : line)).join("");
}
