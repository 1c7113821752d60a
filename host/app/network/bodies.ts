/**
 * A response's body, decompressed as it is read. Nothing is taken from the socket or inflated until the script asks for
 * it, so the app holds little of a body however large that is.
 */
import { pipeline, type Transform } from "node:stream";
import zlib from "node:zlib";
import type { Slots } from "./slots";

type Chunks = AsyncGenerator<Buffer, void>;

export interface Decoding {
  /** Hears of bytes that are yet to be decompressed. Some inflate to nothing, so they need a limit of their own. */
  countEncoded(bytes: number): void;
  /** A Brotli decoder takes up to 16 MiB before it gives a byte, so a run has only a few at once. */
  brotliSlots: Slots;
}

/** As in Node's fetch, there may be this many codings, and compressed data that ends too soon gives what it has. */
const MOST_CODINGS = 5;
const LENIENT = { finishFlush: zlib.constants.Z_SYNC_FLUSH };

const DECODERS = new Map<string, (start: Buffer) => Transform>([
  ["gzip", () => zlib.createGunzip(LENIENT)],
  ["x-gzip", () => zlib.createGunzip(LENIENT)],
  // Some servers leave out the zlib header, whose first byte names method 8.
  ["deflate", ([first]) => ((first & 0x0f) === 8 ? zlib.createInflate(LENIENT) : zlib.createInflateRaw(LENIENT))],
  ["br", () => zlib.createBrotliDecompress({ finishFlush: zlib.constants.BROTLI_OPERATION_FLUSH })],
]);

async function* decode(encoded: Chunks, coding: string, { countEncoded, brotliSlots }: Decoding): Chunks {
  const first = await encoded.next();
  if (first.done) return;
  async function* counted(start: Buffer): Chunks {
    for (let chunk: Buffer | void = start; chunk; chunk = (await encoded.next()).value) {
      countEncoded(chunk.length);
      yield chunk;
    }
  }
  const release = coding === "br" ? await brotliSlots.take() : undefined;
  try {
    // A failure on either side of the pipeline destroys the decoder, and so is thrown by reading it.
    yield* pipeline(counted(first.value), DECODERS.get(coding)!(first.value), () => {});
  } finally {
    release?.();
    encoded.return().catch(() => {});
  }
}

/** With a coding that is not known, the bytes are given as they came. */
export async function* decodedBody(raw: AsyncIterable<Buffer>, contentEncoding: string, decoding: Decoding): Chunks {
  const codings = contentEncoding.split(",").map((coding) => coding.trim().toLowerCase());
  if (codings.length > MOST_CODINGS || codings.indexOf("br") !== codings.lastIndexOf("br"))
    throw new Error("The response is compressed too many times over.");
  if (!codings.every((coding) => DECODERS.has(coding))) return yield* raw;
  yield* codings.reduceRight(
    (chunks, coding) => decode(chunks, coding, decoding),
    raw[Symbol.asyncIterator]() as Chunks,
  );
}
