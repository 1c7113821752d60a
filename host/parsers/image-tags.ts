/** Gives exifreader the parts of a picture that hold its tags, and none of its pixels. */
import type { ExpandedTags } from "exifreader";
import { withoutPixels } from "./chunks";
import { Refusal, type Source } from "./source";

/** A segment of a JPEG file is at most two of these. */
const BLOCK_BYTES = 1 << 15;
const GETTERS = [
  "getUint8",
  "getInt8",
  "getUint16",
  "getInt16",
  "getUint32",
  "getInt32",
  "getFloat32",
  "getFloat64",
] as const;

/**
 * A view of the whole file that reads a block when it is first looked at. Its other pages take no memory. The library
 * takes longer values straight from the buffer, after their headers, so the next two blocks are read too.
 */
function lazyView(source: Source): DataView {
  const bytes = new Uint8Array(Math.min(source.size, 2 ** 32 - 1));
  const view = new DataView(bytes.buffer);
  const loaded = new Set<number>();
  let last = -1;
  function touch(block: number): void {
    const wanted = [block, block + 1, block + 2].filter((each) => !loaded.has(each));
    if (wanted.length === 0) return;
    const [start, end] = [wanted[0], wanted.at(-1)! + 1].map((each) => Math.min(bytes.length, each * BLOCK_BYTES));
    bytes.set(source.read(start, end - start), start);
    for (const each of wanted) loaded.add(each);
  }
  for (const name of GETTERS) {
    const get = DataView.prototype[name];
    view[name] = (at: number, isLittleEndian?: boolean): number => {
      const block = Math.floor(at / BLOCK_BYTES);
      if (block >= 0 && block !== last) touch((last = block));
      return get.call(view, at, isLittleEndian);
    };
  }
  return view;
}

export async function readTags(source: Source): Promise<ExpandedTags> {
  const { default: library } = await import("exifreader");
  const excludeTags = {
    icc: true,
    mpf: true,
    thumbnail: true,
    makerNotes: true,
    photoshop: true,
    composite: true,
  } as const;
  if (source.startsWith("II+\0") || source.startsWith("MM\0+"))
    throw new Refusal("is a BigTIFF file, whose tags cannot be read. Save it as a plain TIFF");
  const small = withoutPixels(source);
  const view = small ? new DataView(new Uint8Array(small).buffer) : lazyView(source);
  return library.loadView(view, { expanded: true, async: true, excludeTags }).catch((error) => {
    if (error instanceof library.errors.MetadataMissingError) return {} as ExpandedTags;
    throw error;
  });
}
