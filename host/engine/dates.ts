import { invalidArgument, quote } from "../common/errors";

const MONTHS = "January February March April May June July August September October November December".split(" ");
const DAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");
const TOKEN = /\[([^[\]]*)\]|YYYY|YY|M{1,4}|DD?|dddd?|HH?|hh?|mm?|ss?|SSS|A|Z/g;

/** The last time zone that was named. Making a formatter costs as much as a hundred uses of it. */
let last: { timeZone: string; formatter: Intl.DateTimeFormat } | undefined;

function offsetSeconds(date: Date, timeZone: string | undefined): number {
  if (timeZone === undefined) return Math.round(-60 * date.getTimezoneOffset());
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

/** `timeZone` defaults to the app's. Text in square brackets is kept as it is. */
export function formatDate(date: Date, pattern: string, timeZone: string | undefined): string {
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
    MMMM: MONTHS[numbers.M - 1],
    MMM: MONTHS[numbers.M - 1]?.slice(0, 3),
    dddd: DAYS[local.getUTCDay()],
    ddd: DAYS[local.getUTCDay()]?.slice(0, 3),
    A: hours < 12 ? "AM" : "PM",
    Z: `${offset < 0 ? "-" : "+"}${pad(Math.abs(offset) / 3600, 2)}:${pad((Math.abs(offset) % 3600) / 60, 2)}`,
  };
  return pattern.replace(
    TOKEN,
    (token, literal?: string) => literal ?? words[token] ?? pad(numbers[token[0]], token.length),
  );
}
