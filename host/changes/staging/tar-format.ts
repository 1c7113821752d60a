/** Writing a tar archive, plain or gzipped. The library encodes its headers. */

import { Content, CHUNK_BYTES } from "../../disk/view/content";
import { tarHeader, tarPax, zlib } from "../../engine/libraries";
import { changedSince } from "../steps/failures";
import type { ArchiveFormat } from "./packing";
import { gathering, deflatePiece, DEFLATE_END } from "./pieces";

const BLOCK = 512;
/** Deflate, with no name and no time, from Unix. */
const GZIP_HEADER = Uint8Array.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3);

export const tarFormat: ArchiveFormat = (write) => {
  function add(name: string, content: Content | undefined): void {
    const { mode = 0o755, mtimeMs = Date.now(), size = 0 } = content?.stats ?? {};
    const fields = { path: content ? name : `${name}/`, size, mtime: new Date(mtimeMs) };
    const header = new (tarHeader().Header)({
      ...fields,
      mode: mode & 0o777,
      uid: 0,
      gid: 0,
      type: content ? "File" : "Directory",
    });
    // A name that is long or not ASCII goes in an extended header, as does a size or a time that does not fit.
    if (header.encode()) write(new (tarPax().Pax)(fields).encode());
    write(header.block!);
    // The header has promised a size, so what a file has gained since is left out.
    let left = size;
    while (left > 0) {
      const chunk = content!.chunk(Math.min(left, CHUNK_BYTES));
      if (!chunk) throw changedSince(content!.path);
      write(Buffer.from(chunk));
      left -= chunk.length;
    }
    write(Buffer.alloc((BLOCK - (size % BLOCK)) % BLOCK));
  }
  return { add, end: () => write(Buffer.alloc(2 * BLOCK)) };
};

export const gzippedTarFormat: ArchiveFormat = (write, path) => {
  let checksum = 0;
  let size = 0;
  const chunks = gathering((chunk) => {
    checksum = zlib().crc32(chunk, checksum);
    size += chunk.length;
    write(deflatePiece(chunk));
  });
  const tar = tarFormat(chunks.add, path);
  write(GZIP_HEADER);
  function end(): void {
    tar.end();
    chunks.end();
    const trailer = Buffer.alloc(8);
    trailer.writeUInt32LE(checksum, 0);
    trailer.writeUInt32LE(size % 2 ** 32, 4);
    write(DEFLATE_END);
    write(trailer);
  }
  return { add: tar.add, end };
};
