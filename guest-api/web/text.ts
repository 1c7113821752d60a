import { internal } from "../door";

export class TextEncoder {
  readonly encoding = "utf-8";

  encode(text: unknown = ""): Uint8Array {
    return internal("encodeText", undefined, `${text}`) as Uint8Array;
  }

  encodeInto(text: string, target: Uint8Array): { read: number; written: number } {
    const bytes = this.encode(text);
    let written = Math.min(bytes.length, target.length);
    while (written < bytes.length && (bytes[written] & 0xc0) === 0x80) written--;
    target.set(bytes.subarray(0, written));
    return { read: new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes.subarray(0, written)).length, written };
  }
}

export const bytesOf = (data: ArrayBuffer | ArrayBufferView): ArrayBuffer | Uint8Array =>
  ArrayBuffer.isView(data) ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength) : data;

/**
 * A decoder holds a handle only in the middle of a stream. Packages often make a decoder as they load, and such a handle
 * would stop their plugin from being saved as an image.
 */
export class TextDecoder {
  readonly encoding: string;
  readonly fatal: boolean;
  readonly ignoreBOM: boolean;
  #streaming: unknown;

  constructor(label = "utf-8", options?: { fatal?: boolean; ignoreBOM?: boolean } | null) {
    this.fatal = !!options?.fatal;
    this.ignoreBOM = !!options?.ignoreBOM;
    this.encoding = /^utf-?8$/i.test(label) ? "utf-8" : (internal("decoderEncoding", this.#open(label)) as string);
  }

  #open(label: string): unknown {
    return internal("newDecoder", undefined, label, this.fatal, this.ignoreBOM);
  }

  decode(bytes: ArrayBuffer | ArrayBufferView = new Uint8Array(), options?: { stream?: boolean } | null): string {
    const decoder = this.#streaming ?? this.#open(this.encoding);
    this.#streaming = options?.stream ? decoder : undefined;
    return internal("decodeText", decoder, bytesOf(bytes), !!options?.stream) as string;
  }
}
