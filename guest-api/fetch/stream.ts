/**
 * The body of a request or a response. Most are read whole, so a `ReadableStream` is made only for a script that asks for
 * one. A clone reads the same chunks: each is kept until the last copy has gone past it.
 */
import type * as Streams from "../late/streams";
import type { BodyPart } from "../protocol";
import { concat, type AbortSignal } from "./globals";

export type WebStream = Streams.ReadableStream<Uint8Array>;

export interface Source {
  /** `isWhole` says that the reader wants everything, so it may as well wait for a large part. */
  pull(isWhole: boolean): Promise<BodyPart>;
  cancel?(reason: unknown): void;
  /** Once this has fired, reading fails, even for bytes that have arrived. */
  signal?: AbortSignal;
}

/** A place in a body. The first copy to go on from it asks the source. */
interface Link {
  next?: Promise<BodyPart & { link: Link }>;
}

export class BodyStream {
  readonly #shared: { source: Source; copies: number };
  /** How far this copy has read, or `undefined` once it has ended or been cancelled. */
  #link: Link | undefined;
  #web: WebStream | undefined;
  #isReadWhole = false;
  isUsed = false;

  constructor(from: Source | BodyStream) {
    this.#shared = from instanceof BodyStream ? from.#shared : { source: from, copies: 0 };
    this.#link = from instanceof BodyStream ? from.#link : {};
    this.#shared.copies++;
  }

  static of(bytes: Uint8Array): BodyStream {
    return new BodyStream({ pull: async () => ({ bytes, isDone: true }) });
  }

  get isSpent(): boolean {
    return this.isUsed || this.#web?.locked === true;
  }

  get web(): WebStream {
    if (this.#web) return this.#web;
    const pull = async (controller: Streams.ReadableByteStreamController): Promise<void> => {
      const bytes = await this.#next(false);
      if (bytes) return controller.enqueue(bytes.slice());
      controller.close();
      controller.byobRequest?.respond(0);
    };
    const { ReadableStream } = globalThis as unknown as typeof Streams;
    this.#web = new ReadableStream({ type: "bytes", pull, cancel: (reason) => this.#cancel(reason) });
    if (this.#isReadWhole) this.#web.getReader();
    return this.#web;
  }

  async #next(isWhole: boolean): Promise<Uint8Array | undefined> {
    const { source } = this.#shared;
    this.isUsed = true;
    while (this.#link) {
      source.signal?.throwIfAborted();
      this.#link.next ??= source.pull(isWhole).then((part) => ({ ...part, link: {} }));
      const { bytes, isDone, link } = await this.#link.next;
      this.#link &&= isDone ? undefined : link;
      if (bytes.length > 0) return bytes;
    }
    return undefined;
  }

  #cancel(reason?: unknown): void {
    this.isUsed = true;
    if (this.#link && --this.#shared.copies === 0) this.#shared.source.cancel?.(reason);
    this.#link = undefined;
  }

  /** A copy that takes the place of this one, which is then used up. */
  take(): BodyStream {
    const copy = new BodyStream(this);
    this.#cancel();
    return copy;
  }

  async readAll(): Promise<Uint8Array<ArrayBuffer>> {
    this.#isReadWhole = true;
    this.#web?.getReader();
    const parts: Uint8Array[] = [];
    for (let bytes; (bytes = await this.#next(true));) parts.push(bytes);
    return concat(parts);
  }
}
