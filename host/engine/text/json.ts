import { copyData } from "../../common/data";
import { FluentboxError, quote } from "../../common/errors";
import { parseJson } from "../../common/json";
import { MAX_NESTING } from "../../common/limits";
import { Unreadable } from "../../disk/os-errors";
import { heap } from "../../meters/heap";
import { meter } from "../../meters/meter";
import type { Entry } from "../fs/entry";
import { filter, map } from "../iterators/stages";
import type { Pull } from "../values/object";
import { pieces, readText } from "./reader";
import { isBlank, lines } from "./split";

/** The most that V8 makes of one `{`, `[` or `,`. */
const NODE_BYTES = 64;

function parse(text: string, label: string, fail: (reason: string) => string): unknown {
  let nodes = 0;
  for (const punctuation = /[{[,]/g; punctuation.test(text); nodes++) meter.tick();
  heap.reserve(text.length + nodes * NODE_BYTES);
  const value = parseJson(text, (reason) => new Unreadable("DECODE_ERROR", fail(reason), "SyntaxError"));
  if (nodes < MAX_NESTING) return value;
  try {
    return copyData(value, label, { charge: () => meter.tick() });
  } catch (error) {
    // The copy holds it to the nesting limit.
    if (meter.stopped || !(error instanceof FluentboxError)) throw error;
    throw new Unreadable(error.code, error.message);
  }
}

export function parseJsonFile(file: Entry): unknown {
  const name = quote(file.path);
  return parse(readText(file), name, (reason) => `${name} is not valid JSON: ${reason}.`);
}

/** The value on each line that is not blank. */
export function jsonLines(file: Entry): Pull {
  const name = quote(file.path);
  let number = 0;
  const fail = (reason: string): string =>
    `${name}, line ${number}, is not valid JSON: ${reason.replace("line 1, ", "")}. Each value must be on one line.`;
  const filled = filter(lines(pieces(file)), (line) => (number++, !isBlank(line as string)));
  // Files that were joined have a mark at the start of each.
  return map(filled, (line) => parse((line as string).replace(/^\ufeff/, ""), name, fail));
}
