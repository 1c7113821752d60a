/** Counts over a whole file, in constant memory however long its lines are. */
import type { Entry } from "../fs/entry";
import { each } from "../values/iterate";
import { countLineEnds, CR, LF } from "./line-ends";
import { orEmpty, strictPieces, TextReader } from "./reader";
import { isSpace } from "./split";

export interface Statistics {
  charCount: number;
  wordCount: number;
  maxLineLen: number;
  emptyLineCount: number;
  nonEmptyLineCount: number;
}

const none = (): Statistics => ({ charCount: 0, wordCount: 0, maxLineLen: 0, emptyLineCount: 0, nonEmptyLineCount: 0 });

function measure(file: Entry): Statistics {
  const total = none();
  let lineLength = 0;
  let wordsBeforeLine = 0;
  let inWord = false;
  const endLine = (): void => {
    if (total.wordCount > wordsBeforeLine) total.nonEmptyLineCount++;
    else total.emptyLineCount++;
    total.maxLineLen = Math.max(total.maxLineLen, lineLength);
    wordsBeforeLine = total.wordCount;
    lineLength = 0;
  };
  each(strictPieces(file), (item) => {
    const piece = item as string;
    for (let i = 0; i < piece.length; i++) {
      const unit = piece.charCodeAt(i);
      if ((unit & 0xfc00) === 0xdc00) continue;
      total.charCount++;
      if (isSpace(unit)) inWord = false;
      else if (!inWord) {
        inWord = true;
        total.wordCount++;
      }
      if (unit === LF) endLine();
      else lineLength++;
    }
  });
  if (lineLength > 0) endLine();
  return total;
}

export const statistics = (file: Entry): Statistics => orEmpty(file, none(), () => measure(file));

/** UTF-8 is validated and counted as bytes, and no string is made. */
function countLines(file: Entry): number {
  const reader = new TextReader(file);
  const next = (): Buffer | undefined => {
    if (reader.encoding === "utf-8") return reader.nextBytes();
    const text = reader.next();
    return text === undefined ? undefined : Buffer.from(text);
  };
  let count = 0;
  let last = LF;
  for (let chunk = next(); chunk; chunk = next()) {
    count += countLineEnds(chunk) - Number(last === CR && chunk[0] === LF);
    last = chunk[chunk.length - 1] ?? last;
  }
  return last === LF || last === CR ? count : count + 1;
}

export const lineCount = (file: Entry): number => orEmpty(file, 0, () => countLines(file));
