import { invalidArgument, quote } from "../common/api/errors";
import { DAY_MS } from "../common/system/clock";
import { askIcu, chosenLocale } from "./locale";

const MONTHS = "January February March April May June July August September October November December".split(" ");
const DAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");
const TOKEN = /\[([^[\]]*)\]|YYYY|YY|M{1,4}|DD?|dddd?|HH?|hh?|mm?|ss?|SSS|A|Z/g;

/** The calendar repeats after this long. It takes a year past those, 0 to 99, that `Date` reads as the 1900s. */
const CYCLE_MS = 146_097 * DAY_MS;

/** The number that the local date and time of an instant would be in UTC. */
export function toLocalTime(time: number): number {
  const date = new Date(time);
  const isEarly = date.getFullYear() >= 0 && date.getFullYear() < 100;
  const day = Date.UTC(date.getFullYear() + (isEarly ? 400 : 0), date.getMonth(), date.getDate());
  const clock = ((date.getHours() * 60 + date.getMinutes()) * 60 + date.getSeconds()) * 1000 + date.getMilliseconds();
  return day - (isEarly ? CYCLE_MS : 0) + clock;
}

export function fromLocalTime(local: number): number {
  const fields = new Date(local);
  const year = fields.getUTCFullYear();
  if (year >= 0 && year < 100) return Date.parse(fields.toISOString().slice(0, -1));
  const clock = ((local % DAY_MS) + DAY_MS) % DAY_MS;
  return new Date(year, fields.getUTCMonth(), fields.getUTCDate(), 0, 0, 0, clock).getTime();
}

/** The last time zone that was named. Making a formatter costs as much as a hundred uses of it. */
let last: { timeZone: string; formatter: Intl.DateTimeFormat } | undefined;

function offsetSeconds(date: Date, timeZone: string | undefined): number {
  if (timeZone === undefined) return (toLocalTime(date.getTime()) - date.getTime()) / 1000;
  try {
    if (last?.timeZone !== timeZone) {
      last = { timeZone, formatter: new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" }) };
    }
  } catch {
    throw invalidArgument(
      `formatDate: ${quote(timeZone)} is not a time zone. Use a name such as "Europe/Paris" or "UTC".`,
    );
  }
  const [, sign, hours, minutes, seconds = 0] =
    /GMT([+-])(\d+):(\d+)(?::(\d+))?/.exec(last.formatter.format(date)) ?? [];
  return sign ? Number(`${sign}1`) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds)) : 0;
}

/** What other libraries write, and what we do. */
const FOREIGN: Record<string, string> = {
  yyyy: "YYYY",
  yy: "YY",
  dd: "DD",
  d: "D",
  EEEE: "dddd",
  EEE: "ddd",
  a: "A",
  "%Y": "YYYY",
  "%y": "YY",
  "%m": "MM",
  "%d": "DD",
  "%e": "D",
  "%H": "HH",
  "%I": "hh",
  "%M": "mm",
  "%S": "ss",
  "%b": "MMM",
  "%B": "MMMM",
  "%a": "ddd",
  "%A": "dddd",
  "%p": "A",
  "%z": "Z",
  "%F": "YYYY-MM-DD",
  "%T": "HH:mm:ss",
};
const TOKENS = "YYYY YY MMMM MMM MM M DD D dddd ddd HH H hh h mm m ss s SSS A Z";

function checkPattern(pattern: string): void {
  const isTokens = (word: string): boolean => /^(?:YYYY|YY|dddd|ddd|[MDHhmsAZTWQ]|SSS)+$/.test(word);
  let mixed: string | undefined;
  const meant = pattern.replace(/\[[^[\]]*\]|%-?[a-zA-Z]|[a-zA-Z]+/g, (word) => {
    if (word[0] === "%") return FOREIGN[word.replace("-", "")] ?? "…";
    if (word[0] === "[" || word.length > 32 || isTokens(word)) return word;
    const ours = word.replace(/d{3,4}|y+|dd?|E+|^a$/g, (token) => FOREIGN[token] ?? token);
    const isLone = /^[ad]$/.test(word) && !/[Mmhs]/.test(pattern);
    if (isTokens(ours) && !isLone) return ours;
    if (/[MDHhmsAZ]/.test(word) || /^Y+$/.test(word)) mixed ??= word;
    return word;
  });
  if (meant !== pattern)
    throw invalidArgument(
      `formatDate: ${quote(pattern)} is in another library's spelling. Write ${quote(meant)}. The parts are ${TOKENS}, and [text] is kept.`,
    );
  if (mixed !== undefined)
    throw invalidArgument(
      `formatDate would take some letters of ${quote(mixed)} for parts of the date, and others for text. Put text in brackets: [${mixed}]. The parts are ${TOKENS}.`,
    );
  const withoutTimes = pattern.replace(/\[[^[\]]*\]|[Hh][-:._]?mm/g, "|");
  if (/Y[-/._ ]?mm|mm[-/._]?DD?(?!D)|D[-/._]mm|[Hh]:MM/.test(withoutTimes))
    throw invalidArgument(`formatDate: ${quote(pattern)} mixes up MM and mm. MM is the month, and mm the minutes.`);
}

/** In English, unless the policy names a locale. Some languages decline a month beside its day. */
function nameOf(local: Date, part: "month" | "weekday", width: "long" | "short", hasDay: boolean): string {
  if (chosenLocale() === undefined) {
    const name = part === "month" ? MONTHS[local.getUTCMonth()] : DAYS[local.getUTCDay()];
    return width === "long" ? name : name?.slice(0, 3);
  }
  const ask = (options: object, method: string): unknown =>
    askIcu(
      JSON.stringify(["DateTimeFormat", [], { [part]: width, timeZone: "UTC", calendar: "gregory", ...options }]),
      method,
      local.getTime(),
    );
  const parts = hasDay ? (ask({ day: "numeric" }, "formatToParts") as Intl.DateTimeFormatPart[]) : [];
  return parts.find(({ type, value }) => type === part && /\p{L}/u.test(value))?.value ?? (ask({}, "format") as string);
}

/** `timeZone` defaults to the policy's. Text in square brackets is kept as it is. */
export function formatDate(date: Date, pattern: string, timeZone: string | undefined): string {
  checkPattern(pattern);
  const offset = offsetSeconds(date, timeZone);
  const local = new Date(date.getTime() + offset * 1000);
  const pad = (value: number, digits: number): string => String(Math.floor(value)).padStart(digits, "0");
  const hours = local.getUTCHours();
  const numbers: Record<string, number> = {
    Y: local.getUTCFullYear(),
    M: local.getUTCMonth() + 1,
    D: local.getUTCDate(),
    H: hours,
    h: hours % 12 || 12,
    m: local.getUTCMinutes(),
    s: local.getUTCSeconds(),
    S: local.getUTCMilliseconds(),
  };
  const words: Record<string, string | undefined> = {
    YY: pad(numbers.Y % 100, 2),
    A: hours < 12 ? "AM" : "PM",
    Z: `${offset < 0 ? "-" : "+"}${pad(Math.abs(offset) / 3600, 2)}:${pad((Math.abs(offset) % 3600) / 60, 2)}`,
  };
  return pattern.replace(TOKEN, (token, literal?: string) => {
    if (!/^(MMM|ddd)/.test(token)) return literal ?? words[token] ?? pad(numbers[token[0]], token.length);
    return nameOf(
      local,
      token[0] === "M" ? "month" : "weekday",
      token.length === 4 ? "long" : "short",
      pattern.includes("D"),
    );
  });
}
