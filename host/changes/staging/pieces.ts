/** Writing a file a piece at a time. Node's streams are asynchronous, and a runner is not. */

import { CHUNK_BYTES } from "../../disk/view/content";
import { zlib } from "../../engine/libraries";

/** Packs a piece so that another can follow it. `DEFLATE_END` follows the last. */
export const deflatePiece = (bytes: Uint8Array): Uint8Array<ArrayBuffer> =>
  zlib().deflateRawSync(bytes, { finishFlush: zlib().constants.Z_SYNC_FLUSH });

/** An empty block that is marked as the last. */
export const DEFLATE_END = Uint8Array.of(3, 0);

/** Gathers small pieces into chunks. `end` writes what is left. */
export function gathering(write: (bytes: Uint8Array) => void): { add(bytes: Uint8Array): void; end(): void } {
  let pieces: Uint8Array[] = [];
  let size = 0;
  function end(): void {
    if (size > 0) write(Buffer.concat(pieces));
    pieces = [];
    size = 0;
  }
  function add(bytes: Uint8Array): void {
    pieces.push(bytes);
    size += bytes.length;
    if (size >= CHUNK_BYTES) end();
  }
  return { add, end };
}
