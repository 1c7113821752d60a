import { DONE } from "../../../guest-api/protocol";
import type { Entry } from "../fs/entry";
import { some } from "../iterators/reductions";
import { meter } from "../meter";
import type { Pull } from "../values/object";
import { compilePattern, type Pattern } from "./patterns";
import { pieces, readText } from "./reader";
import { lineBlocks } from "./split";

/** Anything in a pattern that could match a line end, or look past one. It errs towards yes. */
const MAY_SPAN_LINES = /[\0-\n]|\[\^|\[[^\]]*\\[^wd]|\(\?(?!:)|\\[nsWDpPxuc0-9]/;

const staysInLine = ({ source, flags = "" }: Pattern): boolean => !flags.includes("s") && !MAY_SPAN_LINES.test(source);

/** Searches a file's whole text. In a string, `^` and `$` are the ends of a line; a RegExp keeps its own flags. */
export function contentMatcher(pattern: Pattern): (file: Entry) => boolean {
  const regex = compilePattern(pattern, pattern.flags === undefined ? "m" : "");
  const canStream = staysInLine(pattern) && !/[$^]/.test(pattern.source) && !regex.test("");
  if (canStream) return (file) => some(lineBlocks(pieces(file)), (block) => regex.test(block as string));
  return (file) => regex.test(readText(file));
}

/** Gives a function that finds the matching lines of a file. */
export function lineMatcher(pattern: Pattern): (file: Entry) => Pull {
  const regex = compilePattern(pattern);
  // Searching a block at once skips to the next line that may match, with no string made for those before it.
  const finder = staysInLine(pattern) ? compilePattern(pattern, "gm") : undefined;
  const nextCandidate = (block: string, from: number): number => {
    if (!finder) return from;
    finder.lastIndex = from;
    return finder.exec(block)?.index ?? block.length + 1;
  };

  return (file) => {
    const blocks = lineBlocks(pieces(file));
    // Read now, so that a file that has vanished is skipped like any other.
    let block = blocks() as string | typeof DONE;
    let at = 0;
    let candidate = -1;
    let lineNumber = 0;
    return () => {
      for (; block !== DONE; block = blocks() as string | typeof DONE, at = 0, candidate = -1) {
        while (at < block.length) {
          meter.tick();
          if (candidate < at) candidate = nextCandidate(block, at);
          const start = at;
          const found = block.indexOf("\n", at);
          const end = found < 0 ? block.length : found;
          at = end + 1;
          lineNumber++;
          if (candidate > end) continue;
          const text = block.slice(start, end);
          if (regex.test(text)) return { file, lineNumber, text: ` ${text}`.slice(1) };
        }
      }
      return DONE;
    };
  };
}
