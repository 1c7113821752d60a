/** Tar archives, with GNU's and POSIX's long names. The library decodes each header. Names stay bytes until they are whole. */
import { MiB } from "../common/api/limits";
import type { ArchiveMember } from "../common/protocol/parsing";
import { attempt } from "../common/system/attempt";
import { Refusal, type Source } from "./source";

const BLOCK = 512;
const KINDS: Record<string, ArchiveMember["kind"]> = {
  File: "file",
  OldFile: "file",
  ContiguousFile: "file",
  Link: "file",
  Directory: "dir",
  GNUDumpDir: "dir",
  SymbolicLink: "symlink",
  CharacterDevice: "other",
  BlockDevice: "other",
  FIFO: "other",
};

const cannotRead = (what: string): Refusal => new Refusal(`has ${what}, which cannot be read. Unpack it with tar`);

const notAnArchive = (): Refusal =>
  new Refusal("is not a zip, tar or tar.gz archive. Choose files with filterExtension");

const beforeNul = (bytes: Buffer): Buffer => (bytes.includes(0) ? bytes.subarray(0, bytes.indexOf(0)) : bytes);

class Reader {
  #rest: Buffer = Buffer.alloc(0);

  constructor(private readonly chunks: AsyncIterator<Buffer>) {}

  /** Goes past `length` bytes, and shows them to `visit`. It gives false if the stream ends first. */
  async pass(length: number, visit?: (bytes: Buffer) => void): Promise<boolean> {
    while (length > 0) {
      if (this.#rest.length === 0) {
        const { done, value } = await this.chunks.next();
        if (done) return false;
        this.#rest = value;
      }
      const bytes = this.#rest.subarray(0, length);
      this.#rest = this.#rest.subarray(bytes.length);
      length = length - bytes.length;
      visit?.(bytes);
    }
    return true;
  }

  async take(length: number): Promise<Buffer | undefined> {
    const parts: Buffer[] = [];
    return (await this.pass(length, (bytes) => parts.push(bytes))) ? Buffer.concat(parts) : undefined;
  }
}

/** POSIX's extended header is records of the form "LENGTH key=value\n". */
function addRecords(body: Buffer, fields: Map<string, Buffer>): void {
  for (let at = 0; at < body.length && body[at] !== 0;) {
    const [start, length, key] = /^(\d+) ([^=]*)=/.exec(body.toString("latin1", at, at + 1024)) ?? [];
    if (!start || Number(length) <= start.length) throw new Error("an extended header is not valid");
    if (key.startsWith("GNU.sparse.")) throw cannotRead("a sparse file");
    const value = body.subarray(at + start.length, at + Number(length) - 1);
    at += Number(length);
    if (key === "path" && value.includes("\n")) throw cannotRead("a name with a line break");
    if (/^(path|linkpath|size|mtime)$/.test(key) && value.length > 0) fields.set(key, value);
  }
}

function nameIn(block: Buffer): Buffer {
  const name = beforeNul(block.subarray(0, 100));
  const prefix = block.toString("latin1", 257, 263) === "ustar\0" ? beforeNul(block.subarray(345, 500)) : undefined;
  return prefix?.length ? Buffer.concat([prefix, Buffer.from("/"), name]) : name;
}

export async function readTar(
  source: Source,
  stream: AsyncIterable<Buffer>,
  withData: boolean,
  decode: (name: Buffer) => string,
): Promise<void> {
  const { Header } = await import("tar/header");
  const reader = new Reader(stream[Symbol.asyncIterator]());
  const sizes = new Map<string, number>();
  /** What the headers before a member have said of it. */
  const fields = new Map<string, Buffer>();
  for (let isFirst = true; ; isFirst = false) {
    const block = await reader.take(BLOCK);
    const header = block && attempt(() => new Header(block));
    // The stream is read to its end, so that gzip's checksum is verified.
    if (header?.nullBlock) {
      await reader.pass(Infinity);
      return;
    }
    if (!header?.cksumValid)
      throw isFirst ? notAnArchive() : new Error(block ? "a header's checksum is wrong" : "it has no end mark");
    const { type } = header;
    const isAboutNext = /ExtendedHeader$|LongPath$|LongLinkpath$/.test(type);
    const size = !isAboutNext && fields.has("size") ? Number(fields.get("size")) : (header.size ?? 0);
    if (!Number.isSafeInteger(size) || size < 0) throw new Error("a member's size is not valid");
    const padding = (BLOCK - (size % BLOCK)) % BLOCK;
    if (isAboutNext || type === "TapeVolumeHeader") {
      if (size > MiB) throw cannotRead("a header of more than 1 MiB");
      const body = (await reader.take(size + padding))?.subarray(0, size) ?? Buffer.alloc(0);
      if (/^(Old)?ExtendedHeader$/.test(type)) addRecords(body, fields);
      else if (type.includes("Long")) fields.set(type.endsWith("Linkpath") ? "linkpath" : "path", beforeNul(body));
      continue;
    }
    const kind = KINDS[type];
    if (!kind) throw cannotRead(type === "SparseFile" ? "a sparse file" : `a member of the kind ${type}`);
    const name = decode(fields.get("path") ?? nameIn(block!));
    const sameAs = type === "Link" ? decode(fields.get("linkpath") ?? beforeNul(block!.subarray(157, 257))) : undefined;
    const byteCount = sameAs === undefined ? size : (sizes.get(sameAs) ?? 0);
    const mtimeMs = fields.has("mtime") ? Math.floor(1000 * Number(fields.get("mtime"))) : header.mtime?.getTime();
    sizes.set(name, byteCount);
    fields.clear();
    source.ask({ type: "member", member: { name, kind, byteCount, mtimeMs, sameAs, mode: header.mode } });
    await reader.pass(size, withData && kind === "file" ? (bytes) => source.emit(bytes) : undefined);
    await reader.pass(padding);
  }
}
