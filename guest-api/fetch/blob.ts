/** Bytes with a type, which a form needs for its files: https://w3c.github.io/FileAPI/ */
import { concat, decode, encode, viewOf } from "./globals";
import { BodyStream, type WebStream } from "./stream";

/** A blob's own bytes, which must not be changed. */
export let contentsOf: (blob: Blob) => Uint8Array;

/** The bytes of a blob, a buffer or a view, or else of the value as text. */
export const bytesIn = (part: unknown): Uint8Array =>
  part instanceof Blob ? contentsOf(part) : (viewOf(part) ?? encode(`${part}`));

export class Blob {
  readonly #bytes: Uint8Array;
  readonly #type: string;

  constructor(parts: Iterable<unknown> = [], options?: { type?: unknown } | null) {
    if (Object(parts) !== parts) throw new TypeError("Blob: give a list of parts.");
    const type = `${options?.type ?? ""}`;
    this.#bytes = concat([...parts].map(bytesIn));
    this.#type = /^[ -~]*$/.test(type) ? type.toLowerCase() : "";
  }

  get size(): number {
    return this.#bytes.length;
  }

  get type(): string {
    return this.#type;
  }

  slice(start?: number, end?: number, type?: string): Blob {
    return new Blob([this.#bytes.subarray(start, end)], { type });
  }

  async bytes(): Promise<Uint8Array> {
    return this.#bytes.slice();
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return this.#bytes.slice().buffer;
  }

  stream(): WebStream {
    return BodyStream.of(this.#bytes).web;
  }

  async text(): Promise<string> {
    return decode(this.#bytes);
  }

  static {
    contentsOf = (blob) => blob.#bytes;
  }
}

export class File extends Blob {
  readonly name: string;
  readonly lastModified: number;

  constructor(parts: Iterable<unknown>, name: unknown, options?: { type?: unknown; lastModified?: number } | null) {
    if (name === undefined)
      throw new TypeError("File: give a list of parts and a name. For a file on a disk, use fs.File(path).");
    super(parts, options);
    this.name = `${name}`.toWellFormed();
    this.lastModified = Number(options?.lastModified ?? Date.now());
  }
}
