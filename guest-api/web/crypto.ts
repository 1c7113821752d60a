import { internal } from "../door";

function getRandomValues<T extends ArrayBufferView>(array: T): T {
  if (!ArrayBuffer.isView(array) || /^(Float|DataView)/.test(array.constructor.name)) {
    throw new TypeError("crypto.getRandomValues: the argument must be a typed array of integers.");
  }
  const random = internal("randomBytes", undefined, array.byteLength) as Uint8Array;
  new Uint8Array(array.buffer, array.byteOffset, array.byteLength).set(random);
  return array;
}

export const crypto = { getRandomValues };
