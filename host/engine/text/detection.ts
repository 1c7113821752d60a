/** The encoding of bytes that are not UTF-8: by what they declare, or else by a guess that is good enough to act on. */
import { heap } from "../../meters/heap";
import { chardet, jschardet } from "../libraries";
import { chosenLocale } from "../locale";
import { codePagesOf, EASTERN_ALPHABETS, isOneLanguage, LATIN_CODE_PAGES } from "./alphabets";
import { decoderFor, isKnownEncoding, markedEncoding, SAMPLE_BYTES, unmarkedEncoding } from "./encodings";

const MOST_SAMPLED = 8 * SAMPLE_BYTES;

/** Below this confidence the detector is little better than chance. */
const WEAKEST = 0.08;
/** A second reading that scores this much of the first is a doubt. */
const CLOSEST = 0.992;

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

/** In a Latin script, bytes above 127 are single accents and signs. Other scripts give runs of them, or pairs of signs. */
function looksLatin(sample: Buffer): boolean {
  const bytes = sample.toString("latin1");
  const count = (pattern: RegExp): number => (bytes.match(pattern) ?? []).join("").length;
  return count(/[\x80-\xff]{4,}|[\xa1-\xbf]{2}|[\x81-\x83\x8d\x8f\x90\x9d]./g) < count(/[\x80-\xff]/g) / 3;
}

/** What no language writes: a sign, another script or a capital in the middle of a word of small Latin letters. */
const MISPLACED =
  /(?<=\p{Ll})(?:[¹¾¼¦¨¯±¶¸¿¡¤¥¢§¬ˇ˛˘˙˝‡†‰\u2190-\u25ff]|[³©®µ»«º¼½](?=\p{Ll})|(?![A-Z])\p{Lu})|¤|[¼½](?=\p{Ll}{3})|[¶¦¨¯¸](?=\p{L})|[¹¾¼³¬ˇ˛˘˙˝\u2190-\u25ff](?=\p{Ll})|(?<=[a-z])[^\P{L}\p{Script=Latin}\p{Script=Common}\p{scx=Han}\p{scx=Kana}\p{scx=Hira}\p{scx=Hang}](?=[a-z])/gu;

/** The share of the characters beyond ASCII that do not belong where they are. */
function oddnessOf(text: string, language: string | null): number {
  const beyond = text.toLowerCase().match(/[^\0-\x7f]/g) ?? [];
  const alphabet = EASTERN_ALPHABETS[language ?? ""];
  const foreign = alphabet
    ? beyond.filter((character) => /\p{L}/u.test(character) && !alphabet.includes(character))
    : [];
  return ((text.match(MISPLACED)?.length ?? 0) + foreign.length) / (beyond.length || 1);
}

/** Of the encodings that the detector knows, those in which files are really found. */
const COMMON =
  /^(windows-(125[0-7]|874)|iso-?8859-[1256789]|cp(874|932|949|1257)|tis-620|koi8-[ru]|ibm866|shift_jis.*|euc-.*|gb.*|big5.*|utf-16.*)$/;

interface Reading {
  name: string;
  text: string;
  /** The detector's own figure, from which the score is made. */
  confidence: number;
  score: number;
}

/** The different texts that the bytes could be, likeliest first. */
function readingsOf(sample: Buffer): Reading[] {
  const readings: Reading[] = [];
  for (const { encoding, confidence, language } of heap
    .exempt(() => jschardet().detectAll(sample, { minimumThreshold: 0 }))
    .slice(0, 24)) {
    const name = widened(encoding ?? "utf-8");
    const text =
      name.startsWith("utf-16") === sample.includes(0) && name !== "utf-8" ? strictly(sample, name) : undefined;
    if (text === undefined) continue;
    const oddness = oddnessOf(text, language);
    const score = confidence * (COMMON.test(name) ? 1 : 0.99) * Math.max(0, 1 - Math.sqrt(oddness));
    // A few accents tell little, and Western European is by far the commonest.
    readings.push({ name, text, confidence, score: score + (name === "windows-1252" && oddness === 0 ? 0.012 : 0) });
  }
  readings.sort((a, b) => b.score - a.score);
  return readings.filter(({ text }, index) => readings.findIndex((other) => other.text === text) === index);
}

