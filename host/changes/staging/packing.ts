/** Packing files into a new ZIP archive, which is staged like any other file. */
import { posix } from "node:path";
import type { Zip, ZipInputFile } from "fflate";
import { DONE } from "../../../guest-api/protocol";
import { invalidArgument, quote } from "../../common/api/errors";
import { isWithin, pathFrom } from "../../common/paths/paths";
import { CHUNK_BYTES, Content } from "../../disk/view/content";
import { pathOf } from "../../disk/view/view";
import { Entry } from "../../engine/fs/entry";
import { Walk } from "../../engine/fs/walk";
import { asEntry, passOver } from "../../engine/iterators/files";
import { fflate, zlib } from "../../engine/libraries";
import type { Pull } from "../../engine/values/object";
import { warnings } from "../../engine/warnings";
import { heap } from "../../meters/heap";
import { conflict } from "../steps/failures";
import type { Destination, OnConflict } from "./destination";
import type { Staging } from "./staging";
import { writeStreamed, type Streamed } from "./writes";

/** The plain format counts members in 16 bits and bytes in 32, and its dates have a range. */
const MOST = { members: 0xfffe, bytes: 0xfffffffe };
const DATES = [new Date(1980, 0, 3).getTime(), new Date(2099, 0, 1).getTime()];
const UNIX = 3;
const STORE = 0;
const DEFLATE = 8;

const tooLarge = (path: string): Error =>
  invalidArgument(
    `${quote(path)} would have more than 65,534 members or 4 GiB, which zipTo cannot write. Make several.`,
  ).with({ path });

/**
 * An entry's name in the archive: its path from where its walk began, or else from the working directory, or else its
 * bare name.
 */
function memberName({ root, path, name }: Entry, cwd: string): string {
  const base = root ?? cwd;
  if (path === base) return "";
  return isWithin(path, base) ? pathFrom(base, path) : name;
}

/**
 * Follows each directory with all that is in it, unless its own walk goes on into it. Then that walk's filters have decided
 * what is packed. Each entry comes with its name in the archive.
 */
function withContents(entries: Pull, cwd: string): () => [Entry, string] | undefined {
  let inner: { walk: Walk; directory: Entry } | undefined;
  return () => {
    const within = inner?.walk.next() ?? DONE;
    if (within instanceof Entry)
      return [within, posix.join(memberName(inner!.directory, cwd), pathFrom(inner!.directory.path, within.path))];
    const item = entries();
    if (item === DONE) return undefined;
    const entry = asEntry(item);
    const name = memberName(entry, cwd);
    const isWhole = entry.kind === "Dir" && !entry.isWalkedInto;
    inner = isWhole
      ? { walk: new Walk(entry, { kinds: ["file", "link", "dir"], withoutRoot: true }), directory: entry }
      : undefined;
    return [entry, name];
  };
}

/** Info-ZIP's extra field, which has the time to the second and in UTC. The plain field has it to two, in no stated zone. */
function exactTimeOf(mtimeMs: number): Record<number, Uint8Array> | undefined {
  const seconds = Math.floor(mtimeMs / 1000);
  if (seconds < 0 || seconds >= 2 ** 31) return undefined;
  const field = Buffer.from([1, 0, 0, 0, 0]);
  field.writeInt32LE(seconds, 1);
  return { 0x5455: field };
}

/**
 * Adds a file, or without `content` a directory. fflate's own class for a member would keep each member's compressor
 * until the archive ends.
 */
function addMember(archive: Zip, name: string, content: Content | undefined): void {
  const { mode = 0o40755, mtimeMs = Date.now() } = content?.stats ?? {};
  const member: ZipInputFile = {
    filename: content ? name : `${name}/`,
    compression: content ? DEFLATE : STORE,
    size: 0,
    crc: 0,
    os: UNIX,
    attrs: (mode & 0o170777) * 0x10000,
    mtime: Math.min(DATES[1], Math.max(DATES[0], mtimeMs)),
    extra: exactTimeOf(mtimeMs),
  };
  archive.add(member);
  if (!content) return member.ondata!(null, new Uint8Array(), true);
  const deflate = new (fflate().Deflate)((bytes, isLast) => member.ondata!(null, bytes, isLast));
  content.forEachChunk((chunk) => {
    member.size += chunk.length;
    member.crc = zlib().crc32(chunk, member.crc);
    deflate.push(chunk);
  });
  deflate.push(new Uint8Array(), true);
}

export function zip(staging: Staging, files: Pull, path: string, cwd: string, onConflict: OnConflict): Entry {
  const fill: Streamed["fill"] = (write, at) => pack(withContents(files, cwd), write, at, onConflict);
  return writeStreamed(staging, path, onConflict, { fill });
}

function pack(
  next: () => [Entry, string] | undefined,
  write: (bytes: Uint8Array) => void,
  wanted: Destination,
  onConflict: OnConflict,
): void {
  const { shown } = wanted;
  let pending: Uint8Array[] = [];
  let pendingBytes = 0;
  let totalBytes = 0;
  const archive = new (fflate().Zip)((error, bytes, isLast) => {
    if (error) throw error;
    totalBytes += bytes.length;
    if (totalBytes > MOST.bytes) throw tooLarge(shown);
    pending.push(bytes);
    pendingBytes += bytes.length;
    if (pendingBytes < CHUNK_BYTES && !isLast) return;
    write(Buffer.concat(pending));
    pending = [];
    pendingBytes = 0;
  });

  /** A file that cannot be opened may be skipped. Once it has been begun, a failure is the whole archive's. */
  function open(entry: Entry): { content?: Content } | undefined {
    try {
      if (entry.kind === "SymLink") warnings.skipped(new Error(`${quote(entry.path)} is a link, which is not packed.`));
      if (entry.kind === "SymLink" || (onConflict === "overwrite" && pathOf(entry.place) === pathOf(wanted)))
        return undefined;
      return { content: entry.isFile ? new Content(entry) : undefined };
    } catch (error) {
      passOver(entry, error);
      return undefined;
    }
  }
  /** The path of what each member was made from. */
  const names = new Map<string, string>();
  let hasFiles = false;
  let hasLeftFiles = false;
  for (let item = next(); item; item = next()) {
    const [entry, name] = item;
    // A list may name a file as well as the directory that it is in.
    const opened = name !== "" && names.get(name) !== entry.path && open(entry);
    if (!opened) continue;
    const { content } = opened;
    hasFiles ||= content !== undefined || !entry.isWalkedInto;
    hasLeftFiles ||= !hasFiles && entry.view.list(entry.folder()).some(({ kind }) => kind === "file");
    if (!name.isWellFormed())
      throw invalidArgument(`The name of ${quote(entry.path)} is not UTF-8. Rename it first.`).with({
        path: entry.path,
      });
    if (names.has(name))
      throw conflict(`Two members of ${quote(shown)} would be named ${quote(name)}. Pack them from one walk.`).with({
        path: shown,
      });
    if (names.set(name, entry.path).size > MOST.members || (content?.stats.size ?? 0) > MOST.bytes)
      throw tooLarge(shown);
    heap.reserve(1024 + 2 * name.length);
    addMember(archive, name, content);
  }
  archive.end();
  if (hasLeftFiles && !hasFiles)
    throw invalidArgument(
      `${quote(shown)} would have only empty folders. To pack what is in them, use .children or .files.`,
    ).with({ path: shown });
}
