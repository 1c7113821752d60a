/** The web platform's globals that scripts reach for. */
import { structuredClone } from "./clone";
import { getRandomValues } from "./crypto";
import { TextDecoder, TextEncoder } from "./text";

const resolved = Promise.resolve();

function queueMicrotask(callback: () => void): void {
  if (typeof callback !== "function") throw new TypeError("queueMicrotask: the callback must be a function.");
  void resolved.then(() => void callback());
}

export const webGlobals = { TextEncoder, TextDecoder, structuredClone, queueMicrotask };
export const webCrypto = { getRandomValues };
