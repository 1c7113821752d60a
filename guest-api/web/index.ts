/** The web platform's globals that scripts and their packages reach for. */
import { nameClasses } from "../door";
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
