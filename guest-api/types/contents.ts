/** What a file says about itself. It has only the fields that the file has. */
export interface Metadata {
  /** When a photo or a video was taken. A time with no offset is in the policy's zone. */
  takenAt?: Date;
  /** How far the local time was ahead of UTC where it was taken, if the file says. */
  utcOffsetMinutes?: number;
  /** The camera's maker. */
  make?: string;
  /** The camera's model. */
  model?: string;
  /** In pixels, as stored, before any rotation. */
  width?: number;
  /** In pixels, as stored, before any rotation. */
  height?: number;
  /** In degrees. South is negative. */
  latitude?: number;
  /** In degrees. West is negative. */
  longitude?: number;
  /** The length of a recording. */
  durationMs?: number;
  /** Of a recording, a picture or a document. */
  title?: string;
  /** Of a recording or a picture. Several are joined by `"; "`. */
  artist?: string;
  /** Of the whole album, such as `"Various Artists"`. */
  albumArtist?: string;
  /** Of a recording. */
  album?: string;
  /** The number of its disc in the album. */
  disc?: number;
  /** Its number on the album. */
  track?: number;
  /** Of a document. */
  author?: string;
  /** Of a PDF. */
  pageCount?: number;
}

/** One member of an archive. */
export interface ArchiveEntry {
  /** As the archive has it, without `./` at its start or `/` at its end. */
  path: string;
  /** `"other"` is a pipe or a device. */
  kind: "file" | "dir" | "symlink" | "other";
  /** The size that a file has once it is unpacked. */
  byteCount: number;
}

/** How to read an archive. */
export interface ArchiveOptions {
  /** The encoding of names that are not UTF-8, such as `"cp932"`. In a ZIP archive it is detected, unless that is in doubt. */
  encoding?: string;
}

/** How to read a sheet. */
export interface SheetOptions {
  /** With `false`, every row is an array, the first one too. With `true`, the first row is the header, whatever it looks like. */
  header?: boolean;
  /** How many lines come before the table. By default, titles are found and passed over. */
  skipLines?: number;
  /** How many lines come after the table, such as a total. Blank lines at the very end, and a sheet's blank rows, do not count. */
  skipLastLines?: number;
}

/** How to read a table. */
export interface CsvOptions extends SheetOptions {
  /** Default: what a `sep=` line says, or whichever of comma, semicolon, tab and `|` fits. */
  delimiter?: string;
}

/** How to read JSON. */
export interface JsonOptions {
  /** An integer that is too large for a number is a BigInt. `false` rounds it instead. */
  bigInt?: boolean;
}
