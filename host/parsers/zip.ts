/** The members of a ZIP archive, read through yauzl from its central directory. */
import type { Readable } from "node:stream";
import { crc32, inflateRawSync } from "node:zlib";
import type { Entry } from "yauzl";
import type { ArchiveMember } from "../common/protocol/parsing";
import { inflate64 } from "./deflate64";
import { Refusal, type Source } from "./source";

const UNIX = 3;
const DEFLATE = 8;
const DEFLATE64 = 9;
/** A stream takes longer to set up than a member of this size takes to unpack at once. */
const SMALL_BYTES = 1 << 18;
const IS_UTF8 = 0x800;
/** The extra field in which Info-ZIP repeats a name in UTF-8. */
const UNICODE_PATH = 0x7075;
const KINDS: Record<number, ArchiveMember["kind"]> = { 0: "file", 0o10: "file", 0o04: "dir", 0o12: "symlink" };
/** The extra fields that have a time with its zone: Info-ZIP's and NTFS's. */
const EXACT_TIMES = [0x5455, 0x000a];

export interface ZipMember extends ArchiveMember {
  compressedBytes: number;
  /** The member's bytes, unpacked. This throws at the end if their checksum is wrong. */
  chunks(): AsyncGenerator<Buffer>;
}

/** Where the archive ends, without any padding after its last record, which tapes and some downloads add. */
function endOf(source: Source): number {
  const start = Math.max(0, source.size - (1 << 16));
  const tail = source.read(start, source.size - start);
  const at = tail.lastIndexOf("PK\x05\x06", -22, "latin1");
  return at < 0 || at + 22 > tail.length
    ? source.size
    : Math.min(source.size, start + at + 22 + tail.readUInt16LE(at + 20));
}

/** `decode` is for the names that the archive does not say are UTF-8. macOS and Linux write UTF-8 without saying so. */
export async function* zipMembers(
  source: Source,
  decode = (name: Buffer): string => name.toString(),
): AsyncGenerator<ZipMember> {
  const { default: yauzl } = await import("yauzl");
  class Reader extends yauzl.RandomAccessReader {
    override _readStreamForRange = (start: number, end: number): Readable => source.stream(start, end);

    override read(
      into: Buffer,
      at: number,
      length: number,
      from: number,
      done: (error: null, size: number) => void,
    ): void {
      const size = source.read(from, length).copy(into, at);
      process.nextTick(done, null, size);
    }
  }
  const zip = await yauzl
    .fromRandomAccessReaderPromise(new Reader(), endOf(source), { decodeStrings: false, autoClose: false })
    .catch((error) => {
      throw /multi-disk/.test(error.message)
        ? new Refusal("is one piece of a split archive, which cannot be read. Join the pieces first")
        : error;
    });

  async function unpacked(entry: Entry): Promise<Iterable<Buffer> | AsyncIterable<Buffer>> {
    const { compressionMethod: method, compressedSize, uncompressedSize } = entry;
    if (method === DEFLATE64) return inflate64(await zip.openReadStreamPromise(entry, { decodeFileData: false }));
    if (method !== DEFLATE || Math.max(compressedSize, uncompressedSize) > SMALL_BYTES)
      return zip.openReadStreamPromise(entry, {});
    const { fileDataStart } = await zip.readLocalFileHeaderPromise(entry, { minimal: true });
    const bytes = inflateRawSync(source.read(fileDataStart, compressedSize), { maxOutputLength: SMALL_BYTES + 1 });
    if (bytes.length < uncompressedSize) throw new Error("a member is smaller than it says");
    return [bytes];
  }

  async function* chunksOf(entry: Entry, name: string): AsyncGenerator<Buffer> {
    if (entry.isEncrypted())
      throw new Refusal("is an archive that is locked with a password. Pack it again without one");
    const isDeflate64 = entry.compressionMethod === DEFLATE64;
    if (!isDeflate64 && !entry.canDecodeFileData())
      throw new Refusal(
        `uses compression method ${entry.compressionMethod}, which cannot be read. Pack it again with deflate`,
      );

    let sum = 0;
    let size = 0;
    for await (const chunk of await unpacked(entry)) {
      size += chunk.length;
      if (size > entry.uncompressedSize) throw new Error(`${JSON.stringify(name)} is larger than it says`);
      sum = crc32(chunk, sum);
      yield chunk;
    }
    if (sum !== entry.crc32) throw new Error(`the checksum of ${JSON.stringify(name)} is wrong`);
  }

  for await (const entry of zip.eachEntry()) {
    const { generalPurposeBitFlag, fileNameRaw, extraFields } = entry;
    const isStated = generalPurposeBitFlag & IS_UTF8 || extraFields.some(({ id }) => id === UNICODE_PATH);
    // Backslashes are replaced after decoding, since before it that byte may be half of a character.
    const name = isStated
      ? yauzl.getFileNameLowLevel(generalPurposeBitFlag, fileNameRaw, extraFields, false)
      : decode(fileNameRaw).replaceAll("\\", "/");
    const mode = entry.versionMadeBy >> 8 === UNIX ? entry.externalFileAttributes >>> 16 : 0;
    yield {
      name,
      kind: name.endsWith("/") ? "dir" : (KINDS[mode >> 12] ?? "file"),
      mode,
      byteCount: entry.uncompressedSize,
      compressedBytes: entry.compressedSize,
      mtimeMs: entry.getLastModDate({ timezone: "UTC" }).getTime(),
      isLocalTime: !extraFields.some(({ id }) => EXACT_TIMES.includes(id)),
      chunks: () => chunksOf(entry, name),
    };
  }
}
