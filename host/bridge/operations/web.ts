/** What the web platform's globals need from the host. */
import { createHash } from "node:crypto";
import { LATE_PARTS, SUBTLE_METHODS, URL_PARTS } from "../../../guest-api/protocol";
import { FluentboxError, hasCode, invalidArgument, quote } from "../../common/api/errors";
import { parse } from "../../engine/contents/thread";
import { iconv } from "../../engine/libraries";
import { ALPHABETS, bytesOfDigits, digitsOfBytes, ENDINGS } from "../../engine/text/digits";
import { EngineObject } from "../../engine/values/object";
import { heap } from "../../meters/heap";
import { bytes, check, count, flag, listOf, oneOf, optional, text } from "../checks";
import { functions, members } from "../operation";

const MOST_RANDOM_BYTES = 65536;
const MOST_SUBTLE_TEXT = 65536;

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

/** The most that one character of a URL becomes: three bytes, each escaped, and held in several parts. */
const URL_GROWTH = 40;

/** The parts of the URL that `make` builds from `texts`, or `undefined` if that is not a valid URL. */
function partsOf(texts: (string | undefined)[], make: () => URL): string[] | undefined {
  heap.reserve(URL_GROWTH * texts.reduce((total, each = "") => total + each.length, 0));
  try {
    const url = make();
    return URL_PARTS.map((part) => url[part]);
  } catch (error) {
    if (hasCode(error, "ERR_INVALID_URL")) return undefined;
    throw error;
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
    digest: define("nothing", { bytes, algorithm: oneOf(["SHA-1", "SHA-256", "SHA-384", "SHA-512"]) }, (args) =>
      createHash(args.algorithm.replace("-", "")).update(args.bytes).digest(),
    ),
    subtle: define("nothing", { method: oneOf(SUBTLE_METHODS), json: text, buffers: listOf(bytes) }, (call) => {
      if (call.json.length > MOST_SUBTLE_TEXT)
        throw invalidArgument(
          `crypto.subtle.${call.method}: the keys and settings are too long. Use a key of up to 32 KiB.`,
        );
      // The thread gets a copy, and its answer is about as large again.
      heap.reserve(3 * call.buffers.reduce((total, { length }) => total + length, call.json.length));
      return parse("subtle", `crypto.subtle.${call.method}`, call);
    }),
    codeOf: define("nothing", { part: oneOf(LATE_PARTS) }, ({ part }, services) => services.lateParts[part]),
    digitsOfBytes: define("nothing", { bytes, alphabet: oneOf(ALPHABETS), isPadded: flag }, (args) => {
      heap.reserve(2 * args.bytes.length);
      return digitsOfBytes(args.bytes, args.alphabet, args.isPadded);
    }),
    bytesOfDigits: define(
      "nothing",
      { text, alphabet: oneOf(ALPHABETS), ending: oneOf(ENDINGS), most: optional(count) },
      (args) => {
        heap.reserve(2 * args.text.length);
        return bytesOfDigits(args.text, args.alphabet, args.ending, args.most);
      },
    ),
    parseUrl: define("nothing", { text, base: optional(text) }, (args) =>
      partsOf([args.text, args.base], () => new URL(args.text, args.base)),
    ),
    editUrl: define(
      "nothing",
      { href: text, value: text, part: oneOf(URL_PARTS.filter((part) => part !== "origin")) },
      ({ href, part, value }) => partsOf([href, value], () => Object.assign(new URL(href), { [part]: value })),
    ),
    parseQuery: define("nothing", { text }, (args) => {
      heap.reserve(URL_GROWTH * args.text.length);
      return [...new URLSearchParams(args.text)];
    }),
    encodeText: define("nothing", { text }, (args) => {
      heap.reserve(Buffer.byteLength(args.text));
      return Buffer.from(args.text);
    }),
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
