/** Writing a ZIP archive. fflate lays it out, and Node's zlib packs its members. */
import type { ZipInputFile } from "fflate";
import { invalidArgument, quote } from "../../common/api/errors";
import type { Content } from "../../disk/view/content";
import { fflate, zlib } from "../../engine/libraries";
import type { ArchiveFormat } from "./packing";
import { deflatePiece, DEFLATE_END } from "./pieces";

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

/** Info-ZIP's extra field, which has the time to the second and in UTC. The plain field has it to two, in no stated zone. */
function exactTimeOf(mtimeMs: number): Record<number, Uint8Array> | undefined {
  const seconds = Math.floor(mtimeMs / 1000);
  if (seconds < 0 || seconds >= 2 ** 31) return undefined;
  const field = Buffer.from([1, 0, 0, 0, 0]);
  field.writeInt32LE(seconds, 1);
  return { 0x5455: field };
}

export const zipFormat: ArchiveFormat = (write, path) => {
  let members = 0;
  let totalBytes = 0;
  const archive = new (fflate().Zip)((error, bytes) => {
    if (error) throw error;
    totalBytes += bytes.length;
    if (totalBytes > MOST.bytes) throw tooLarge(path);
    write(bytes);
  });

  function add(name: string, content: Content | undefined): void {
    const { mode = 0o40755, mtimeMs = Date.now(), size = 0 } = content?.stats ?? {};
    if (++members > MOST.members || size > MOST.bytes) throw tooLarge(path);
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
    content?.forEachChunk((chunk) => {
      member.size += chunk.length;
      member.crc = zlib().crc32(chunk, member.crc);
      member.ondata!(null, deflatePiece(chunk), false);
    });
    member.ondata!(null, content ? DEFLATE_END : new Uint8Array(), true);
  }

  return { add, end: () => archive.end() };
};
