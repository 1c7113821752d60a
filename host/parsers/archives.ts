import type { Readable } from "node:stream";
import type { ReadEntry } from "tar";
import type { ArchiveMember } from "../common/parsing";
import { gunzip, isGzip } from "./gzip";
import { Refusal, type Source } from "./source";
import { zipMembers } from "./zip";

const TAR_BLOCK = 512;
const TAR_KINDS: Record<string, ArchiveMember["kind"]> = {
  File: "file",
  OldFile: "file",
  ContiguousFile: "file",
  Link: "file",
  Directory: "dir",
  GNUDumpDir: "dir",
  SymbolicLink: "symlink",
};

const notAnArchive = (): Refusal =>
  new Refusal("is not a zip, tar or tar.gz archive. Choose files with filterExtension");

async function readTar(source: Source, stream: Readable, withData: boolean): Promise<void> {
  const { Header, Parser } = await import("tar");
  const parser = new Parser({ strict: true, brotli: false, zstd: false });
  let failure: unknown;
  let hasEnded = false;
  const sizes = new Map<string, number>();
  parser.on("error", (error) => (failure ??= error)).on("nullBlock", () => (hasEnded = true));
  const refuse = (what: string): unknown =>
    (failure ??= new Refusal(`has ${what}, which cannot be read. Unpack it with tar`));
  parser.on(
    "ignoredEntry",
    ({ type }: ReadEntry) => type === "TapeVolumeHeader" || refuse(`a member of the kind ${type}`),
  );
  // The library passes over what it does not understand in an extended header, and would give other bytes or another name.
  parser.on("meta", (text: string) => {
    const [record, length] = /^(\d+) path=[^\n]*\n/m.exec(text) ?? [];
    if (/^\d+ GNU\.sparse\./m.test(text)) refuse("a sparse file");
    else if (record && Buffer.byteLength(record) !== Number(length))
      refuse("a name with a line break, or that is not UTF-8");
  });
  parser.on("entry", (entry: ReadEntry) => {
    const { path: name, type, mtime } = entry;
    if (name.includes("\ufffd")) refuse("a name that is not UTF-8");
    if (failure) return void entry.resume();
    const [kind = "other", sameAs] = [TAR_KINDS[type], type === "Link" ? entry.linkpath : undefined];
    const byteCount = sameAs === undefined ? entry.size : (sizes.get(sameAs) ?? 0);
    sizes.set(name, byteCount);
    source.ask({ type: "member", member: { name, kind, byteCount, mtimeMs: mtime?.getTime(), sameAs } });
    if (withData && kind === "file") entry.on("data", (chunk) => source.emit(chunk));
    else entry.resume();
  });
  let isFirst = true;
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    if (isFirst) {
      // The parser would itself inflate a second layer, with no pause for the limits.
      const header = chunk.length >= TAR_BLOCK && chunk[0] !== 0x1f ? new Header(chunk) : undefined;
      if (!header?.cksumValid && !header?.nullBlock) throw notAnArchive();
    }
    isFirst = false;
    if (!hasEnded) parser.write(chunk);
    if (failure) throw failure;
  }
  if (!hasEnded) throw isFirst ? notAnArchive() : new Error("it has no end mark");
}

/** Reports each member to the runner, in order. With `withData`, a file's bytes follow it. */
export async function membersOf(source: Source, withData: boolean): Promise<void> {
  if (isGzip(source)) return readTar(source, gunzip(source), withData);
  if (!["PK\x03\x04", "PK\x05\x06", "PK\x07\x08"].some((magic) => source.startsWith(magic)))
    return readTar(source, source.stream(), withData);
  for await (const { chunks, ...member } of zipMembers(source)) {
    source.ask({ type: "member", member });
    if (withData && member.kind === "file") for await (const chunk of chunks()) source.emit(chunk);
  }
}
