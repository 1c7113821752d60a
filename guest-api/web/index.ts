/** The web platform's globals that scripts and their packages reach for. */
import { define } from "../door";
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

// Packages tell these classes apart by their tags, and bundling may have changed their names.
for (const [name, type] of Object.entries(classes)) {
  define(type.prototype, { [Symbol.toStringTag]: name });
  Object.defineProperty(type, "name", { value: name });
}

export const webGlobals = {
  ...classes,
  ...timers,
  console,
  crypto,
  performance,
  queueMicrotask,
  self: globalThis,
  structuredClone,
};
