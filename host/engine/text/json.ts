import { copyData } from "../../common/data";
import { quote } from "../../common/errors";
import { parseJson } from "../../common/json";
import { Unreadable } from "../../disk/os-errors";
import type { Entry } from "../fs/entry";
import { heap } from "../heap";
import { meter } from "../meter";
import { readText } from "./reader";

/** The most that V8 makes of one `{`, `[` or `,`. */
const NODE_BYTES = 64;

export function parseJsonFile(file: Entry): unknown {
  const text = readText(file);
  let nodes = 0;
  for (const punctuation = /[{[,]/g; punctuation.test(text); nodes++) meter.tick();
  heap.reserve(text.length + nodes * NODE_BYTES);
  const fail = (reason: string): Error =>
    new Unreadable("DECODE_ERROR", `${quote(file.path)} is not valid JSON: ${reason}.`, "SyntaxError");
  // The copy holds it to the nesting limit.
  return copyData(parseJson(text, fail), quote(file.path), { charge: () => meter.tick() });
}
