/** The web platform's globals, which behave as Node's do. */

interface Encoder {
  readonly encoding: string;
  encode(text?: string): Uint8Array;
  encodeInto(text: string, target: Uint8Array): { read: number; written: number };
}

interface Decoder {
  readonly encoding: string;
  decode(bytes?: ArrayBuffer | ArrayBufferView, options?: { stream?: boolean }): string;
}

type DecoderClass = new (encoding?: string, options?: { fatal?: boolean; ignoreBOM?: boolean }) => Decoder;

interface Random {
  randomUUID(): string;
  getRandomValues<T extends ArrayBufferView>(array: T): T;
  readonly subtle: Subtle;
}

type Bytes = ArrayBuffer | ArrayBufferView;
type Algorithm = string | { name: string; [setting: string]: unknown };
type KeyFormat = "raw" | "spki" | "pkcs8" | "jwk";
type KeyTerms = [algorithm: Algorithm, extractable: boolean, usages: string[]];

interface Key {
  readonly type: "secret" | "public" | "private";
  readonly extractable: boolean;
  readonly algorithm: { name: string };
  readonly usages: string[];
}

interface Subtle {
  digest(algorithm: Algorithm, data: Bytes): Promise<ArrayBuffer>;
  sign(algorithm: Algorithm, key: Key, data: Bytes): Promise<ArrayBuffer>;
  verify(algorithm: Algorithm, key: Key, signature: Bytes, data: Bytes): Promise<boolean>;
  encrypt(algorithm: Algorithm, key: Key, data: Bytes): Promise<ArrayBuffer>;
  decrypt(algorithm: Algorithm, key: Key, data: Bytes): Promise<ArrayBuffer>;
  /** It gives a key or a pair, by the algorithm. */
  generateKey(...terms: KeyTerms): Promise<Key & { publicKey: Key; privateKey: Key }>;
  importKey(format: KeyFormat, data: Bytes | object, ...terms: KeyTerms): Promise<Key>;
  exportKey(format: "jwk", key: Key): Promise<Record<string, unknown>>;
  exportKey(format: KeyFormat, key: Key): Promise<ArrayBuffer>;
  deriveBits(algorithm: Algorithm, key: Key, length: number | null): Promise<ArrayBuffer>;
  deriveKey(algorithm: Algorithm, key: Key, ...terms: KeyTerms): Promise<Key>;
  wrapKey(format: KeyFormat, key: Key, wrapping: Key, algorithm: Algorithm): Promise<ArrayBuffer>;
  unwrapKey(format: KeyFormat, data: Bytes, wrapping: Key, algorithm: Algorithm, ...terms: KeyTerms): Promise<Key>;
}

interface Base64Options {
  alphabet?: "base64" | "base64url";
  omitPadding?: boolean;
  lastChunkHandling?: "loose" | "strict" | "stop-before-partial";
}

interface Feed<T> {
  readonly desiredSize: number | null;
  enqueue(chunk: T): void;
  error(reason?: unknown): void;
}

interface Strategy<T> {
  highWaterMark?: number;
  size?(chunk: T): number;
}

export interface WebStream<T> extends AsyncIterable<T> {
  readonly locked: boolean;
  getReader(): {
    read(): Promise<{ done: false; value: T } | { done: true; value: undefined }>;
    cancel(reason?: unknown): Promise<void>;
    releaseLock(): void;
  };
  pipeThrough<Output>(pair: Pair<T, Output>, options?: { signal?: Signal }): WebStream<Output>;
  pipeTo(destination: Writable<T>, options?: { signal?: Signal }): Promise<void>;
  tee(): [WebStream<T>, WebStream<T>];
  cancel(reason?: unknown): Promise<void>;
}

interface Writable<T> {
  readonly locked: boolean;
  getWriter(): {
    readonly ready: Promise<void>;
    write(chunk: T): Promise<void>;
    close(): Promise<void>;
    abort(reason?: unknown): Promise<void>;
    releaseLock(): void;
  };
}

interface Pair<Input, Output> {
  readonly writable: Writable<Input>;
  readonly readable: WebStream<Output>;
}

interface ReadableClass {
  new <T>(
    source?: Partial<Record<"start" | "pull", (feed: Feed<T> & { close(): void }) => unknown>> & {
      cancel?(reason: unknown): unknown;
    },
    strategy?: Strategy<T>,
  ): WebStream<T>;
  from<T>(items: Iterable<T> | AsyncIterable<T>): WebStream<T>;
}

type WritableClass = new <T>(
  sink?: { start?(): unknown; write?(chunk: T): unknown; close?(): unknown; abort?(reason: unknown): unknown },
  strategy?: Strategy<T>,
) => Writable<T>;

