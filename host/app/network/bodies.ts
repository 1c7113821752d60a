/**
 * A response's body, decompressed as it is read. Nothing is taken from the socket or inflated until the script asks for
 * it, so the app holds little of a body however large that is.
 */
import { pipeline, type Transform } from "node:stream";
import zlib from "node:zlib";
import type { Slots } from "./slots";

type Chunks = AsyncGenerator<Buffer, void>;

/** The two counters may throw, which ends the body. */
export interface Decoding {
  countEncoded(bytes: number): void;
  countDecoded(bytes: number): void;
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

async function* counted(chunks: Chunks, count: (bytes: number) => void, first?: Buffer): Chunks {
  if (first) yield (count(first.length), first);
  for await (const chunk of chunks) yield (count(chunk.length), chunk);
}

async function* decode(encoded: Chunks, coding: string, { countEncoded }: Decoding): Chunks {
  const { done, value: first } = await encoded.next();
  // A failure on either side of the pipeline destroys the decoder, and so is thrown by reading it.
  if (!done) yield* pipeline(counted(encoded, countEncoded, first), DECODERS.get(coding)!(first), () => {});
}

/**
 * A Brotli decoder takes up to 16 MiB before it gives a byte, so a run has only a few at once. Each is run to the end of its
 * body, since a script that stopped reading would otherwise keep the others waiting.
 */
async function* allAtOnce(chunks: Chunks, slots: Slots): Chunks {
  const [release, all] = [await slots.take(), [] as Buffer[]];
  try {
    for await (const chunk of chunks) all.push(chunk);
  } finally {
    release();
  }
  yield* all;
}

/** With a coding that is not known, the bytes are given as they came. */
export async function* decodedBody(raw: Chunks, contentEncoding: string, decoding: Decoding): Chunks {
  const named = contentEncoding.split(",").map((coding) => coding.trim().toLowerCase());
  if (named.length > MOST_CODINGS || named.indexOf("br") !== named.lastIndexOf("br"))
    throw new Error("The response is compressed too many times over.");
  // Node's own decoder silently drops a second frame, so it is not used even where Node has one.
  if (named.includes("zstd"))
    throw new Error(
      'The response is compressed with zstd, which fluentbox does not read. Leave it out of "accept-encoding".',
    );
  const codings = named.every((coding) => DECODERS.has(coding)) ? named : [];
  const decoded = codings.reduceRight((chunks, coding) => decode(chunks, coding, decoding), raw);
  const chunks = counted(decoded, decoding.countDecoded);
  yield* codings.includes("br") ? allAtOnce(chunks, decoding.brotliSlots) : chunks;
}
