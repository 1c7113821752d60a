/** What a request and a response share: https://fetch.spec.whatwg.org/#body-mixin */
import { Blob, bytesIn, contentsOf } from "./blob";
import { FormData } from "./form-data";
import { decodeForm, encodeForm } from "./forms";
import { decode, encode, URLSearchParams, viewOf } from "./globals";
import type { Headers } from "./headers";
import { BodyStream, type WebStream } from "./stream";
interface ChunkReader {
  read(): Promise<{ done?: boolean; value?: unknown }>;
  cancel(reason: unknown): Promise<unknown>;
}

/** Gives the stream back, or throws if the body has been read or is being read. */
export function unread(stream: BodyStream | null): BodyStream | null {
  if (stream?.isSpent) throw new TypeError("Body is unusable: Body has already been read");
  return stream;
}

function bytesAndType(given: unknown): [bytes: Uint8Array, type: string] {
  if (given instanceof FormData) return encodeForm(given);
  if (given instanceof Blob) return [contentsOf(given), given.type];
  if (given instanceof URLSearchParams) return [encode(`${given}`), "application/x-www-form-urlencoded;charset=UTF-8"];
  const bytes = viewOf(given)?.slice();
  return bytes ? [bytes, ""] : [encode(`${given}`), "text/plain;charset=UTF-8"];
}

function readerOf(chunks: AsyncIterable<unknown>): ChunkReader {
  if ("getReader" in chunks) return (chunks as WebStream).getReader();
  const iterator = chunks[Symbol.asyncIterator]();
  return { read: () => iterator.next(), cancel: async () => iterator.return?.() };
}

/** As in Node, a web stream is locked only once the body is read. */
function streamOfChunks(chunks: AsyncIterable<unknown> & { locked?: boolean }): BodyStream {
  if (chunks.locked) throw new TypeError("Response body object should not be disturbed or locked");
  let reader: ChunkReader | undefined;
  return new BodyStream({
    async pull() {
      reader ??= readerOf(chunks);
      const { done = false, value } = await reader.read();
      return { bytes: bytesIn(done ? "" : value).slice(), isDone: done };
    },
    cancel(reason) {
      if (!reader && chunks.locked) return;
      reader ??= readerOf(chunks);
      reader.cancel(reason).catch(() => {});
    },
  });
}

/** The stream for what a script gave as a body. The body's type goes into `headers`, unless they have one. */
export function streamOf(given: unknown, headers: Headers): BodyStream | null {
  if (given === undefined || given === null) return null;
  if (given instanceof BodyStream) return unread(given);
  if (Symbol.asyncIterator in Object(given)) return streamOfChunks(given as WebStream);
  const [bytes, type] = bytesAndType(given);
  if (type && !headers.has("content-type")) headers.set("content-type", type);
  return BodyStream.of(bytes);
}

/** Unlike `body`, this does not load the web's streams. */
export let streamIn: (message: Body) => BodyStream | null;

/** The stream for a clone. */
export function copyOfStream(message: Body): BodyStream | null {
  const stream = unread(streamIn(message));
  return stream && new BodyStream(stream);
}

export abstract class Body {
  readonly #headers: Headers;
  readonly #stream: BodyStream | null;

  constructor(headers: Headers, stream: BodyStream | null) {
    this.#headers = headers;
    this.#stream = stream;
  }

  get headers(): Headers {
    return this.#headers;
  }

  get body(): WebStream | null {
    return this.#stream?.web ?? null;
  }

  get bodyUsed(): boolean {
    return this.#stream?.isUsed ?? false;
  }

  async #read(): Promise<Uint8Array<ArrayBuffer>> {
    return unread(this.#stream)?.readAll() ?? new Uint8Array();
  }

  bytes(): Promise<Uint8Array> {
    return this.#read();
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return (await this.#read()).buffer;
  }

  async text(): Promise<string> {
    return decode(await this.#read());
  }

  async json(): Promise<unknown> {
    return JSON.parse(decode(await this.#read()));
  }

  async blob(): Promise<Blob> {
    return new Blob([await this.#read()], { type: this.#headers.get("content-type")?.replace(/\s*;\s*/g, ";") });
  }

  async formData(): Promise<FormData> {
    return decodeForm(await this.#read(), this.#headers.get("content-type") ?? "");
  }

  static {
    streamIn = (message) => message.#stream;
  }
}
