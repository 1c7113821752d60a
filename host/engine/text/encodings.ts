/** What a file's first bytes say about its encoding. */
import { isUtf8 } from "node:buffer";
import { invalidArgument, quote } from "../../common/errors";
import { chardet, iconv } from "../libraries";

/** UTF-32LE comes before UTF-16LE, whose mark begins its own. */
export const MARKS: Record<string, Buffer> = {
  "utf-8": Buffer.from([0xef, 0xbb, 0xbf]),
  "utf-32le": Buffer.from([0xff, 0xfe, 0, 0]),
  "utf-32be": Buffer.from([0, 0, 0xfe, 0xff]),
  "utf-16le": Buffer.from([0xff, 0xfe]),
  "utf-16be": Buffer.from([0xfe, 0xff]),
};

export const SAMPLE_BYTES = 8192;

/** One spelling for each Unicode encoding, `"auto"`, or a name that iconv-lite knows. */
export function canonicalEncoding(name: string): string {
  const bare = name.toLowerCase().replace(/[^a-z0-9]/g, "");
  const [, bits, order] = /^utf(8(?=(?:sig|bom)?$)|16|32)(le|be)?/.exec(bare.replace(/^ucs2$/, "utf16le")) ?? [];
  if (bits && bare.length <= 7) return `utf-${bits}${order ?? ""}`;
  if (bare === "auto") return bare;
  if (
    name.length < 64 &&
    !/^(hex|base64|__proto__)$/.test(bare) &&
    bare !== "constructor" &&
    iconv().encodingExists(name)
  )
    return name;
  throw invalidArgument(
    `${quote(name)} is not an encoding. Use a name such as "utf-8", "utf-16le" or "windows-1252", or "auto".`,
  );
}

export function markedEncoding(head: Buffer): string | undefined {
  if (head[0] !== 0xef && head[0] !== 0 && head[0] < 0xfe) return undefined;
  return Object.keys(MARKS).find((encoding) => MARKS[encoding].equals(head.subarray(0, MARKS[encoding].length)));
}

/** Whether most units are plain characters, or are in one of the alphabets that have a control character for a high byte. */
function fitsUtf16(sample: Buffer, high: 0 | 1): boolean {
  let [plausible, feeds, wholeFeeds] = [0, 0, 0];
  for (let at = 0; at < sample.length; at += 2) {
    const [upper, lower] = [sample[at + high], sample[at + 1 - high]];
    if (upper === 0 ? lower >= 32 || (lower >= 9 && lower <= 13) : upper <= 0x13 && upper !== 10) plausible++;
    feeds += Number(upper === 10) + Number(lower === 10);
    wholeFeeds += Number(upper === 0 && lower === 10);
  }
  // Chinese and Japanese give nothing away but their line ends.
  return plausible >= 0.35 * sample.length || (wholeFeeds >= 2 && wholeFeeds >= 0.8 * feeds);
}

/** UTF-16 or UTF-32 with no mark, which is often valid UTF-8 as well. Spaces and line ends give it zeros. */
export function unmarkedEncoding(head: Buffer): string | undefined {
  const firstZero = head.indexOf(0);
  if (firstZero < 0 || firstZero >= SAMPLE_BYTES || head.length < 4 || head.length % 2 === 1) return undefined;
  const sample = head.subarray(0, SAMPLE_BYTES);
  const bytes = sample.toString("latin1");
  if (/^(?:[\t-\r -\xff]\0\0\0|.[^\0][\0\x01]\0){2,}$/s.test(bytes)) return "utf-32le";
  if (/^(?:\0\0\0[\t-\r -\xff]|\0[\0\x01][^\0].){2,}$/s.test(bytes)) return "utf-32be";
  return fitsUtf16(sample, 1) ? "utf-16le" : fitsUtf16(sample, 0) ? "utf-16be" : undefined;
}

