/** Recordings. MediaInfo knows more kinds of video, and music-metadata more kinds of tag. */
import type { MediaInfo } from "mediainfo.js";
import type { RawMetadata } from "../common/parsing";
import { descriptionOf, hasBoxes } from "./boxes";
import { damaged, type Source } from "./source";
import { isoTime } from "./times";

const CHUNK_BYTES = 1 << 16;

let instance: Promise<MediaInfo> | undefined;

export const forgetMedia = (): void => (instance = undefined);

async function tracksOf(source: Source, small: Buffer | undefined): Promise<Record<string, unknown>[]> {
  const read = (length: number, at: number): Buffer => small?.subarray(at, at + length) ?? source.read(at, length);
  instance ??= import("mediainfo.js").then(({ default: create }) => create({ chunkSize: CHUNK_BYTES }));
  try {
    const { media } = await (await instance).analyzeData(small?.length ?? source.size, read);
    return (media?.track ?? []) as unknown as Record<string, unknown>[];
  } catch (error) {
    forgetMedia();
    throw error;
  }
}

/** From "33.8568°S 70.650°W", or from ISO 6709's "-33.8568-070.6500/". */
function placeOf(text: unknown): Pick<RawMetadata, "latitude" | "longitude"> {
  const [, north, ns, east, ew] =
    /^([\d.]+)°([NS]) ([\d.]+)°([EW])/.exec(String(text)) ?? /^([+-][\d.]+)()([+-][\d.]+)/.exec(String(text)) ?? [];
  return north
    ? { latitude: Number(north) * (ns === "S" ? -1 : 1), longitude: Number(east) * (ew === "W" ? -1 : 1) }
    : {};
}

export async function videoMetadata(source: Source): Promise<RawMetadata> {
  const small = hasBoxes(source) ? descriptionOf(source) : undefined;
  const tracks = await tracksOf(source, small);
  // A film in fragments states only the length of its first.
  const seconds = small?.includes("mvex") ? undefined : tracks.map(({ Duration }) => Duration).find(Boolean);
  const [general, video, audio] = ["General", "Video", "Audio"].map((type) =>
    tracks.find((it) => it["@type"] === type),
  );
  if (!general || !(video ?? audio)) throw damaged("a recording");
  const tags = { ...(general.extra as object), ...general } as Record<string, string | undefined>;
  const recorded = /\d:\d/.test(tags.Recorded_Date ?? "") ? isoTime(tags.Recorded_Date) : undefined;
  const takenAt = video && (recorded ?? isoTime(tags.Encoded_Date));
  return {
    // A camera with no clock writes 0, which counts from 1904 or from 1970.
    takenAt: /^19(04|70)-01-01T00:00:00/.test(takenAt ?? "") ? undefined : takenAt,
    make:
      tags.Encoded_Hardware_CompanyName ?? tags.com_apple_quicktime_make ?? tags.com_android_manufacturer ?? tags.Make,
    model: tags.Encoded_Hardware_Name ?? tags.Encoded_Hardware_Model ?? tags.com_android_model ?? tags.Model,
    width: video?.Width as number | undefined,
    height: video?.Height as number | undefined,
    ...placeOf(tags.Recorded_Location ?? tags.xyz ?? tags.location),
    durationMs: Math.round(1000 * Number(seconds)) || undefined,
    title: tags.Title ?? tags.Track,
    artist: tags.Performer ?? tags.Album_Performer,
    album: tags.Album,
    track: Number.parseInt(tags.Track_Position ?? ""),
  };
}

export async function audioMetadata(source: Source): Promise<RawMetadata> {
  const { parseBlob } = await import("music-metadata");
  const { common, format } = await parseBlob(source.asBlob(), { skipCovers: true });
  // Where no header has the length, this library would read the whole file for it. MediaInfo samples.
  const durationMs = format.duration ? Math.round(1000 * format.duration) : (await videoMetadata(source)).durationMs;
  const { title, artists = [], album, track } = common;
  // The library splits at each slash, as ID3v2.3 once asked, which makes two artists of AC/DC.
  const isSplit = artists.length > 1 && format.tagTypes.some((type) => /^ID3v2\.[23]$/.test(type));
  const artist = isSplit
    ? artists.filter((name, i) => i === 0 || !name.includes("/")).join("/")
    : (common.artist ?? common.albumartist);
  return { durationMs, title, artist, album, track: track.no ?? undefined };
}
