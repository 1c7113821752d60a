/**
 * A runner's parser thread. Libraries that read hostile files run here: they may be asynchronous while the runner waits,
 * and the runner can end them when they take too long or too much. Each is loaded by the first file that needs it.
 */
import { workerData, type MessagePort } from "node:worker_threads";
import {
  LOADED,
  OFFICE_TYPE,
  type FromParser,
  type Requests,
  type Shared,
  type ToParser,
} from "../common/protocol/parsing";
import { legacyNamesOf, membersOf } from "./archives";
import { audioMetadata } from "./audio";
import { htmlText } from "./html";
import { imageMetadata, rawPhotoMetadata } from "./images";
import { forgetMedia, videoMetadata } from "./media";
import { mimeType } from "./mime-type";
import { officeMetadata, officeSheetNames, officeText } from "./office";
import { forgetPdfs, pdfMetadata, pdfText } from "./pdf";
import { rawPartsOf } from "./raw-photos";
import { setValue } from "./set-value";
import { Refusal, Source } from "./source";
import { forgetStreams, nextPiece } from "./streams";
import { callSubtle, forgetKeys } from "./subtle";
import { parseToml, parseYaml } from "./yaml-toml";

const { port, shared } = workerData as { port: MessagePort; shared: Shared };

const HANDLERS: { [Kind in keyof Requests]: (source: Source, given: Requests[Kind][0]) => Promise<Requests[Kind][1]> } =
  {
    mimeType,
    async metadata(source) {
      if (source.startsWith("\xff\xd8\xff")) return imageMetadata(source);
      const raw = rawPartsOf(source);
      if (raw) return rawPhotoMetadata(raw);
      const type = await mimeType(source);
      if (type === "application/pdf") return pdfMetadata(source);
      if (/^image\/(a?png|webp|hei[cf].*|avif|tiff|gif|x-(adobe-dng|canon-cr2|nikon-nef|sony-arw))$/.test(type))
        return imageMetadata(source);
      if (type === "video/x-ms-asf") {
        // MediaInfo garbles the accents in its tags.
        const { title, artist, albumArtist, album } = await audioMetadata(source);
        return { ...(await videoMetadata(source)), title, artist, albumArtist, album };
      }
      if (type.startsWith("video/")) return videoMetadata(source);
      if (type.startsWith("audio/") || source.startsWith("ID3")) return audioMetadata(source);
      return OFFICE_TYPE.test(type) ? officeMetadata(source) : {};
    },
    async text(source, most) {
      if ((await mimeType(source)) === "application/pdf") return pdfText(source, most);
      const text = await officeText(source, most);
      if (text) return text;
      throw new Refusal(
        `is of the type ${await mimeType(source)}, which has no text to extract. The types are PDF, office files, HTML, plain text and gzipped text: choose files with filterMime`,
      );
    },
    sheetNames: officeSheetNames,
    html: (_source, text) => htmlText(text),
    yaml: (_source, text) => parseYaml(text),
    toml: (_source, text) => parseToml(text),
    setValue: (_source, given) => setValue(...given),
    subtle: (_source, call) => callSubtle(call),
    members: membersOf,
    legacyNames: legacyNamesOf,
    piece: nextPiece,
  };

function failureOf(error: unknown): FromParser {
  const { code, syscall, message = String(error), stack = message } = Object(error) as NodeJS.ErrnoException;
  if (error instanceof Refusal) return { type: "refused", problem: message, code: error.code };
  // The thread opens no file but its own libraries, so such an error is no fault of the file that is being parsed.
  if (syscall || /MODULE|ENOENT|ACCESS_DENIED/.test(String(code)) || /could not allocate memory/.test(message))
    return { type: "broken", detail: stack };
  return {
    type: "refused",
    problem: `is damaged or cut short (${String(message).slice(0, 200)}). Get a whole copy of it`,
  };
}

let current: Source | undefined;

function finish(source: Source | undefined, message: FromParser): void {
  source?.tell(message);
  source?.pause();
}

process.on("uncaughtException", (error) => finish(current, failureOf(error)));

Atomics.store(shared.flags, LOADED, 1);

port.on("message", (request: ToParser) => {
  if (request.kind === "forget") {
    forgetPdfs();
    forgetMedia();
    forgetKeys();
    return forgetStreams();
  }
  current = new Source(request.size, shared, (message) => port.postMessage(message));
  const source = current;
  HANDLERS[request.kind](source, request.argument as never).then(
    (value) => finish(source, { type: "done", value }),
    (error) => finish(source, failureOf(error)),
  );
});
