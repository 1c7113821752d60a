/** The host's own reads, such as a commit's: no access is checked and no quota is charged. Errors are Node's. */
import { createHash } from "node:crypto";
import fs from "node:fs";
import { constants } from "node:os";
import { system, type DiskPlace } from "./handles";
import { systemError } from "./os-errors";
import { kindOf, type Stat } from "./posix/system";

const CHUNK_BYTES = 1 << 18;
const BLOCK_BYTES = 4096;
const [first, second] = [0, 1].map(() => Buffer.allocUnsafeSlow(CHUNK_BYTES));
const ZEROS = Buffer.alloc(BLOCK_BYTES);

/** Lends the descriptor of a regular file. Anything else counts as absent. */
export function withFile<T>({ holder, name }: DiskPlace, work: (fd: number, stats: Stat) => T, flags?: number): T {
  const checked = (fd: number): T => {
    const stats = system().statOpen(fd);
    if (kindOf(stats) !== "file") throw systemError(constants.errno.ENOENT);
    return work(fd, stats);
  };
  return holder.use(name, checked, flags);
}

const readAt = (fd: number, position: number, into: Buffer, most = into.length): Buffer =>
  into.subarray(0, fs.readSync(fd, into, 0, Math.min(most, into.length), position));

/** A chunk is valid until `visit` returns. */
export function readUnmetered(file: DiskPlace, visit: (chunk: Buffer) => void, from = 0): void {
  withFile(file, (fd) => {
    for (let chunk; (chunk = readAt(fd, from, first)).length > 0; from += chunk.length) visit(chunk);
  });
}

export function sha256Of(file: DiskPlace, onChunk: () => void): string {
  const hash = createHash("sha256");
  readUnmetered(file, (chunk) => (onChunk(), hash.update(chunk)));
  return hash.digest("hex");
}

/** Whether two files are the same up to `length`, or else altogether. */
export function haveSameBytes(
  a: DiskPlace,
  b: DiskPlace,
  onChunk: () => void,
  length = Infinity,
  areSame = (one: Buffer, other: Buffer, _position: number): boolean => one.equals(other),
): boolean {
  const compare = (one: number, other: number): boolean => {
    for (let at = 0; at < length; at += CHUNK_BYTES) {
      onChunk();
      const chunk = readAt(one, at, first, length - at);
      if (!areSame(chunk, readAt(other, at, second, length - at), at)) return false;
      if (chunk.length === 0) break;
    }
    return true;
  };
  return withFile(a, (one) => withFile(b, (other) => compare(one, other)));
}

export const hasHoles = ({ size, blocks }: Stat): boolean => blocks * 512 + BLOCK_BYTES <= size;

export function writeAt(fd: number, bytes: Uint8Array, position: number): void {
  for (let done = 0; done < bytes.length;) done += fs.writeSync(fd, bytes, done, bytes.length - done, position + done);
}

/** The stretches of a chunk that are not whole blocks of zeros. */
function* dataIn(chunk: Buffer): Generator<[start: number, end: number]> {
  const isData = (at: number): boolean => at < chunk.length && !ZEROS.equals(chunk.subarray(at, at + BLOCK_BYTES));
  for (let at = 0; at < chunk.length; at += BLOCK_BYTES) {
    const start = at;
    while (isData(at)) at += BLOCK_BYTES;
    if (at > start) yield [start, Math.min(at, chunk.length)];
  }
}

/** Into an empty file, up to the size in `stats`. Holes stay holes. `onData` hears the size of each write before it. */
export function copyBytes(from: number, stats: Stat, to: number, onData: (bytes: number) => void): void {
  const isSparse = hasHoles(stats);
  // A size of 0 proves nothing: some file systems do not know one.
  const size = stats.size || Infinity;
  for (let at = 0; (at = isSparse ? system().skipHole(from, at) : at) < size;) {
    const chunk = readAt(from, at, first, size - at);
    if (chunk.length === 0) break;
    onData(0);
    for (const [start, end] of isSparse ? dataIn(chunk) : [[0, chunk.length]]) {
      onData(end - start);
      writeAt(to, chunk.subarray(start, end), at + start);
    }
    at += chunk.length;
  }
  if (isSparse) fs.ftruncateSync(to, stats.size);
}