type TransformClass = new <Input, Output>(transformer?: {
  start?(feed: Feed<Output>): unknown;
  transform?(chunk: Input, feed: Feed<Output> & { terminate(): void }): unknown;
  flush?(feed: Feed<Output>): unknown;
}) => Pair<Input, Output>;

interface Query extends Iterable<[string, string]> {
  readonly size: number;
  append(name: string, value: string): void;
  delete(name: string, value?: string): void;
  get(name: string): string | null;
  getAll(name: string): string[];
  has(name: string, value?: string): boolean;
  set(name: string, value: string): void;
  sort(): void;
  entries(): IterableIterator<[string, string]>;
  keys(): IterableIterator<string>;
  values(): IterableIterator<string>;
  forEach(visit: (value: string, name: string) => void): void;
}

type UrlPart =
  "href" | "protocol" | "username" | "password" | "host" | "hostname" | "port" | "pathname" | "search" | "hash";

interface Url extends Record<UrlPart, string> {
  readonly origin: string;
  readonly searchParams: Query;
  toJSON(): string;
}

interface UrlClass {
  new (text: string | Url, base?: string | Url): Url;
  canParse(text: string | Url, base?: string | Url): boolean;
  parse(text: string | Url, base?: string | Url): Url | null;
}

interface WebEvent {
  readonly type: string;
  readonly target: Target | null;
  readonly defaultPrevented: boolean;
  readonly timeStamp: number;
  preventDefault(): void;
  stopImmediatePropagation(): void;
}

type Listener = { handle(event: WebEvent): unknown }["handle"] | { handleEvent(event: WebEvent): unknown };

interface Target {
  addEventListener(type: string, listener: Listener, options?: { once?: boolean; signal?: Signal }): void;
  removeEventListener(type: string, listener: Listener): void;
  dispatchEvent(event: WebEvent): boolean;
}

interface Signal extends Target {
  readonly aborted: boolean;
  readonly reason: unknown;
  onabort: ((event: WebEvent) => unknown) | null;
  throwIfAborted(): void;
}

interface Controller {
  readonly signal: Signal;
  abort(reason?: unknown): void;
}

interface SignalClass {
  readonly prototype: Signal;
  abort(reason?: unknown): Signal;
  any(signals: Iterable<Signal>): Signal;
  timeout(delayMs: number): Signal;
  [Symbol.hasInstance](value: unknown): value is Signal;
}

/** `T`, or no members if the DOM's types or Node's are loaded too, since those declare their own. */
export type Own<T> = typeof globalThis extends { MessageChannel: unknown } ? object : T;

