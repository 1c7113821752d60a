/** Lines in UTF-8 that is not decoded. A line ends with LF, CR LF or CR. */

export const LF = 10;
export const CR = 13;

/** Four bytes at a time, into four counters of a byte each, which are added up before any can overflow. */
function countFeeds(chunk: Buffer): number {
  const skipped = Math.min(chunk.length, -chunk.byteOffset & 3);
  const length = (chunk.length - skipped) >> 2;
  const words = new Int32Array(chunk.buffer, (chunk.byteOffset + skipped) & ~3, length);
  let count = 0;
  for (let at = 0; at < length;) {
    let counters = 0;
    for (const end = Math.min(length, at + 63); at < end; at++) {
      const word = words[at] ^ 0x0a0a0a0a;
      // The sum has the top bit of a byte set unless that byte is zero.
      counters = (counters + ((~(((word & 0x7f7f7f7f) + 0x7f7f7f7f) | word) >>> 7) & 0x01010101)) | 0;
    }
    count += Math.imul(counters, 0x01010101) >>> 24;
  }
  for (let at = 0; at < skipped; at++) if (chunk[at] === LF) count++;
  for (let at = skipped + 4 * length; at < chunk.length; at++) if (chunk[at] === LF) count++;
  return count;
}

export function countLineEnds(chunk: Buffer): number {
  let count = countFeeds(chunk);
  for (let at = chunk.indexOf(CR); at >= 0; at = chunk.indexOf(CR, at + 1)) if (chunk[at + 1] !== LF) count++;
  return count;
}
