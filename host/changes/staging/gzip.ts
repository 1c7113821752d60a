/** `gzipTo` and `gunzipTo`. As with the gzip command, a new file gets its source's permissions and time. One that is overwritten keeps its own permissions. */
import { forNewContents } from "../../disk/metadata";
import { Content } from "../../disk/view/content";
import { streamOf } from "../../engine/contents/thread";
import type { Entry } from "../../engine/fs/entry";
import type { OnConflict } from "./destination";
import type { Staging } from "./staging";
import { writeStreamed } from "./writes";

/** The name that the gzip command would give. */
export const gzipName = (kind: "gzip" | "gunzip", name: string): string =>
  kind === "gzip" ? `${name}.gz` : name.replace(/(?<=.)\.tgz$/i, ".tar").replace(/(?<=.)\.gz$/i, "");

export function transcode(
  staging: Staging,
  kind: "gzip" | "gunzip",
  file: Entry,
  path: string,
  onConflict: OnConflict,
): Entry {
  const content = new Content(file);
  const like = staging.metadataOf(file.place, staging.view.lookUp(file.place)!);
  if (file.mount!.access === "write") staging.relyOn(file, "contents");
  return writeStreamed(staging, path, onConflict, {
    made: { like: like && forNewContents(like), isCopy: true, keepsTime: true },
    mtimeMs: Math.round(content.stats.mtimeMs),
    fill(write) {
      const next = streamOf(kind, content, undefined);
      for (let piece = next(); piece; piece = next()) write(piece);
    },
  });
}
