/** The hunks between two texts. Where the shortest diff would take too long, a longer one that is as true is given. */
import { diff } from "../../engine/libraries";

const CONTEXT = 3;
const MOST_COMPARED_LINES = 200_000;
const MOST_MS = 250;

/** Whole lines, with their ends. */
interface Block {
  sign: " " | "-" | "+";
  text: string;
}

function lineCount(text: string): number {
  let count = 0;
  for (let at = 0; at < text.length; at = text.indexOf("\n", at) + 1 || text.length) count++;
  return count;
}

function firstLines(text: string, count: number): string {
  let end = 0;
  while (count-- > 0) end = text.indexOf("\n", end) + 1 || text.length;
  return text.slice(0, end);
}

function lastLines(text: string, count: number): string {
  let start = text.length;
  while (count-- > 0) start = start < 2 ? 0 : text.lastIndexOf("\n", start - 2) + 1;
  return text.slice(start);
}

/** The lengths of the whole lines that the texts begin and end with alike. */
function commonEnds(a: string, b: string): [head: number, tail: number] {
  const most = Math.min(a.length, b.length);
  let [head, tail] = [0, 0];
  while (head < most && a.charCodeAt(head) === b.charCodeAt(head)) head++;
  head = head === 0 ? 0 : a.lastIndexOf("\n", head - 1) + 1;
  while (tail < most - head && a.charCodeAt(a.length - tail - 1) === b.charCodeAt(b.length - tail - 1)) tail++;
  const startsLine = (text: string): boolean => text.length === tail || text[text.length - tail - 1] === "\n";
  if (startsLine(a) && startsLine(b)) return [head, tail];
  return [head, a.length - (a.indexOf("\n", a.length - tail) + 1 || a.length)];
}

/** For many edits that add and remove no line, as a replacement makes. */
function lineByLine(before: string, after: string): Block[] {
  const [old, now] = [before, after].map((text) => text.split(/(?<=\n)/));
  const blocks: Block[] = [];
  for (let start = 0, end = 0; start < old.length; start = end) {
    const isSame = old[start] === now[start];
    while (end < old.length && (old[end] === now[end]) === isSame) end++;
    blocks.push({ sign: isSame ? " " : "-", text: old.slice(start, end).join("") });
    if (!isSame) blocks.push({ sign: "+", text: now.slice(start, end).join("") });
  }
  return blocks;
}

function compare(before: string, after: string): Block[] {
  const counts = [lineCount(before), lineCount(after)];
  if (Math.min(...counts) > 0 && Math.max(...counts) <= MOST_COMPARED_LINES) {
    const changes = diff().diffLines(before, after, { timeout: MOST_MS });
    if (changes)
      return changes.map(({ added, removed, value }) => ({ sign: added ? "+" : removed ? "-" : " ", text: value }));
    if (counts[0] === counts[1]) return lineByLine(before, after);
  }
  return [
    { sign: "-", text: before },
    { sign: "+", text: after },
  ];
}

/** None is empty, and no two in a row have one sign. */
function blocksOf(before: string, after: string): Block[] {
  const [head, tail] = commonEnds(before, after);
  const middle = compare(before.slice(head, before.length - tail), after.slice(head, after.length - tail));
  const all: Block[] = [
    { sign: " ", text: before.slice(0, head) },
    ...middle,
    { sign: " ", text: before.slice(before.length - tail) },
  ];
  const blocks: Block[] = [];
  for (const block of all.filter(({ text }) => text !== "")) {
    if (blocks.at(-1)?.sign === block.sign) blocks.at(-1)!.text += block.text;
    else blocks.push(block);
  }
  return blocks;
}

/** In pieces, so that no more is made than is used. */
function* render({ sign, text }: Block): Generator<string> {
  for (let at = 0, end; at < text.length; at = end) {
    end = text.indexOf("\n", at + 65536) + 1 || text.length;
    const isEnded = text[end - 1] === "\n";
    const lines = text.slice(at, end - Number(isEnded)).replaceAll("\n", `\n${sign}`);
    yield `${sign}${lines}\n${isEnded ? "" : "\\ No newline at end of file\n"}`;
  }
}

const rangeOf = (passed: number, count: number): string =>
  count === 1 ? `${passed + 1}` : `${passed + Number(count > 0)},${count}`;

export function* hunks(before: string, after: string): Generator<string> {
  if (before === after) return;
  const blocks = blocksOf(before, after);
  const passed = { old: 0, now: 0 };
  let hunk: Block[] = [];
  function* close(): Generator<string> {
    const [old, now] = ["+", "-"].map((other) =>
      hunk.reduce((total, { sign, text }) => total + (sign === other ? 0 : lineCount(text)), 0),
    );
    yield `@@ -${rangeOf(passed.old, old)} +${rangeOf(passed.now, now)} @@\n`;
    for (const block of hunk) yield* render(block);
    passed.old += old;
    passed.now += now;
  }
  for (const [index, block] of blocks.entries()) {
    const [trailing, leading] = [index > 0 ? CONTEXT : 0, index < blocks.length - 1 ? CONTEXT : 0];
    const skipped = block.sign === " " ? lineCount(block.text) - trailing - leading : 0;
    if (skipped <= 0) {
      hunk.push(block);
      continue;
    }
    hunk.push({ sign: " ", text: firstLines(block.text, trailing) });
    if (index > 0) yield* close();
    passed.old += skipped;
    passed.now += skipped;
    hunk = leading ? [{ sign: " ", text: lastLines(block.text, leading) }] : [];
  }
  if (hunk.length > 0) yield* close();
}
