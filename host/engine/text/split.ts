/** Splits pieces of text into lines or words. It needs only as much memory as the longest of those. */
import { DONE } from "../../../guest-api/protocol";
import { heap } from "../../meters/heap";
import { meter } from "../../meters/meter";
import type { Pull } from "../values/object";

/** White space as Python's `str.split()` has it. It differs from `\s` in U+001C to U+001F, U+0085 and U+FEFF. */
const SPACE = "\\t-\\r\\x1c-\\x20\\x85\\xa0\\u1680\\u2000-\\u200a\\u2028\\u2029\\u202f\\u205f\\u3000";
const WORD = new RegExp(`[^${SPACE}]+`, "g");
const NOT_SPACE = new RegExp(`[^${SPACE}]`);
const ASCII_SPACES = Uint8Array.from({ length: 128 }, (_, unit) => Number(!NOT_SPACE.test(String.fromCharCode(unit))));

export function isSpace(unit: number): boolean {
  return unit < 128 ? ASCII_SPACES[unit] === 1 : unit <= 0x3000 && !NOT_SPACE.test(String.fromCharCode(unit));
}

export const isBlank = (text: string): boolean => !NOT_SPACE.test(text);

export function countCodePoints(text: string): number {
  return text.length - (text.match(/[\udc00-\udfff]/g)?.length ?? 0);
}

/** Regroups pieces of text so that none ends within a line or a word. `boundary` gives how much of a piece is finished. */
function regroup(pieces: Pull, boundary: (piece: string) => number): Pull {
  let rest = "";
  return () => {
    for (;;) {
      const piece = pieces() as string | typeof DONE;
      const end = piece === DONE ? 0 : boundary(piece);
      if (piece !== DONE && end === 0) {
        rest += piece;
        continue;
      }
      heap.reserve(rest.length);
      const block = piece === DONE ? rest : rest + piece.slice(0, end);
      rest = piece === DONE ? "" : piece.slice(end);
      return block === "" ? DONE : block;
    }
  };
}

/** Blocks of whole lines. Only the last may lack its line end. */
export const lineBlocks = (pieces: Pull): Pull => regroup(pieces, (piece) => piece.lastIndexOf("\n") + 1);

export function lines(pieces: Pull): Pull {
  const blocks = lineBlocks(pieces);
  let block = "";
  let at = 0;
  return () => {
    meter.tick();
    if (at >= block.length) {
      const next = blocks();
      if (next === DONE) return DONE;
      block = next as string;
      at = 0;
    }
    const found = block.indexOf("\n", at);
    const line = block.slice(at, found < 0 ? undefined : found);
    at += line.length + 1;
    return line;
  };
}

export function words(pieces: Pull): Pull {
  const blocks = regroup(pieces, (piece) => {
    let end = piece.length;
    while (end > 0 && !isSpace(piece.charCodeAt(end - 1))) end--;
    return end;
  });
  let block: string | typeof DONE = "";
  let at = 0;
  return () => {
    meter.tick();
    for (; block !== DONE; block = blocks() as string | typeof DONE, at = 0) {
      WORD.lastIndex = at;
      const match = WORD.exec(block);
      at = WORD.lastIndex;
      if (match) return match[0];
    }
    return DONE;
  };
}
