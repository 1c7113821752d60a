/**
 * `crypto.subtle`. The runner's Node does the work. A key holds its own secret as text, and nothing on the host, so that
 * its guest can be saved and moved like any other.
 */
import { define, internal, nameClasses, UNCOPYABLE_AS } from "../door";
import { viewOf } from "../fetch/globals";
import { SUBTLE_METHODS, type KeyFacts, type SubtleAnswer } from "../protocol";
import type * as Exception from "../web/exception";

const { DOMException } = globalThis as unknown as typeof Exception;

const keys = new WeakMap<object, KeyFacts>();

export class CryptoKey {
  constructor() {
    throw new TypeError("Illegal constructor");
  }
}
for (const name of ["type", "extractable", "algorithm", "usages"] as const) {
  function get(this: object): unknown {
    return keys.get(this)![name];
  }
  Object.defineProperty(CryptoKey.prototype, name, { get, enumerable: true, configurable: true });
}
define(CryptoKey.prototype, { [UNCOPYABLE_AS]: "a CryptoKey (use crypto.subtle.exportKey)" });

function keyOf(facts: KeyFacts): CryptoKey {
  const key = Object.create(CryptoKey.prototype);
  keys.set(key, facts);
  return key;
}

/** The arguments cross as JSON, in which `$key` stands for a key and `$bytes` for one of the buffers that go with it. */
function ask(method: string, args: unknown[]): SubtleAnswer {
  const buffers: Uint8Array[] = [];
  function replace(this: Record<string, unknown>, name: string, value: unknown): unknown {
    // `value` has been through `toJSON`, which a Buffer has.
    const bytes = viewOf(this[name]);
    if (bytes) return { $bytes: buffers.push(bytes) - 1 };
    if (typeof value === "object" && value && Symbol.iterator in value) return [...(value as Iterable<unknown>)];
    return value instanceof CryptoKey ? { $key: keys.get(value)?.saved } : value;
  }
  return internal("subtle", undefined, method, JSON.stringify(args, replace), buffers) as SubtleAnswer;
}

function valueOf(answer: SubtleAnswer): unknown {
  if ("value" in answer) return answer.value;
  if ("bytes" in answer) return answer.bytes.buffer;
  if ("key" in answer) return keyOf(answer.key);
  if ("pair" in answer) return { publicKey: keyOf(answer.pair[0]), privateKey: keyOf(answer.pair[1]) };
  const { name, message, code } = answer.failure;
  throw name === "TypeError" ? Object.assign(new TypeError(message), { code }) : new DOMException(message, name);
}

export class SubtleCrypto {
  /** This needs no key, so the runner does it in place, which is sooner. */
  async digest(algorithm: string | { name: string }, data: unknown): Promise<ArrayBufferLike> {
    const name = `${typeof algorithm === "object" ? algorithm.name : algorithm}`.toUpperCase();
    if (!/^SHA-(1|256|384|512)$/.test(name))
      throw new DOMException("The algorithms are SHA-1, SHA-256, SHA-384 and SHA-512.", "NotSupportedError");
    const bytes = viewOf(data);
    const message = "crypto.subtle.digest takes bytes. Encode text with a TextEncoder.";
    if (!bytes) throw Object.assign(new TypeError(message), { code: "ERR_INVALID_ARG_TYPE" });
    return (internal("digest", undefined, bytes, name) as Uint8Array).buffer;
  }
}
for (const method of SUBTLE_METHODS)
  define(SubtleCrypto.prototype, { [method]: async (...args: unknown[]) => valueOf(ask(method, args)) });

nameClasses({ CryptoKey, SubtleCrypto });

export const subtle = new SubtleCrypto();
