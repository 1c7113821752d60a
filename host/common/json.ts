/** The one reader of JSON, for data, policies and manifests. It takes comments, and a comma before a closing bracket. */
import { randomUUID } from "node:crypto";
import { quote } from "./errors";

export interface JsonOptions {
  /** Makes a BigInt of an integer that a number cannot hold. */
  bigInt?: boolean;
  /** Refuses an object that has a key twice. Otherwise the last value counts, as in JavaScript. */
  uniqueKeys?: boolean;
}

/** `reason` has the line and the column, and `offset` is the same place. */
type Fail = (reason: string, offset?: number) => Error;

/** Each pattern below matches strings too, so that nothing inside one is taken for what it seeks. */
const STRING = String.raw`"[^"\\]*(?:\\[^][^"\\]*)*"?`;
const orString = (pattern: RegExp): RegExp => new RegExp(`${STRING}|${pattern.source}`, "g");
const COMMENT = orString(/\/\/[^\r\n]*|\/\*[^]*?(?:\*\/|$)/);
const LAST_COMMA = orString(/,(?=\s*[\]}])(?<![[{,]\s*,)/);
const NUMBER = orString(/-?\d[\d.eE+-]*/);
const STRUCTURE = orString(/[{}:]/);
const MAY_HAVE_LONG_INTEGER = /(?:^|[\s:,[])-?\d{16,}(?![\d.eE])/;

const LONGEST_SEARCHED = 2 ** 20;
const UNEXPECTED = /^Unexpected token|is not valid JSON$/;

function problemIn(text: string): string {
  try {
    return (JSON.parse(text), "");
  } catch (error) {
    return (error as Error).message;
  }
}

/**
 * The offset of an unexpected token, which V8 does not give. It is found by bisecting for the shortest prefix that has
 * one.
 */
function findUnexpected(text: string): number {
  let [low, high] = [0, text.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (UNEXPECTED.test(problemIn(text.slice(0, middle + 1)))) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** What V8's message means, and the offset of the fault if that can be found. */
function explain(text: string, message: string): [reason: string, offset?: number] {
  const [, reason, position] = /^([^"]*?)(?: in JSON)? at position (\d+)/.exec(message) ?? [];
  if (position) return [reason, Number(position)];
  if (!UNEXPECTED.test(message)) return [text.trim() === "" ? "it is empty" : "it ends too soon"];
  if (text.length > LONGEST_SEARCHED) return [message.replace(/\s+/g, " ").replace(/ is not valid JSON$/, "")];
  const offset = findUnexpected(text);
  return [`Unexpected ${JSON.stringify(/^(\w{1,20}|[^])/u.exec(text.slice(offset))![0])}`, offset];
}

function failAt(text: string, offset: number, reason: string, fail: Fail): Error {
  const before = text.slice(0, offset).split(/\r\n?|\n/);
  return fail(`${reason} at line ${before.length}, column ${before.at(-1)!.length + 1}`, offset);
}

function parseStrictly(text: string, fail: Fail): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    const [reason, offset] = explain(text, error.message);
    if (offset === undefined) throw fail(reason);
    throw failAt(text, offset, lookalikeAt(text, offset) ?? reason, fail);
  }
}

/** Word processors and web pages put in characters that look just like JSON's own. */
function lookalikeAt(text: string, offset: number): string | undefined {
  const character = text[offset] ?? "";
  const code = `U+${character.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0")}`;
  if (/[\u00a0\u2007\u202f]/.test(character)) return `a plain space must replace the no-break space (${code})`;
  if (/[\u2000-\u200d\u2060\u3000\ufeff]/.test(character))
    return `a plain space must replace the invisible character ${code}`;
  return /[“”„‘’]/.test(character) ? `a straight quote (") must replace the curly quote ${character}` : undefined;
}

/** Comments and last commas become spaces, so that an error still has its line and column. */
export function asPlainJson(text: string): string {
  const isComment = (token: string): boolean =>
    token.startsWith("//") || (token.startsWith("/*") && token.endsWith("*/"));
  return text
    .replace(COMMENT, (token) => (isComment(token) ? token.replace(/[^\r\n]/g, " ") : token))
    .replace(LAST_COMMA, (token) => (token === "," ? " " : token));
}

function refuseRepeatedKeys(text: string, fail: Fail): void {
  const open: Set<string>[] = [];
  let previous: RegExpExecArray | undefined;
  for (const match of text.matchAll(STRUCTURE)) {
    if (match[0] === "{") open.push(new Set());
    else if (match[0] === "}") open.pop();
    else if (match[0] === ":") {
      const key: string = JSON.parse(previous![0]);
      if (open.at(-1)!.has(key))
        throw failAt(text, previous!.index, `${quote(key)} must be given once, but comes again`, fail);
      open.at(-1)!.add(key);
    }
    previous = match;
  }
}

const isLong = (token: string): boolean => /^-?\d{16,}$/.test(token) && !Number.isSafeInteger(Number(token));

/** Node 20 does not show a reviver the source of a number, so each long one is first made a string that nothing else can be. */
function parseWithBigInts(text: string): unknown {
  const mark = randomUUID();
  const marked = text.replace(NUMBER, (token) => (isLong(token) ? `"${mark}${token}"` : token));
  return JSON.parse(marked, (_key, value) =>
    typeof value === "string" && value.startsWith(mark) ? BigInt(value.slice(mark.length)) : value,
  );
}

/** `check` sees the value before anything goes through it by recursion. */
export function parseJson(
  text: string,
  fail: Fail,
  options: JsonOptions & { check?(value: unknown): void } = {},
): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    text = asPlainJson(text);
    value = parseStrictly(text, fail);
  }
  options.check?.(value);
  if (options.uniqueKeys) refuseRepeatedKeys(text, fail);
  return options.bigInt && MAY_HAVE_LONG_INTEGER.test(text) ? parseWithBigInts(text) : value;
}

/** A replacer for `JSON.stringify`: a bigint becomes a string, and a Map, a Set or bytes become an array. */
export function jsonForm(_key: string, value: unknown): unknown {
  if (typeof value === "bigint") return value.toString();
  return value instanceof Map || value instanceof Set || value instanceof Uint8Array ? [...value] : value;
}
