import { internal } from "../door";
import { coded, DOMException } from "./exception";
import { bytesOf } from "./text";

function getRandomValues<T extends ArrayBufferView>(array: T): T {
  if (!ArrayBuffer.isView(array) || /^(Float|DataView)/.test(array.constructor.name)) {
    throw new TypeError("crypto.getRandomValues: the argument must be a typed array of integers.");
  }
  const random = internal("randomBytes", undefined, array.byteLength) as Uint8Array;
  new Uint8Array(array.buffer, array.byteOffset, array.byteLength).set(random);
  return array;
}

async function digest(
  algorithm: string | { name: string },
  data: ArrayBuffer | ArrayBufferView,
): Promise<ArrayBufferLike> {
  const name = `${typeof algorithm === "object" ? algorithm.name : algorithm}`.toUpperCase();
  if (!/^SHA-(1|256|384|512)$/.test(name))
    throw new DOMException("The algorithms are SHA-1, SHA-256, SHA-384 and SHA-512.", "NotSupportedError");
  if (!(ArrayBuffer.isView(data) || data instanceof ArrayBuffer))
    throw coded("ERR_INVALID_ARG_TYPE", "crypto.subtle.digest takes bytes. Encode text with a TextEncoder.");
  return (internal("digest", undefined, bytesOf(data), name) as Uint8Array).buffer;
}

export const crypto = { getRandomValues, subtle: { digest } };
