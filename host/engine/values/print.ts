/** Values as text. The engine's objects print as Python's do, and the language's own as Node prints them. */
import { Console } from "node:console";
import { Writable } from "node:stream";
import { formatWithOptions, inspect } from "node:util";
import { DONE, GuestObject, Shape, type Value } from "../../../guest-api/protocol";
import { setOwn } from "../../common/data/data";
import { heap } from "../../meters/heap";
import { meter } from "../../meters/meter";
import { deeper, EngineObject } from "./object";

const DEPTH = 6;
const MOST_ITEMS = 100;
const OPTIONS = { depth: DEPTH, breakLength: 100, maxArrayLength: MOST_ITEMS + 1 };
/** Node prints these keys with no quotes, these strings with no escapes, and this much on one line. */
const PLAIN_KEY = /^[a-z]\w*$/i;
const PLAIN_TEXT = /^[\w ,./:-]*$/;
const FLAT_LENGTH = 60;
const ESCAPES: Record<string, string> = { "\n": "\\n", "\r": "\\r", "\t": "\\t", "\\": "\\\\" };

/** The objects that are being printed, outermost first, to notice one that contains itself. A guest's is its address. */
const printing: (object | number)[] = [];

function within<T>(value: object | number, print: () => T): T {
  deeper(printing.length);
  printing.push(value);
  try {
    return print();
  } finally {
    printing.pop();
  }
}

function reprText(text: string): string {
  const mark = text.includes("'") && !text.includes('"') ? '"' : "'";
  const escape = (character: string): string => {
    const code = character.codePointAt(0)!;
    const wide = code < 0x10000 ? (["u", 4] as const) : (["U", 8] as const);
    const [prefix, digits] = code < 0x100 ? ["x", 2] : wide;
    return ESCAPES[character] ?? `\\${prefix}${code.toString(16).padStart(digits, "0")}`;
  };
  heap.reserve(text.length * 6);
  return mark + text.replace(/\\|(?! )[\p{C}\p{Z}]/gu, escape).replaceAll(mark, `\\${mark}`) + mark;
}

function reprOnce(value: Value): string {
  if (typeof value === "string") return reprText(value);
  if (typeof value === "boolean") return value ? "True" : "False";
  if (value === null) return "None";
  if (typeof value === "number" && !Number.isFinite(value)) {
    if (value > 0) return "inf";
    return value < 0 ? "-inf" : "nan";
  }
  if (typeof value !== "object") return Object.is(value, -0) ? "-0.0" : String(value);
  if (!(value instanceof EngineObject))
    return inspect(sketch(value, 0), { ...OPTIONS, breakLength: Infinity, compact: true });
  if (!printing.includes(value)) return within(value, () => value.repr(repr));
  if (value.kind === "fluenttuple") return "(...)";
  return value.kind === "fluentlist" || value.kind === "deque" ? "[...]" : "{...}";
}

/** As Python's `repr`. */
export function repr(value: Value): string {
  meter.tick();
  const text = reprOnce(value);
  heap.reserve(text.length + 32);
  return text;
}

/** `repr`, cut short for an error message. */
export function brief(value: Value): string {
  const text = repr(value);
  return text.length > 200 ? `${text.slice(0, 200)}…` : text;
}

const verbatim = (text: string): object => ({ [inspect.custom]: () => text, toString: () => text });

function sketchItems(value: GuestObject, depth: number): Value[] {
  const pull = value.iterate();
  const items: Value[] = [];
  for (let item = pull(); item !== DONE; item = pull()) {
    if (items.length === MOST_ITEMS) return [...items, verbatim("... more items")];
    items.push(sketch(item, depth));
  }
  return items;
}

const primitive = (part: Value): Value => (typeof part === "object" ? "" : part);

function sketchGuestObject(value: GuestObject, depth: number): Value {
  const parts = value.unpack();
  const shape = parts[0];
  const first = primitive(parts[1]);
  const second = primitive(parts[2]);
  if (shape === Shape.Date) return new Date(Number(first));
  if (shape === Shape.Bytes) return value.copyBytes(Math.max(0, Number(first) | 0));
  if (shape === Shape.RegExp) return verbatim(`/${first}/${second}`);
  if (shape === Shape.Text) return verbatim(`${first} { ${second} }`);
  if (shape === Shape.Error) return verbatim(`${first}: ${second}`);
  if (shape === Shape.Function) return verbatim(first ? `[Function: ${first}]` : "[Function (anonymous)]");
  // Reading an iterator would use it up.
  if (shape === Shape.Iterable) return verbatim("[Iterable]");
  if (shape === Shape.Foreign) return verbatim(`[${String(first).replace(/^a /, "")}]`);
  if (depth > DEPTH) return verbatim(shape === Shape.Array ? "[Array]" : "[Object]");
  if (shape === Shape.Array) return sketchItems(value, depth + 1);
  if (shape === Shape.Set) return new Set(sketchItems(value, depth + 1));
  const made = shape === Shape.Map ? new Map() : {};
  for (let i = 1; i < parts.length; i += 2) {
    const key = sketch(parts[i], depth + 1);
    const item = sketch(parts[i + 1], depth + 1);
    if (made instanceof Map) made.set(key, item);
    else if (typeof key === "string") setOwn(made, key, item);
  }
  return made;
}