declare global {
  /** Calls `fn` later. The run waits for it. */
  function setTimeout<Arguments extends unknown[]>(
    fn: (...args: Arguments) => unknown,
    delayMs?: number,
    ...args: Arguments
  ): number;
  /** Cancels a timer. */
  function clearTimeout(id: number | undefined): void;
  /** Calls `fn` again and again. The run waits until it is cleared. */
  function setInterval<Arguments extends unknown[]>(
    fn: (...args: Arguments) => unknown,
    delayMs?: number,
    ...args: Arguments
  ): number;
  /** Cancels an interval. */
  function clearInterval(id: number | undefined): void;
  /** Calls `fn` in the next turn of the event loop. */
  function setImmediate<Arguments extends unknown[]>(fn: (...args: Arguments) => unknown, ...args: Arguments): number;
  /** Cancels an immediate. */
  function clearImmediate(id: number | undefined): void;
  /** Calls `fn` once the code that is running has finished. */
  function queueMicrotask(fn: () => void): void;
  /** A deep copy of plain data. */
  function structuredClone<T>(value: T): T;
  /** Decodes base64 into one character for each byte. */
  function atob(data: string): string;
  /** Encodes characters up to U+00FF as base64. */
  function btoa(data: string): string;

  interface ErrorConstructor {
    /** Gives `target` a `stack`, without the frames from `above` inwards. */
    captureStackTrace(target: object, above?: { name: string }): void;
  }

  interface Uint8ArrayConstructor {
    fromBase64(text: string, options?: Base64Options): Uint8Array;
    fromHex(text: string): Uint8Array;
  }

  interface Uint8Array {
    toBase64(options?: Base64Options): string;
    toHex(): string;
    setFromBase64(text: string, options?: Base64Options): { read: number; written: number };
    setFromHex(text: string): { read: number; written: number };
  }

  interface Console {
    log(...values: unknown[]): void;
    info(...values: unknown[]): void;
    warn(...values: unknown[]): void;
    error(...values: unknown[]): void;
    debug(...values: unknown[]): void;
    trace(...values: unknown[]): void;
    assert(condition?: unknown, ...values: unknown[]): void;
    dir(value?: unknown): void;
    table(rows?: unknown, columns?: string[]): void;
    group(...values: unknown[]): void;
    groupCollapsed(...values: unknown[]): void;
    groupEnd(): void;
    count(label?: string): void;
    countReset(label?: string): void;
    time(label?: string): void;
    timeLog(label?: string, ...values: unknown[]): void;
    timeEnd(label?: string): void;
  }

  /** Its lines are the run's logs. */
  var console: Console;
  // Where the DOM's types are loaded too, theirs stand, so that the two do not clash.
  /** Random values, and the Web Crypto API in `subtle`. */
  var crypto: typeof globalThis extends { onmessage: unknown; crypto: infer Theirs } ? Theirs : Random;
  /** Text to UTF-8. */
  var TextEncoder: typeof globalThis extends { onmessage: unknown; TextEncoder: infer Theirs }
    ? Theirs
    : new () => Encoder;
  /** Bytes to text. */
  var TextDecoder: typeof globalThis extends { onmessage: unknown; TextDecoder: infer Theirs } ? Theirs : DecoderClass;
  /** A stream to read, pipe or loop over with `for await`. */
  var ReadableStream: typeof globalThis extends { onmessage: unknown; ReadableStream: infer Theirs }
    ? Theirs
    : ReadableClass;
  /** A stream to write or pipe to. */
  var WritableStream: typeof globalThis extends { onmessage: unknown; WritableStream: infer Theirs }
    ? Theirs
    : WritableClass;
  /** A stream to pipe through. */
  var TransformStream: typeof globalThis extends { onmessage: unknown; TransformStream: infer Theirs }
    ? Theirs
    : TransformClass;
  /** A stream of text to UTF-8. */
  var TextEncoderStream: typeof globalThis extends { onmessage: unknown; TextEncoderStream: infer Theirs }
    ? Theirs
    : new () => Pair<string, Uint8Array>;
  /** A stream of bytes to text. */
  var TextDecoderStream: typeof globalThis extends { onmessage: unknown; TextDecoderStream: infer Theirs }
    ? Theirs
    : new (...settings: ConstructorParameters<DecoderClass>) => Pair<Bytes, string>;
  /** A parsed URL. */
  var URL: typeof globalThis extends { onmessage: unknown; URL: infer Theirs } ? Theirs : UrlClass;
  /** A URL's query. */
  var URLSearchParams: typeof globalThis extends { onmessage: unknown; URLSearchParams: infer Theirs }
    ? Theirs
    : new (from?: string | Record<string, string> | Iterable<readonly string[]>) => Query;
  /** What an `EventTarget` dispatches. */
  var Event: typeof globalThis extends { onmessage: unknown; Event: infer Theirs }
    ? Theirs
    : new (type: string, options?: { cancelable?: boolean }) => WebEvent;
  /** An event with a `detail`. */
  var CustomEvent: typeof globalThis extends { onmessage: unknown; CustomEvent: infer Theirs }
    ? Theirs
    : new <T>(type: string, options?: { cancelable?: boolean; detail?: T }) => WebEvent & { readonly detail: T };
  /** Calls listeners with events. One that throws fails the run. */
  var EventTarget: typeof globalThis extends { onmessage: unknown; EventTarget: infer Theirs }
    ? Theirs
    : new () => Target;
  /** Makes a `signal`, and aborts it. */
  var AbortController: typeof globalThis extends { onmessage: unknown; AbortController: infer Theirs }
    ? Theirs
    : new () => Controller;
  /** The timer of `AbortSignal.timeout` does not keep a run going. */
  var AbortSignal: typeof globalThis extends { onmessage: unknown; AbortSignal: infer Theirs } ? Theirs : SignalClass;
  /** The web platform's error, told apart by its `name`. */
  var DOMException: typeof globalThis extends { onmessage: unknown; DOMException: infer Theirs }
    ? Theirs
    : new (message?: string, name?: string) => Error & { readonly code: number };
  /** `now()` counts milliseconds since the guest began, in steps of a tenth. */
  var performance: typeof globalThis extends { onmessage: unknown; performance: infer Theirs }
    ? Theirs
    : { now(): number; readonly timeOrigin: number };
  /** The same as `globalThis`. */
  var self: typeof globalThis extends { onmessage: unknown; self: infer Theirs } ? Theirs : typeof globalThis;

  /* eslint-disable @typescript-eslint/no-empty-object-type -- each gives its class's instances a name */
  interface URL extends Own<Url> {}
  interface URLSearchParams extends Own<Query> {}
  interface Event extends Own<WebEvent> {}
  interface EventTarget extends Own<Target> {}
  interface AbortController extends Own<Controller> {}
  interface AbortSignal extends Own<Signal> {}
}

export {};
