/** The encoding of bytes that are not UTF-8: by what they declare, or else by a guess that is good enough to act on. */
import { heap } from "../../meters/heap";
import { jschardet } from "../libraries";
import { decoderFor, isKnownEncoding, markedEncoding, SAMPLE_BYTES, unmarkedEncoding } from "./encodings";

const MOST_SAMPLED = 8 * SAMPLE_BYTES;

/** jschardet's own threshold, which its `detect` leaves to the caller. */
const LEAST_CONFIDENCE = 0.2;

const DECLARATIONS = [
  /^\s*<\?xml[^>]*?\sencoding\s*=\s*["']([\w.:-]+)/,
  /<meta\s[^>]*?charset\s*=\s*["']?\s*([\w.:-]+)/i,
  /^@charset "([\w.:-]+)"/,
  // Python's, Ruby's and Emacs's coding line, and Vim's modeline.
  /^(?:.*\r?\n)?\W*.*?coding[:=][ \t]*([\w.-]+)/,
];

/** The decoded text, if all of it decodes. The sample may end in the middle of a character. */
function strictly(sample: Buffer, encoding: string): string | undefined {
  if (!isKnownEncoding(encoding)) return undefined;
  const text = decoderFor(encoding).write(sample);
  return /[\ufffd\x80-\x9f]/.test(text) ? undefined : text;
}

/** Text that is said to be Latin-1 nearly always has Windows's quotes and dashes too, as browsers know. */
const widened = (name: string): string =>
  name
    .toLowerCase()
    .replace(/^(iso[-_]?8859[-_]?1|latin[-_]?1|(us-)?ascii)$/, "windows-1252")
    .replace(/^x-/, "")
    .replace("maclatin2", "maccenteuro");

function declaredEncoding(head: Buffer, sample: Buffer): string | undefined {
  const start = head.toString("latin1", 0, 4096);
  const names = DECLARATIONS.flatMap((pattern) => pattern.exec(start)?.[1] ?? []).map(widened);
  // The declaration could not have been read if it were true of UTF-16.
  return names.find((name) => !/^(utf|ucs|unicode)/.test(name) && strictly(sample, name) !== undefined);
}

/** Recognises the encodings that use only ASCII's bytes, and shift to other characters by escapes. */
export function escapedEncoding(head: Buffer): string | undefined {
  const bytes = head.includes(0x1b) || head.includes("~{") ? head.toString("latin1") : "";
  if (/\x1b\$(\(?[@B]|\([DOPQ])[!-~]{2}/.test(bytes)) return "iso-2022-jp";
  if (/\x1b\$\)[ACG]/.test(bytes)) return bytes.includes("\x1b$)C") ? "iso-2022-kr" : "iso-2022-cn";
  return /~\{(?:[!-w][!-}]){4,}~\}/.test(bytes) ? "hz-gb-2312" : undefined;
}

/** UTF-8 with a few stray bytes. In a legacy code page, bytes seldom form UTF-8 characters by chance. */
function isDamagedUtf8(sample: Buffer): boolean {
  const text = sample.toString();
  return (text.match(/[^\0-\x7f\ufffd]/g)?.length ?? 0) >= 2 * (text.match(/\ufffd/g)?.length ?? 1);
}

/** The detector's answer, if it is sure of it. No detector can tell the Latin code pages apart in a few words, or in most tables. */
function guessEncoding(sample: Buffer): string | undefined {
  const { encoding, confidence } = heap.exempt(() => jschardet().detect(sample));
  const name = encoding && confidence >= LEAST_CONFIDENCE ? widened(encoding) : undefined;
  return name !== undefined && strictly(sample, name) !== undefined ? name : undefined;
}

/** What the `start` of a file declares, if `bytes` decode so; or else a guess. It is `undefined` if that is in doubt. */
export function likeliestEncoding(start: Buffer, bytes: Buffer): string | undefined {
  const sample = bytes.subarray(0, MOST_SAMPLED);
  const known = declaredEncoding(start, sample) ?? markedEncoding(sample) ?? unmarkedEncoding(sample);
  if (known) return known;
  return isDamagedUtf8(sample) ? "utf-8" : guessEncoding(sample);
}