/** A likeness of `value` that Node's formatter can print. */
function sketch(value: Value, depth: number): Value {
  meter.tick();
  heap.reserve(typeof value === "string" ? 64 + value.length : 64);
  if (value instanceof EngineObject) return verbatim(repr(value));
  if (value instanceof GuestObject) {
    const { address } = value;
    return printing.includes(address) ? verbatim("[Circular]") : within(address, () => sketchGuestObject(value, depth));
  }
  if (typeof value !== "object" || value === null || value instanceof Date) return value;
  if (Array.isArray(value)) return value.map((item) => sketch(item, depth + 1));
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, sketch(item, depth + 1)]));
}

/** What Node prints for a short object of plain keys and plain values, many times sooner. `undefined` for anything else. */
function formatFlat(likeness: Value): string | undefined {
  if (typeof likeness !== "object" || likeness === null || Object.getPrototypeOf(likeness) !== Object.prototype)
    return undefined;
  let text = "";
  for (const key in likeness) {
    const item = (likeness as Record<string, Value>)[key];
    const isPlainText = typeof item === "string" && PLAIN_TEXT.test(item);
    const isPlain = typeof item === "boolean" || item === null || (typeof item === "number" && !Object.is(item, -0));
    if (!PLAIN_KEY.test(key) || !(isPlain || isPlainText) || text.length > FLAT_LENGTH) return undefined;
    text += `${text && ", "}${key}: ${isPlainText ? `'${item}'` : item}`;
  }
  return text === "" || text.length > FLAT_LENGTH ? undefined : `{ ${text} }`;
}

/** What a log can tell of an error beyond its message. */
export interface ErrorDetails {
  /** The frames of a guest's stack trace, in the author's lines. */
  framesOf(stack: string): string | undefined;
  causeOf(error: Value): Value[];
}

/** An error with its stack and its causes, or `undefined` for any other value. */
function fullError(value: Value, details: ErrorDetails, depth = 0): string | undefined {
  const [shape, name, message, stack] = value instanceof GuestObject ? value.unpack().map(primitive) : [];
  if (shape !== Shape.Error) return undefined;
  const lines = [`${name}: ${message}`, details.framesOf(String(stack))];
  for (const cause of depth < DEPTH ? details.causeOf(value) : [])
    lines.push(`Caused by: ${fullError(cause, details, depth + 1) ?? formatValue(cause)}`);
  const text = lines.filter(Boolean).join("\n");
  heap.reserve(text.length);
  return text;
}

/** As `console.log` joins its arguments. With `details`, an argument that is an error is printed in full. */
export function formatLog(values: Value[], details?: ErrorDetails): string {
  if (values.length === 1 && typeof values[0] === "string") return values[0];
  const likenesses = values.map((value) => {
    const error = details && fullError(value, details);
    return error === undefined ? sketch(value, 0) : verbatim(error);
  });
  return (likenesses.length === 1 && formatFlat(likenesses[0])) || formatWithOptions(OPTIONS, ...likenesses);
}

/** As `console.table` draws it. The engine's objects print as they always do. */
export function formatTable(rows: Value, columns: string[] | undefined): string {
  if (!(rows instanceof GuestObject)) return formatLog([rows]);
  const likeness = sketch(rows, 0);
  if (inspect.custom in (likeness as object)) return formatLog([rows]);
  let text = "";
  const stdout = new Writable({
    decodeStrings: false,
    write: (chunk, _encoding, done) => {
      text += chunk;
      done();
    },
  });
  new Console({ stdout, colorMode: false, ignoreErrors: false }).table(likeness, columns);
  return text.trimEnd();
}

/** As a prompt shows a value: strings are quoted. */
export function formatValue(value: Value): string {
  return inspect(sketch(value, 0), OPTIONS);
}

/** As a cell or a joined item: a file is its path, and nothing is empty. */
export function plainText(value: Value): string {
  if (value === null || value === undefined) return "";
  if (typeof value !== "object") return String(value);
  if (value instanceof EngineObject) return "path" in value ? (value.path as string) : repr(value);
  return repr(value);
}
