/** The web's streams, from a library, and the two that convert text. */
import { TransformStream, type ReadableStream, type WritableStream } from "web-streams-polyfill";
import { nameClasses } from "../door";
import { TextDecoder, TextEncoder } from "../fetch/globals";

export * from "web-streams-polyfill";

/** `convert` is given each chunk, and then nothing at the end. An empty result is not passed on. */
class TextStream<Output extends { length: number }> {
  readonly readable: ReadableStream<Output>;
  readonly writable: WritableStream<unknown>;

  constructor(convert: (...chunk: unknown[]) => Output) {
    const pass = (output: Output, controller: { enqueue(output: Output): void }): void => {
      if (output.length > 0) controller.enqueue(output);
    };
    const { readable, writable } = new TransformStream<unknown, Output>({
      transform: (chunk, controller) => pass(convert(chunk), controller),
      flush: (controller) => pass(convert(), controller),
    });
    this.readable = readable;
    this.writable = writable;
  }
}

export class TextEncoderStream extends TextStream<Uint8Array> {
  readonly encoding = "utf-8";

  constructor() {
    const encoder = new TextEncoder();
    // A chunk may end between the two halves of a character.
    let half = "";
    super((...chunk) => {
      const text = chunk.length > 0 ? `${half}${chunk[0]}` : half;
      const isSplit = chunk.length > 0 && /[\ud800-\udbff]/.test(text.slice(-1));
      half = isSplit ? text.slice(-1) : "";
      return encoder.encode(isSplit ? text.slice(0, -1) : text);
    });
  }
}

export class TextDecoderStream extends TextStream<string> {
  readonly encoding: string;
  readonly fatal: boolean;
  readonly ignoreBOM: boolean;

  constructor(...settings: ConstructorParameters<typeof TextDecoder>) {
    const decoder = new TextDecoder(...settings);
    super((...chunk) => decoder.decode(chunk[0] as Uint8Array, { stream: chunk.length > 0 }));
    this.encoding = decoder.encoding;
    this.fatal = decoder.fatal;
    this.ignoreBOM = decoder.ignoreBOM;
  }
}

nameClasses({ TextDecoderStream, TextEncoderStream });
