/** Adding an item to a list in brackets, and taking one out, in the layout that the list has. JSON has such lists, and so has YAML. */
import type { Splice } from "../../common/protocol/parsing";

export type Span = Pick<Splice, "start" | "end">;

export const insertion = (at: number, text: string): Splice => ({ start: at, end: at, text });
export const deletion = (start: number, end: number): Splice => ({ start, end, text: "" });

export const lineStart = (text: string, at: number): number => (at === 0 ? 0 : text.lastIndexOf("\n", at - 1) + 1);
export const lineEnd = (text: string, at: number): number => endOf(text, /[^\n]*/y, at);
export const indentAt = (text: string, at: number): string =>
  text.slice(lineStart(text, at), endOf(text, /[ \t]*/y, lineStart(text, at)));
export const startsLine = (text: string, at: number): boolean => lineStart(text, at) + indentAt(text, at).length === at;

/** Where a sticky pattern's match from `at` ends, or `at` if it has none. */
export function endOf(text: string, pattern: RegExp, at: number): number {
  pattern.lastIndex = at;
  return pattern.test(text) ? pattern.lastIndex : at;
}

/** Where the run of these characters that ends at `at` begins. */
export function backOver(text: string, characters: string, at: number): number {
  while (at > 0 && characters.includes(text[at - 1])) at--;
  return at;
}

/** Takes out what starts a line. The line goes too, unless something follows on it, such as a comment. */
export function deletionOfLine(text: string, { start, end }: Span): Splice {
  const next = endOf(text, /[ \t]*/y, end);
  if (text[next] === "\n") return deletion(lineStart(text, start), next + 1);
  return next < text.length ? deletion(start, next) : deletion(Math.max(0, lineStart(text, start) - 1), next);
}

export class Brackets {
  constructor(
    private readonly text: string,
    /** From the opening bracket to the closing one. */
    private readonly whole: Span,
    private readonly items: Span[],
    /** The source of a pattern that matches one comment. */
    private readonly comment: string,
  ) {}

  /** Whether its items stand on lines of their own. `undefined` if it has none. */
  get isSpread(): boolean | undefined {
    return this.items.length > 0 ? startsLine(this.text, this.items.at(-1)!.start) : undefined;
  }

  #commaAfter({ end }: Span): number | undefined {
    const at = endOf(this.text, new RegExp(`(?:\\s|${this.comment})*`, "y"), end);
    return this.text[at] === "," ? at : undefined;
  }

  /** Adds an item on the line of the last one. */
  append(item: string, separator: string): Splice[] {
    const last = this.items.at(-1);
    return [last ? insertion(last.end, separator + item) : insertion(this.whole.start + 1, item)];
  }

  /** Adds an item on a line of its own. `item` is given the indentation of that line. */
  appendLine(item: (indent: string) => string, step: string): Splice[] {
    const { text, whole } = this;
    const last = this.items.at(-1);
    if (!last) {
      const outer = indentAt(text, whole.start);
      const at = backOver(text, " \t\n", whole.end - 1);
      const closing = text.slice(at, whole.end).includes("\n") ? "" : `\n${outer}`;
      return [insertion(at, `\n${outer}${step}${item(outer + step)}${closing}`)];
    }
    const indent = indentAt(text, last.start);
    const comma = this.#commaAfter(last);
    const at = endOf(text, new RegExp(`(?:[ \\t]|${this.comment})*`, "y"), comma === undefined ? last.end : comma + 1);
    const line = `\n${indent}${item(indent)}`;
    return comma === undefined ? [insertion(last.end, ","), insertion(at, line)] : [insertion(at, `${line},`)];
  }

  /** Removes an item and one comma. `withComment` also removes the comment at the end of a line that the item has to itself. */
  remove(index: number, withComment = false): Splice[] {
    const { text, items } = this;
    const item = items[index];
    const own = this.#commaAfter(item);
    const isBeside = own === endOf(text, /[ \t]*/y, item.end);
    const end = isBeside ? own + 1 : item.end;
    const comma = isBeside ? undefined : (own ?? (index > 0 ? this.#commaAfter(items[index - 1]) : undefined));
    const afterBlanks = endOf(text, /[ \t]*/y, end);
    let cut = deletion(backOver(text, " \t", item.start), end);
    const afterComment = endOf(text, new RegExp(`(?:[ \\t]*(?:${this.comment})(?=[ \\t]*\\n))?`, "y"), end);
    if (startsLine(text, item.start))
      cut = deletionOfLine(text, { start: item.start, end: withComment ? afterComment : end });
    else if (isBeside && text[afterBlanks] !== "\n") cut = deletion(item.start, afterBlanks);
    return comma === undefined ? [cut] : [cut, deletion(comma, comma + 1)].sort((a, b) => a.start - b.start);
  }
}

export const spliced = (text: string, splices: Splice[]): string =>
  splices.reduceRight(
    (rest, { start, end, text: inserted }) => rest.slice(0, start) + inserted + rest.slice(end),
    text,
  );
