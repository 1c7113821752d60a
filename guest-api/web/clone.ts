import { define, setOwn } from "../door";
import { DOMException } from "./exception";

const ERRORS = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
const BOXES = [Boolean, Number, String, BigInt];

/** Copies an error without its cause. The caller copies that afterwards, since it may be the error itself. */
function cloneError(error: Error): Error {
  const { name, message, stack } = error;
  const type = ERRORS.find((each) => each.name === name) ?? Error;
  const made = error instanceof DOMException ? new DOMException(message, name) : new type(message);
  define(made, { stack });
  return made;
}

function cloneLeaf(value: object, copy: (value: unknown) => unknown): object | undefined {
  if (value instanceof Date) return new Date(value.getTime());
  if (value instanceof RegExp) return new RegExp(value.source, value.flags);
  if (value instanceof ArrayBuffer) return value.slice(0);
  if (value instanceof Error) return cloneError(value);
  if (BOXES.some((type) => value instanceof type)) return Object(value.valueOf());
  if (!ArrayBuffer.isView(value)) return undefined;
  const length = "length" in value ? value.length : value.byteLength;
  return Reflect.construct(value.constructor, [copy(value.buffer), value.byteOffset, length]);
}

export function structuredClone(root: unknown): unknown {
  const copies = new Map<unknown, object>();
  function copy(value: unknown): unknown {
    if (typeof value !== "function" && typeof value !== "symbol" && Object(value) !== value) return value;
    if (copies.has(value)) return copies.get(value);
    const source = value as object;
    const leaf = typeof value === "object" ? cloneLeaf(source, copy) : undefined;
    const tag = leaf ? "" : Object.prototype.toString.call(value).slice(8, -1);
    if (!leaf && !["Object", "Array", "Map", "Set"].includes(tag)) {
      throw new DOMException(
        `structuredClone cannot copy a ${tag}. Copy a collection with its clone().`,
        "DataCloneError",
      );
    }
    const made: object = leaf ?? (tag === "Object" ? {} : Reflect.construct(globalThis[tag as "Map"], []));
    copies.set(value, made);
    if (source instanceof Error && Object.hasOwn(source, "cause")) define(made, { cause: copy(source.cause) });
    if (leaf) return leaf;
    if (source instanceof Map) source.forEach((item, key) => (made as typeof source).set(copy(key), copy(item)));
    else if (source instanceof Set) source.forEach((item) => (made as typeof source).add(copy(item)));
    else for (const [key, item] of Object.entries(source)) setOwn(made, key, copy(item));
    if (Array.isArray(made)) made.length = (source as unknown[]).length;
    return made;
  }
  return copy(root);
}
