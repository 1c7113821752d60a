/**
 * A runner's parser thread. Libraries that read hostile files run here: they may be asynchronous while the runner waits,
 * and the runner can end them when they take too long or too much. Each is loaded by the first file that needs it.
 */
import { workerData, type MessagePort } from "node:worker_threads";
import { LOADED, type FromParser, type Requests, type Shared, type ToParser } from "../common/parsing";
import { membersOf } from "./archives";
import { parseToml, parseYaml } from "./data";
import { htmlText } from "./html";
import { imageMetadata } from "./images";
import { audioMetadata, forgetMedia, videoMetadata } from "./media";
import { officeMetadata, officeText } from "./office";
import { forgetPdfs, isPdf, pdfMetadata, pdfText } from "./pdf";
import { Refusal, Source } from "./source";
import { forgetStreams, nextPiece } from "./streams";
import { setValue } from "./values";

const { port, shared } = workerData as { port: MessagePort; shared: Shared };

async function mimeType(source: Source): Promise<string> {
  if (isPdf(source)) return "application/pdf";
  const { fileTypeFromBlob } = await import("file-type");
  // A file that ends within its own header is of no type.
  const found = await fileTypeFromBlob(source.asBlob()).catch(() => undefined);
  return found?.mime.split(";")[0] ?? "application/octet-stream";
}

const HANDLERS: { [Kind in keyof Requests]: (source: Source, given: Requests[Kind][0]) => Promise<Requests[Kind][1]> } =
  {
    mimeType,
    async metadata(source) {
      if (source.startsWith("\xff\xd8\xff")) return imageMetadata(source);
      const type = await mimeType(source);
      if (type === "application/pdf") return pdfMetadata(source);
      if (/^image\/(a?png|webp|hei[cf].*|avif|tiff|gif|x-(adobe-dng|canon-cr2|nikon-nef|sony-arw))$/.test(type))
        return imageMetadata(source);
      if (type.startsWith("video/")) return videoMetadata(source);
      if (type.startsWith("audio/") || source.startsWith("ID3")) return audioMetadata(source);
      return /officedocument|opendocument/.test(type) ? officeMetadata(source) : {};
    },
    async text(source, most) {
      if (isPdf(source)) return pdfText(source, most);
      const text = source.startsWith("PK") ? await officeText(source, most) : undefined;
      if (text !== undefined) return text;
      const type = await mimeType(source);
      throw new Refusal(
        type === "application/x-cfb"
          ? "is an Office file that is locked with a password, or in the old binary format. Save it without one, as DOCX, XLSX or PPTX"
          : `is of the type ${type}, which has no text to extract. The types are PDF, DOCX, XLSX, PPTX, ODT, HTML and plain text: choose files with filterMime`,
      );
    },
    html: (_source, text) => htmlText(text),
    yaml: (_source, text) => parseYaml(text),
    toml: (_source, text) => parseToml(text),
    setValue: (_source, given) => setValue(...given),
    members: membersOf,
    piece: nextPiece,
  };

function failureOf(error: unknown): FromParser {
  const { code, syscall, message = String(error), stack = message } = Object(error) as NodeJS.ErrnoException;
  if (error instanceof Refusal) return { type: "refused", problem: message };
  // The thread reads no file but its own libraries, so these say nothing about the file that is being parsed.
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
  if (request.kind === "forget") return (forgetPdfs(), forgetMedia(), forgetStreams());
  const source = (current = new Source(request.size, shared, (message) => port.postMessage(message)));
  HANDLERS[request.kind](source, request.argument as never).then(
    (value) => finish(source, { type: "done", value }),
    (error) => finish(source, failureOf(error)),
  );
});
