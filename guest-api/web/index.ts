/** The web platform's globals that scripts and their packages reach for. */
import { nameClasses } from "../door";
import { defineLater } from "../later";
import { structuredClone } from "./clone";
import { console } from "./console";
import { crypto } from "./crypto";
import { AbortController, AbortSignal, CustomEvent, Event, EventTarget } from "./events";
import { DOMException } from "./exception";
import { TextDecoder, TextEncoder } from "./text";
import { performance, queueMicrotask, timers } from "./time";
import { URL, URLSearchParams } from "./url";

const classes = {
  ...{ AbortController, AbortSignal, CustomEvent, DOMException, Event, EventTarget },
  ...{ TextDecoder, TextEncoder, URL, URLSearchParams },
};

const STREAMS = [
  ...["ReadableStream", "WritableStream", "TransformStream", "TextEncoderStream", "TextDecoderStream"],
  ...["ReadableStreamDefaultReader", "ReadableStreamBYOBReader", "WritableStreamDefaultWriter"],
  ...["ByteLengthQueuingStrategy", "CountQueuingStrategy"],
];

export function installLateGlobals(): void {
  defineLater(globalThis, "streams", STREAMS);
  defineLater(globalThis, "subtle", ["CryptoKey", "SubtleCrypto"]);
  defineLater(crypto, "subtle", ["subtle"]);
}

export const webGlobals = {
  ...nameClasses(classes),
  ...timers,
  console,
  crypto,
  performance,
  queueMicrotask,
  self: globalThis,
  structuredClone,
};
