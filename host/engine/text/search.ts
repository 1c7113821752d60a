import { DONE } from "../../../guest-api/protocol";
import type { Entry } from "../fs/entry";
import { heap } from "../heap";
import { meter } from "../meter";
import type { Pull } from "../values/object";
import { searchBytes, type Line } from "./byte-search";
import { compilePattern, type Pattern } from "./patterns";
import { prefilterFor } from "./prefilter";
import { openChecked, orEmpty, piecesFrom, readText } from "./reader";
import { lineBlocks } from "./split";

/** Anything in a pattern that could match a line end, or look past one. It errs towards yes. */
const MAY_SPAN_LINES = /[\0-\n]|\[\^|\[[^\]]*\\[^wd]|\(\?(?!:)|\\[nsWDpPxuc0-9]/;

const staysInLine = ({ source, flags = "" }: Pattern): boolean => !flags.includes("s") && !MAY_SPAN_LINES.test(source);

/** Searches a file's whole text. In a string, `^` and `$` are the ends of a line; a RegExp keeps its own flags. */
export function contentMatcher(pattern: Pattern): (file: Entry) => boolean {
  const regex = compilePattern(pattern, pattern.flags === undefined ? "m" : "");
  const canStream = staysInLine(pattern) && !/[$^]/.test(pattern.source) && !regex.test("");
  if (!canStream) return (file) => regex.test(readText(file));
  const search = lineMatcher(pattern);
  return (file) => search(file)() !== DONE;
}

/** The plain search: every block is decoded. `finder` skips to the next line that may match. */
function searchText(text: Pull, regex: RegExp, finder: RegExp | undefined): () => Line[] {
  const blocks = lineBlocks(text);
  let lineNumber = 0;
  return () => {
    const lines: Line[] = [];
    while (lines.length === 0) {
      const block = blocks() as string | typeof DONE;
      if (block === DONE) break;
      for (let at = 0, candidate = -1; at < block.length;) {
        meter.tick();
        if (finder && candidate < at) candidate = ((finder.lastIndex = at), finder.exec(block)?.index ?? Infinity);
        const start = at;
        const found = block.indexOf("\n", at);
        const end = found < 0 ? block.length : found;
        at = end + 1;
        lineNumber++;
        if (candidate > end) continue;
        const line = block.slice(start, end);
        if (regex.test(line)) lines.push({ lineNumber, text: heap.keep(line) });
      }
    }
    return lines;
  };
}

/** Gives a function that finds the matching lines of a file. */
export function lineMatcher(pattern: Pattern): (file: Entry) => Pull {
  const regex = compilePattern(pattern);
  const finder = staysInLine(pattern) ? compilePattern(pattern, "gm") : undefined;
  const prefilter = prefilterFor(regex);

  return (file) => {
    const reader = openChecked(file);
    const next =
      prefilter && reader?.encoding === "utf-8"
        ? searchBytes(reader, regex, prefilter)
        : searchText(piecesFrom(file, reader), regex, finder);
    // The reader holds its first chunk only until another file is read.
    let lines = orEmpty(file, [], next);
    let at = 0;
    return () => {
      if (at > 0 && at === lines.length) [lines, at] = [next(), 0];
      return at < lines.length ? { file, ...lines[at++] } : DONE;
    };
  };
}
