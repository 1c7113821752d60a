/** JSON as it is found in files: perhaps with comments, and perhaps with integers that no number can hold. */
import { randomUUID } from "node:crypto";
import { copyData } from "../../common/data";
import { FluentboxError, quote } from "../../common/errors";
import { parseJson } from "../../common/json";
import { MAX_NESTING } from "../../common/limits";
import { Unreadable } from "../../disk/os-errors";
import { heap } from "../../meters/heap";
import { meter } from "../../meters/meter";
import type { Entry } from "../fs/entry";
import { filter, map } from "../iterators/stages";
import { jsonc } from "../libraries";
import type { Pull } from "../values/object";
import { warnings } from "../warnings";
import { pieces, readText } from "./reader";
import { isBlank, lines } from "./split";

export interface JsonOptions {
  bigInt: boolean;
}

/** The most that V8 makes of one `{`, `[` or `,`. */
const NODE_BYTES = 64;
/** The programs that own these files allow a comma before a closing bracket. */
const LENIENT_PATH = /\.(jsonc|code-workspace)$|\/[tj]sconfig[^/]*\.json$|\/\.(vscode|devcontainer)\//i;
const MAY_HAVE_LONG_INTEGER = /(?:^|[\s:,[/])-?\d{16,}(?![\d.eE])/;

/** The text with each token replaced by what `change` makes of it. White space is no token. */
function withTokens(text: string, change: (token: string, end: number) => string): string {
  const scanner = jsonc().createScanner(text);
  const parts: string[] = [];
  let kept = 0;
  for (scanner.scan(); scanner.getTokenOffset() < text.length; scanner.scan()) {
    meter.tick();
    const [start, end] = [scanner.getTokenOffset(), scanner.getPosition()];
    const token = text.slice(start, end);
    const changed = isBlank(token) ? token : change(token, end);
    if (changed === token) continue;
    heap.reserve(NODE_BYTES + changed.length);
    parts.push(text.slice(kept, start), changed);
    kept = end;
  }
  return parts.join("") + text.slice(kept);
}

/** Comments become spaces, so that an error still has its line and column. So do last commas, in a file with comments. */
function asPlainJson(text: string, path: string): string {
  const bare = withTokens(text, (token) => (/^\/(\/|\*[^]*\*\/$)/.test(token) ? token.replace(/[^\n]/g, " ") : token));
  if (bare === text && !LENIENT_PATH.test(path)) return text;
  const closing = /\s*[\]}]/y;
  return withTokens(bare, (token, end) =>
    token === "," && ((closing.lastIndex = end), closing.test(bare)) ? " " : token,
  );
}

const isLong = (token: string): boolean => /^-?\d{16,}$/.test(token) && !Number.isSafeInteger(Number(token));

/** Node 20 does not show a reviver the source of a number, so each long one is first made a string that nothing else can be. */
function parseWithBigInts(text: string): unknown {
  const mark = randomUUID();
  const marked = withTokens(text, (token) => (isLong(token) ? `"${mark}${token}"` : token));
  return JSON.parse(marked, (_key, value) =>
    typeof value === "string" && value.startsWith(mark) ? BigInt(value.slice(mark.length)) : value,
  );
}

function warnOfRounding(text: string, path: string): void {
  const key = `rounded ${path}`;
  if (warnings.given.has(key)) return;
  withTokens(text, (token) => {
    if (isLong(token) && String(Number(token)) !== token)
      warnings.once(
        key,
        `${quote(path)} has the integer ${token.slice(0, 40)}, which is rounded to ${Number(token)}. Read it with { bigInt: true }, and change the file with setValue.`,
      );
    return token;
  });
}

function checkNesting(value: unknown, path: string): void {
  try {
    copyData(value, quote(path), { charge: () => meter.tick() });
  } catch (error) {
    if (meter.stopped || !(error instanceof FluentboxError)) throw error;
    throw new Unreadable(error.code, error.message);
  }
}

function parse(text: string, path: string, { bigInt }: JsonOptions, fail: (reason: string) => string): unknown {
  let nodes = 0;
  for (const punctuation = /[{[,]/g; punctuation.test(text); nodes++) meter.tick();
  heap.reserve(text.length + nodes * NODE_BYTES);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    text = asPlainJson(text, path);
    value = parseJson(text, (reason) => new Unreadable("DECODE_ERROR", fail(reason), "SyntaxError"));
  }
  if (nodes >= MAX_NESTING) checkNesting(value, path);
  if (!MAY_HAVE_LONG_INTEGER.test(text)) return value;
  if (!bigInt) warnOfRounding(text, path);
  return bigInt ? parseWithBigInts(text) : value;
}

export function parseJsonFile(file: Entry, options: JsonOptions): unknown {
  return parse(readText(file), file.path, options, (reason) => `${quote(file.path)} is not valid JSON: ${reason}.`);
}

/** The value on each line that is not blank. */
export function jsonLines(file: Entry, options: JsonOptions): Pull {
  let number = 0;
  const fail = (reason: string): string =>
    `${quote(file.path)}, line ${number}, is not valid JSON: ${reason.replace("line 1, ", "")}. Each value must be on one line.`;
  const filled = filter(lines(pieces(file)), (line) => (number++, !isBlank(line as string)));
  // Files that were joined have a mark at the start of each.
  return map(filled, (line) => parse((line as string).replace(/^\ufeff/, ""), file.path, options, fail));
}
