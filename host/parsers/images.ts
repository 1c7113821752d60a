import type { ExpandedTags } from "exifreader";
import type { RawMetadata } from "../common/parsing";
import { withoutPixels } from "./chunks";
import { damaged, Refusal, type Source } from "./source";
import { isoTime } from "./times";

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

/** The library knows the size only of a WebP file that has an extended header. */
function plainWebpSize(head: Buffer): [number?, number?] {
  const format = head.length < 30 ? "" : head.toString("latin1", 8, 16);
  if (format === "WEBPVP8 ") return [head.readUInt16LE(26) & 0x3fff, head.readUInt16LE(28) & 0x3fff];
  const bits = format === "WEBPVP8L" ? head.readUInt32LE(21) : undefined;
  return bits === undefined ? [] : [(bits & 0x3fff) + 1, ((bits >> 14) & 0x3fff) + 1];
}

function sizeOf({ file, pngFile, riff, gif, exif }: ExpandedTags): [number?, number?] {
  const frame = [file, pngFile, gif].find((group) => group?.["Image Width"]);
  if (frame) return [frame["Image Width"]?.value, frame["Image Height"]?.value];
  if (riff?.ImageWidth) return [riff.ImageWidth.value, riff.ImageHeight?.value];
  return [exif?.ImageWidth?.value, exif?.ImageLength?.value];
}

function takenAt({ exif = {}, xmp }: ExpandedTags): string | undefined {
  const fromExif = (time?: { description: string }, offset?: { description: string }): string | undefined =>
    time && isoTime(time.description.trim() + (offset?.description ?? ""));
  return (
    fromExif(exif.DateTimeOriginal, exif.OffsetTimeOriginal) ??
    isoTime(xmp?.DateTimeOriginal?.description) ??
    fromExif(exif.DateTimeDigitized, exif.OffsetTimeDigitized) ??
    isoTime(xmp?.DateCreated?.description) ??
    isoTime(xmp?.CreateDate?.description)
  );
}

/** From "33.8568S". */
const degrees = (text = ""): number => Number.parseFloat(text) * (/[SW]$/.test(text) ? -1 : 1);

export async function imageMetadata(source: Source): Promise<RawMetadata> {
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
  const tags = await library.loadView(view, { expanded: true, async: true, excludeTags }).catch((error) => {
    if (error instanceof library.errors.MetadataMissingError) return {} as ExpandedTags;
    throw error;
  });
  const [size, taken] = [sizeOf(tags), takenAt(tags)];
  const [width, height] = size[0] ? size : plainWebpSize(source.read(0, 30));
  const { exif, xmp, gps } = tags;
  // Every picture says its size before its pixels. But tags that are whole are good without either.
  if (!width && !taken && !exif?.Model && !exif?.Make && !exif?.Orientation) throw damaged("a picture");
  return {
    takenAt: taken,
    make: (exif?.Make ?? xmp?.Make)?.description,
    model: (exif?.Model ?? xmp?.Model)?.description,
    width,
    height,
    latitude: gps?.Latitude ?? degrees(xmp?.GPSLatitude?.description),
    longitude: gps?.Longitude ?? degrees(xmp?.GPSLongitude?.description),
    title: xmp?.title?.description,
    artist: (exif?.Artist ?? xmp?.creator)?.description,
  };
}
