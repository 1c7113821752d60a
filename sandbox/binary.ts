/** What `quickjs.ts` needs in WebAssembly's binary format: two more exports from the build, and an adapter. */

function leb128(value: number): number[] {
  return value < 128 ? [value] : [(value & 127) | 128, ...leb128(value >>> 7)];
}

/** Exports the function table, so that QuickJS can be given a rejection tracker, and the one global: the stack pointer. */
export function addExports(binary: Buffer): Uint8Array<ArrayBuffer> {
  const EXPORT_SECTION = 7;
  let at = 8;
  const readNumber = (shift = 0): number => {
    const byte = binary[at++];
    return ((byte & 127) << shift) | (byte & 128 ? readNumber(shift + 7) : 0);
  };
  for (;;) {
    const start = at++;
    const size = readNumber();
    const end = at + size;
    if (binary[start] === EXPORT_SECTION) {
      const added = [5, ...Buffer.from("table"), 1, 0, 5, ...Buffer.from("stack"), 3, 0];
      const body = [...leb128(readNumber() + 2), ...binary.subarray(at, end), ...added];
      const section = Buffer.from([EXPORT_SECTION, ...leb128(body.length), ...body]);
      return Buffer.concat([binary.subarray(0, start), section, binary.subarray(end)]);
    }
    at = end;
  }
}

/** A table holds only WebAssembly functions. This module is `(func (export "f") (import "a" "f") (param i32 i64 i64 i32 i32))`. */
export const TRACKER_ADAPTER = "0061736d01000000" + "01090160057f7e7e7f7f00" + "020701016101660000" + "07050101660000";
