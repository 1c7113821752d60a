import { askIcu } from "../../engine/locale";
import { heap } from "../../meters/heap";
import { check, either, listOf, optional, text } from "../checks";
import { functions } from "../operation";

const primitive = check("a string or a number", (value) =>
  ["string", "number", "bigint"].includes(typeof value) ? value : undefined,
);
const argument = optional(either(primitive, listOf(text), "a string, a number or a list of strings"));

export const intlOperations = functions("internal", (define) => ({
  intl: define(
    "nothing",
    { spec: text, method: text, first: argument, second: argument },
    ({ spec, method, first, second }) => {
      // The parts of a result are a few times the size of what was formatted.
      heap.reserve(256 + 8 * String(first).length);
      return askIcu(spec, method, first, second);
    },
  ),
  compare: define("nothing", { spec: text, a: text, b: text }, ({ spec, a, b }) => askIcu(spec, "compare", a, b)),
}));
