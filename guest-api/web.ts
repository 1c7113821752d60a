/** The web platform's globals that scripts reach for. */
import { internal, setOwn } from "./door";

class TextEncoder {
  readonly encoding = "utf-8";

  encode(text: unknown = ""): Uint8Array {
    return internal("encodeText", undefined, `${text}`) as Uint8Array;
  }

  encodeInto(text: string, target: Uint8Array): { read: number; written: number } {
    const bytes = this.encode(text);
    let written = Math.min(bytes.length, target.length);
    while (written < bytes.length && (bytes[written] & 0xc0) === 0x80) written--;
    target.set(bytes.subarray(0, written));
    return { read: new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes.subarray(0, written)).length, written };
  }
}

class TextDecoder {
  readonly encoding: string;
  readonly fatal: boolean;
  readonly ignoreBOM: boolean;
  readonly #decoder: unknown;

  constructor(label = "utf-8", options: { fatal?: boolean; ignoreBOM?: boolean } = {}) {
    this.fatal = !!options.fatal;
    this.ignoreBOM = !!options.ignoreBOM;
    this.#decoder = internal("newDecoder", undefined, label, this.fatal, this.ignoreBOM);
    this.encoding = internal("decoderEncoding", this.#decoder) as string;
  }

  decode(bytes: ArrayBuffer | ArrayBufferView = new Uint8Array(), options: { stream?: boolean } = {}): string {
    const view = ArrayBuffer.isView(bytes) ? new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength) : bytes;
    return internal("decodeText", this.#decoder, view, !!options.stream) as string;
  }
}

function getRandomValues<T extends ArrayBufferView>(array: T): T {
  if (!ArrayBuffer.isView(array) || /^(Float|DataView)/.test(array.constructor.name)) {
    throw new TypeError("crypto.getRandomValues: the argument must be a typed array of integers.");
  }
  const random = internal("randomBytes", undefined, array.byteLength) as Uint8Array;
  new Uint8Array(array.buffer, array.byteOffset, array.byteLength).set(random);
  return array;
}

function cloneLeaf(value: object, copy: (value: unknown) => unknown): object | undefined {
  if (value instanceof Date) return new Date(value.getTime());
  if (value instanceof RegExp) return new RegExp(value.source, value.flags);
  if (value instanceof ArrayBuffer) return value.slice(0);
  if (value instanceof Error) return Object.assign(new Error(value.message), { name: value.name, stack: value.stack });
  if (!ArrayBuffer.isView(value)) return undefined;
  const length = "length" in value ? value.length : value.byteLength;
  return Reflect.construct(value.constructor, [copy(value.buffer), value.byteOffset, length]);
}

function structuredClone(root: unknown): unknown {
  const copies = new Map<unknown, object>();
  function copy(value: unknown): unknown {
    if (typeof value !== "function" && typeof value !== "symbol" && Object(value) !== value) return value;
    if (copies.has(value)) return copies.get(value);
    const source = value as object;
    const leaf = typeof value === "object" ? cloneLeaf(source, copy) : undefined;
    const tag = leaf ? "" : Object.prototype.toString.call(value).slice(8, -1);
    if (!leaf && !["Object", "Array", "Map", "Set"].includes(tag)) {
      const error = new TypeError(`structuredClone cannot copy a ${tag}. Copy a collection with its clone().`);
      throw Object.assign(error, { name: "DataCloneError" });
    }
    const made: object = leaf ?? (tag === "Object" ? {} : Reflect.construct(globalThis[tag as "Map"], []));
    copies.set(value, made);
    if (leaf) return leaf;
    if (source instanceof Map) source.forEach((item, key) => (made as typeof source).set(copy(key), copy(item)));
    else if (source instanceof Set) source.forEach((item) => (made as typeof source).add(copy(item)));
    else for (const [key, item] of Object.entries(source)) setOwn(made, key, copy(item));
    if (Array.isArray(made)) made.length = (source as unknown[]).length;
    return made;
  }
  return copy(root);
}

const resolved = Promise.resolve();

function queueMicrotask(callback: () => void): void {
  if (typeof callback !== "function") throw new TypeError("queueMicrotask: the callback must be a function.");
  void resolved.then(() => void callback());
}

export const webGlobals = { TextEncoder, TextDecoder, structuredClone, queueMicrotask };
export const webCrypto = { getRandomValues };
