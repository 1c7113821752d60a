/** What the web platform's globals need from the host. */
import { FluentboxError, hasCode, invalidArgument, quote } from "../../common/errors";
import { heap } from "../../engine/heap";
import { iconv } from "../../engine/libraries";
import { EngineObject } from "../../engine/values/object";
import { bytes, check, count, flag, text } from "../checks";
import { functions, members } from "../operation";

const MOST_RANDOM_BYTES = 65536;

class Decoder extends EngineObject {
  readonly kind = "Opaque";

  constructor(readonly native: TextDecoder) {
    super();
  }
}

const stringLike = check("a string", (value) =>
  typeof value === "object" && value !== null ? undefined : String(value),
);

function convertBase64(convert: (data: string) => string, data: string, problem: string): string {
  heap.reserve(data.length * 2);
  try {
    return convert(data);
  } catch {
    throw new FluentboxError("INVALID_ARGUMENT", problem, "InvalidCharacterError");
  }
}

export const webOperations = [
  ...functions("global", (define) => ({
    atob: define("nothing", { data: stringLike }, ({ data }) =>
      convertBase64(atob, data, "atob: the string is not valid base64."),
    ),
    btoa: define("nothing", { data: stringLike }, ({ data }) => {
      return convertBase64(
        btoa,
        data,
        "btoa: the string has characters above U+00FF. Encode it with a TextEncoder first.",
      );
    }),
  })),

  ...functions("crypto", (define) => ({
    randomUUID: define("nothing", {}, () => crypto.randomUUID()),
  })),

  ...functions("internal", (define) => ({
    randomBytes: define("nothing", { length: count }, ({ length }) => {
      if (length > MOST_RANDOM_BYTES)
        throw invalidArgument(`crypto.getRandomValues fills at most ${MOST_RANDOM_BYTES} bytes at a time.`);
      return crypto.getRandomValues(new Uint8Array(length));
    }),
    encodeText: define(
      "nothing",
      { text },
      (args) => (heap.reserve(Buffer.byteLength(args.text)), Buffer.from(args.text)),
    ),
    newDecoder: define("nothing", { label: text, fatal: flag, ignoreBOM: flag }, ({ label, fatal, ignoreBOM }) => {
      // A converter lives outside the heap, so it is charged for at more than its size there.
      heap.reserve(4096);
      try {
        return new Decoder(new TextDecoder(label, { fatal, ignoreBOM }));
      } catch (error) {
        if (!hasCode(error, "ERR_ENCODING_NOT_SUPPORTED")) throw error;
        throw new FluentboxError(
          "INVALID_ARGUMENT",
          `TextDecoder: ${quote(label)} is not an encoding. Use a name such as "utf-8".`,
          "RangeError",
        );
      }
    }),
  })),

  ...members(
    "Opaque",
    Decoder,
    ({ method }) => ({
      decoderEncoding: method("nothing", {}, ({ native }) => native.encoding),
      decodeText: method("nothing", { bytes, stream: flag }, ({ native }, args) => {
        heap.reserve(args.bytes.length * 2);
        // Node 20 takes this one for Latin-1. The web maps its five unassigned bytes to themselves.
        if (native.encoding === "windows-1252")
          return iconv()
            .decode(args.bytes, "cp1252")
            .replace(/\ufffd/g, (_, at) => String.fromCharCode(args.bytes[at]));
        try {
          return native.decode(args.bytes, { stream: args.stream });
        } catch (error) {
          if (!hasCode(error, "ERR_ENCODING_INVALID_ENCODED_DATA")) throw error;
          throw new FluentboxError(
            "DECODE_ERROR",
            `TextDecoder: the bytes are not valid ${native.encoding}.`,
            "TypeError",
          );
        }
      }),
    }),
    "internal",
  ),
];
