/** `fetch` and its classes, which behave as Node's do. A script has them only if its policy has a `network` entry. */
import type { Own, WebStream } from "./web";

type UrlOrRequest = string | Pick<URL, "href"> | Request;
type HeadersFrom = Record<string, string> | Iterable<readonly string[]>;
type BlobPartFrom = string | ArrayBuffer | ArrayBufferView | WebBlob;
type BodyFrom = BlobPartFrom | Form | URLSearchParams | AsyncIterable<Uint8Array> | null;

interface Pairs<Value> extends Iterable<[string, Value]> {
  delete(name: string): void;
  get(name: string): Value | null;
  has(name: string): boolean;
  entries(): IterableIterator<[string, Value]>;
  keys(): IterableIterator<string>;
  values(): IterableIterator<Value>;
  forEach(visit: (value: Value, name: string) => void): void;
}

interface WebHeaders extends Pairs<string> {
  append(name: string, value: string): void;
  set(name: string, value: string): void;
  getSetCookie(): string[];
}

interface Form extends Pairs<string | WebFile> {
  append(name: string, value: string | WebBlob, filename?: string): void;
  set(name: string, value: string | WebBlob, filename?: string): void;
  getAll(name: string): (string | WebFile)[];
}

interface Readable {
  text(): Promise<string>;
  bytes(): Promise<Uint8Array>;
  arrayBuffer(): Promise<ArrayBuffer>;
}

interface WebBlob extends Readable {
  readonly size: number;
  readonly type: string;
  slice(start?: number, end?: number, type?: string): WebBlob;
  stream(): WebStream<Uint8Array>;
}

interface WebFile extends WebBlob {
  readonly name: string;
  readonly lastModified: number;
}

interface Message extends Readable {
  readonly url: string;
  readonly headers: WebHeaders;
  readonly body: WebStream<Uint8Array> | null;
  readonly bodyUsed: boolean;
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- as for JSON.parse, the script knows what it expects
  json(): Promise<any>;
  blob(): Promise<WebBlob>;
  formData(): Promise<Form>;
  clone(): this;
}

interface FetchOptions {
  method?: string;
  headers?: HeadersFrom;
  body?: BodyFrom;
  redirect?: "follow" | "manual" | "error";
  signal?: AbortSignal | null;
}

interface WebRequest extends Message {
  readonly method: string;
  readonly redirect: "follow" | "manual" | "error";
  readonly signal: AbortSignal;
}

interface ResponseOptions {
  status?: number;
  statusText?: string;
  headers?: HeadersFrom;
}

interface WebResponse extends Message {
  readonly ok: boolean;
  readonly status: number;
  readonly statusText: string;
  readonly redirected: boolean;
  readonly type: string;
}

interface ResponseClass {
  new (body?: BodyFrom, options?: ResponseOptions): Response;
  json(value: unknown, options?: ResponseOptions): Response;
  redirect(url: string | URL, status?: number): Response;
  error(): Response;
}

declare global {
  /** Makes a web request, if the policy's `network` allows it. */
  function fetch(input: UrlOrRequest, options?: FetchOptions): Promise<Response>;
  /** What `fetch` sends. */
  var Request: typeof globalThis extends { onmessage: unknown; Request: infer Theirs }
    ? Theirs
    : new (input: UrlOrRequest, options?: FetchOptions) => Request;
  /** What `fetch` gives. Read its body before the run ends. */
  var Response: typeof globalThis extends { onmessage: unknown; Response: infer Theirs } ? Theirs : ResponseClass;
  /** The headers of a request or a response. */
  var Headers: typeof globalThis extends { onmessage: unknown; Headers: infer Theirs }
    ? Theirs
    : new (from?: HeadersFrom) => WebHeaders;
  /** A form, which `fetch` sends as `multipart/form-data`. */
  var FormData: typeof globalThis extends { onmessage: unknown; FormData: infer Theirs } ? Theirs : new () => Form;
  /** Bytes with a type, for a form or a body. */
  var Blob: typeof globalThis extends { onmessage: unknown; Blob: infer Theirs }
    ? Theirs
    : new (parts?: Iterable<BlobPartFrom>, options?: { type?: string }) => WebBlob;
  /** A `Blob` with a name, for a form. A file on a disk is an `fs.File`. */
  var File: typeof globalThis extends { onmessage: unknown; File: infer Theirs }
    ? Theirs
    : new (parts: Iterable<BlobPartFrom>, name: string, options?: { type?: string; lastModified?: number }) => WebFile;

  /* eslint-disable @typescript-eslint/no-empty-object-type -- each gives its class's instances a name */
  interface Request extends Own<WebRequest> {}
  interface RequestInit extends Own<FetchOptions> {}
  interface Response extends Own<WebResponse> {}
  interface Headers extends Own<WebHeaders> {}
  interface FormData extends Own<Form> {}
  interface Blob extends Own<WebBlob> {}
}