/** How many bytes at the end belong to a UTF-8 character that the next chunk completes. */
export function unfinishedUtf8(chunk: Buffer): number {
  for (let back = 1; back <= 3 && back <= chunk.length; back++) {
    const byte = chunk[chunk.length - back];
    if ((byte & 0xc0) !== 0x80) return (byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : byte >= 0xc0 ? 2 : 1) > back ? back : 0;
  }
  return 0;
}

/** The offset of the first byte that is not UTF-8, in bytes that have one. */
export function firstInvalidUtf8(chunk: Buffer): number {
  for (let at = 0; ;) {
    const size = chunk[at] < 0x80 ? 1 : [2, 3, 4].find((length) => isUtf8(chunk.subarray(at, at + length)));
    if (!size || at >= chunk.length) return at;
    at += size;
  }
}

const CONTROLS = /[\0-\x06\x0e-\x19]/g;

/** By its first 8 KiB, as git and grep judge. Text in a legacy code page is text. */
export function looksLikeText(head: Buffer): boolean {
  const sample = head.subarray(0, SAMPLE_BYTES);
  const encoding = markedEncoding(head) ?? unmarkedEncoding(head) ?? "utf-8";
  const text = encoding === "utf-8" ? sample.toString("latin1") : iconv().decode(sample, encoding);
  if (text.includes("\0") || (text.match(CONTROLS)?.length ?? 0) > text.length / 10) return false;
  if (encoding !== "utf-8") return sample.length % 2 === 0;
  return /[\t\n\r -~]/.test(text) || isUtf8(sample.subarray(0, sample.length - unfinishedUtf8(sample)));
}

/** UTF-8 with a few stray bytes. In a legacy code page, bytes seldom form UTF-8 characters by chance. */
function isDamagedUtf8(sample: Buffer): boolean {
  const text = sample.toString();
  return (text.match(/[^\0-\x7f\ufffd]/g)?.length ?? 0) >= 2 * (text.match(/\ufffd/g)?.length ?? 1);
}

/** In a Latin script, bytes above 127 are single accents and signs. Other scripts give runs of them, or pairs of signs. */
function looksLatin(sample: Buffer): boolean {
  const bytes = sample.toString("latin1");
  const count = (pattern: RegExp): number => (bytes.match(pattern) ?? []).join("").length;
  return count(/[\x80-\xff]{4,}|[\xa1-\xbf]{2}|[\x81-\x83\x8d\x8f\x90\x9d]./g) < count(/[\x80-\xff]/g) / 3;
}

const LATIN = /^(iso-8859-[129]|windows-125[02478])$/;

/** The likeliest encoding of bytes that are not valid UTF-8, or `undefined` if there is no telling. */
export function guessEncoding(bytes: Buffer): string | undefined {
  const sample = bytes.subarray(0, 8 * SAMPLE_BYTES);
  const unicode = markedEncoding(sample) ?? unmarkedEncoding(sample);
  if (unicode || isDamagedUtf8(sample)) return unicode ?? "utf-8";
  const candidates = chardet()
    .analyse(sample)
    .map(({ name, confidence }) => ({ name: name.toLowerCase().replace(/^iso-8859-1$/, "windows-1252"), confidence }))
    .filter(({ name }) => !/^(utf-8|ascii|utf-32)/.test(name) && name.startsWith("utf-16") === sample.includes(0))
    .filter(
      ({ name }) => iconv().encodingExists(name) && !iconv().decode(sample, name).slice(0, -1).includes("\ufffd"),
    );
  if (sample.includes(0)) return candidates.find(({ confidence }) => confidence >= 50)?.name;
  if (!looksLatin(sample)) {
    const [best, next] = candidates.filter(({ name }) => !LATIN.test(name));
    // On a few words chardet is little better than chance, so only a clear winner counts.
    return best && (best.confidence >= 40 || best.confidence > 3 * (next?.confidence ?? 0)) ? best.name : undefined;
  }
  // A few accents tell little. Western European is the commonest, so it wins unless another is clearly better.
  const western = candidates.find(({ name }) => name === "windows-1252")?.confidence ?? 0;
  return (
    candidates.find(({ name, confidence }) => LATIN.test(name) && confidence > western + 25)?.name ?? "windows-1252"
  );
}
