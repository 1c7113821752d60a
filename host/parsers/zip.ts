import { isUtf8 } from "node:buffer";
import type { Readable } from "node:stream";
import { crc32 } from "node:zlib";
import type { Entry } from "yauzl";
import type { ArchiveMember } from "../common/parsing";
import { Refusal, type Source } from "./source";

const UNIX = 3;
const KINDS: Record<number, ArchiveMember["kind"]> = { 0: "file", 0o10: "file", 0o04: "dir", 0o12: "symlink" };
/** The extra fields that have a time with its zone: Info-ZIP's and NTFS's. */
const EXACT_TIMES = [0x5455, 0x000a];

export interface ZipMember extends ArchiveMember {
  compressedBytes: number;
  /** It throws at the end if the bytes are not those that were packed. */
  chunks(): AsyncGenerator<Buffer>;
}

/** Less any padding after its last record, which tapes and some downloads add. */
function endOf(source: Source): number {
  const start = Math.max(0, source.size - (1 << 16));
  const tail = source.read(start, source.size - start);
  const at = tail.lastIndexOf("PK\x05\x06", -22, "latin1");
  return at < 0 || at + 22 > tail.length
    ? source.size
    : Math.min(source.size, start + at + 22 + tail.readUInt16LE(at + 20));
}

export async function* zipMembers(source: Source, _encoding?: string): AsyncGenerator<ZipMember> {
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
  const zip = await yauzl.fromRandomAccessReaderPromise(new Reader(), endOf(source), {
    decodeStrings: false,
    autoClose: false,
  });

  async function* chunksOf(entry: Entry, name: string): AsyncGenerator<Buffer> {
    if (entry.isEncrypted())
      throw new Refusal("is an archive that is locked with a password. Pack it again without one");
    if (!entry.canDecodeFileData())
      throw new Refusal(
        `uses compression method ${entry.compressionMethod}, which cannot be read. Pack it again with deflate`,
      );
    let sum = 0;
    for await (const chunk of await zip.openReadStreamPromise(entry)) {
      sum = crc32(chunk, sum);
      yield chunk;
    }
    if (sum !== entry.crc32) throw new Error(`the checksum of ${JSON.stringify(name)} is wrong`);
  }

  for await (const entry of zip.eachEntry()) {
    const { generalPurposeBitFlag, fileNameRaw, extraFields } = entry;
    // macOS and Linux write UTF-8 without saying so.
    const flags = generalPurposeBitFlag | (isUtf8(fileNameRaw) ? 0x800 : 0);
    const name = yauzl.getFileNameLowLevel(flags, fileNameRaw, extraFields, false);
    const type = entry.versionMadeBy >> 8 === UNIX ? entry.externalFileAttributes >>> 28 : 0;
    yield {
      name,
      kind: name.endsWith("/") ? "dir" : (KINDS[type] ?? "file"),
      byteCount: entry.uncompressedSize,
      compressedBytes: entry.compressedSize,
      mtimeMs: entry.getLastModDate({ timezone: "UTC" }).getTime(),
      isLocalTime: !extraFields.some(({ id }) => EXACT_TIMES.includes(id)),
      chunks: () => chunksOf(entry, name),
    };
  }
}