/** How likely each text is that the bytes could be. */
export const confidencesOf = (sample: Buffer): Map<string, number> =>
  new Map(readingsOf(sample).map(({ text, score }) => [text, score]));

/** For a line or two of Chinese, Japanese or Korean, ICU's lists of common characters do better. */
function shortCjk(sample: Buffer): string | undefined {
  const [best, next] = chardet()
    .analyse(sample)
    .filter(({ name }) => /^(shift_jis|euc-|gb|big5)/i.test(name));
  const name = best?.confidence >= 40 && best.confidence > (next?.confidence ?? 0) ? best.name.toLowerCase() : "";
  return name && strictly(sample, name) !== undefined ? name : undefined;
}

export interface Guess {
  /** `undefined` if no encoding fits the bytes. */
  likeliest?: string;
  /** Another encoding that is about as likely, and in which the text would read differently. */
  rival?: string;
}

/** How far the detector must put another code page ahead of the Western one, which is by far the commonest. */
const LEAST_LEAD = 1.1;

/**
 * A table has few words among its figures, and the detector's statistics fail on it. So each code page is asked whether the
 * text is then in one language's alphabet, and the detector is shown only the words.
 */
function guessLatin(sample: Buffer): Guess {
  const western = strictly(sample, "windows-1252");
  // A word with no plain letter in it is in some other script.
  const isWestern =
    western !== undefined && !western.match(MISPLACED) && !/(?<!\p{L})[À-ÿ]{2,}(?!\p{L})/u.test(western);
  const others = LATIN_CODE_PAGES.flatMap((name) => {
    const text = strictly(sample, name);
    return text !== undefined && text !== western && !text.match(MISPLACED) && isOneLanguage(text, name)
      ? { name, text }
      : [];
  }).filter(({ text }, index, all) => all.findIndex((other) => other.text === text) === index);
  const preferred = codePagesOf(chosenLocale());
  const local = others.find(({ name }) => preferred.includes(name));
  if (others.length === 0 || (isWestern && preferred.includes("windows-1252")))
    return isWestern ? { likeliest: "windows-1252" } : {};
  if (local) return { likeliest: local.name };

  const words = Buffer.from([...new Set(sample.toString("latin1").match(/[a-z\x80-\xff]+/gi))].join(" "), "latin1");
  const confidences = new Map(readingsOf(words).map(({ text, confidence }) => [text, confidence]));
  const confidenceIn = (name: string): number => confidences.get(strictly(words, name) ?? "") ?? 0;
  const [best, next] = others.map(({ name }) => name).sort((a, b) => confidenceIn(b) - confidenceIn(a));
  if (isWestern && confidenceIn(best) <= LEAST_LEAD * confidenceIn("windows-1252"))
    return { likeliest: "windows-1252" };
  if (isWestern && isOneLanguage(western, "windows-1252")) return { likeliest: best, rival: "windows-1252" };
  if (confidenceIn(best) === 0) return {};
  return { likeliest: best, rival: next && confidenceIn(next) * LEAST_LEAD > confidenceIn(best) ? next : undefined };
}

function guessEncoding(bytes: Buffer): Guess {
  const sample = bytes.subarray(0, MOST_SAMPLED);
  const unicode = markedEncoding(sample) ?? unmarkedEncoding(sample);
  if (unicode || isDamagedUtf8(sample)) return { likeliest: unicode ?? "utf-8" };
  const [best, next] = readingsOf(sample);
  if (!best || best.score < WEAKEST) {
    if (!looksLatin(sample)) return { likeliest: shortCjk(sample) };
    return sample.includes(0) ? {} : guessLatin(sample);
  }
  if (!next || next.score <= best.score * CLOSEST) return { likeliest: best.name };
  const local = [best, next].find(({ name }) => codePagesOf(chosenLocale()).includes(name));
  return local ? { likeliest: local.name } : { likeliest: best.name, rival: next.name };
}

/** What the `start` of a file declares, if `sample` decodes so; or else a guess. */
export function likeliestEncoding(start: Buffer, sample: Buffer): Guess {
  const declared = declaredEncoding(start, sample);
  return declared ? { likeliest: declared } : guessEncoding(sample);
}
