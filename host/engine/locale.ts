/** A run's time zone and language, and ICU's formatters for them. */
import { getterOfInfo, LOCALE_INFO, type Value } from "../../guest-api/protocol";
import { FluentboxError } from "../common/api/errors";
import type { ResolvedPolicy } from "../common/api/policy";
import { remembering } from "../common/data/caches";
import { heap } from "../meters/heap";
import { meter } from "../meters/meter";
import { endsOfSegments } from "./text/segments";

type Settings = Pick<ResolvedPolicy, "timeZone" | "locale" | "appLocale">;
// ICU's objects are reached by the names that a script gives, and these are checked against a table first.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
type Formatter = Record<string, (...args: any[]) => unknown>;

/** A formatter lives outside the heap, so it is charged for at more than its size there. */
const FORMATTER_BYTES = 1 << 16;

const FORMATS = ["format", "formatToParts", "formatRange", "formatRangeToParts"];
const METHODS: Record<string, string[]> = {
  Collator: [],
  DateTimeFormat: FORMATS,
  NumberFormat: FORMATS,
  ListFormat: FORMATS.slice(0, 2),
  RelativeTimeFormat: FORMATS.slice(0, 2),
  PluralRules: ["select", "selectRange"],
  DisplayNames: ["of"],
  Segmenter: [],
};
const LOCALE_PARTS =
  "baseName language script region calendar caseFirst collation hourCycle numberingSystem numeric".split(" ");

let settings: Settings = {};
const MOST_CACHED = 128;
let cache = remembering<Formatter>(MOST_CACHED);

/** Node tells V8 and ICU of a new zone when this variable is set. */
export function useLocale({ timeZone, locale, appLocale }: Settings): void {
  if (timeZone !== process.env.TZ) {
    if (timeZone === undefined) delete process.env.TZ;
    else process.env.TZ = timeZone;
  }
  if (timeZone !== settings.timeZone || locale !== settings.locale || appLocale !== settings.appLocale)
    cache = remembering(MOST_CACHED);
  settings = { timeZone, locale, appLocale };
}

/** The locale that the policy names, if it names one. */
export const chosenLocale = (): string | undefined => settings.locale;

const bound = (target: object, names: string[]): Formatter =>
  Object.fromEntries(names.map((name) => [name, (...args: unknown[]) => (target as Formatter)[name](...args)]));

function segmenting(segmenter: Intl.Segmenter): Formatter {
  const hasWords = segmenter.resolvedOptions().granularity === "word";
  return { segment: (text: unknown) => [hasWords, endsOfSegments(segmenter, String(text))] };
}

function make(kind: string, asked: string[], options: object): Formatter {
  const locales = [...asked, settings.locale ?? settings.appLocale ?? "en-US"];
  if (kind === "Intl") return bound(Intl, ["getCanonicalLocales", "supportedValuesOf"]);
  if (kind === "Date" || kind === "String") {
    const names =
      kind === "Date"
        ? ["toLocaleString", "toLocaleDateString", "toLocaleTimeString"]
        : ["toLocaleLowerCase", "toLocaleUpperCase"];
    const receiver = (value: never): unknown => (kind === "Date" ? new Date(value) : String(value));
    return Object.fromEntries(
      names.map((name) => [name, (value: unknown) => (receiver(value as never) as Formatter)[name](locales, options)]),
    );
  }
  if (kind === "Locale") {
    const locale = new Intl.Locale(asked[0], options);
    const parts = Object.fromEntries(LOCALE_PARTS.map((name) => [name, locale[name as "language"]]));
    return {
      parts: () => ({ ...parts, tag: `${locale}` }),
      maximize: () => `${locale.maximize()}`,
      minimize: () => `${locale.minimize()}`,
      info: (name: string) =>
        LOCALE_INFO.includes(name)
          ? (Reflect.get(locale, getterOfInfo(name))?.call(locale) ?? Reflect.get(locale, name))
          : undefined,
    };
  }
  if (!Object.hasOwn(METHODS, kind)) throw new TypeError("There is no such Intl class.");
  const Class = Intl[kind as "Collator"];
  // DisplayNames cannot be made without a type, which asking for its locales does not give.
  const made = kind === "DisplayNames" && !("type" in options) ? undefined : new Class(locales, options);
  const methods = bound(made!, [...METHODS[kind], "resolvedOptions"]);
  return {
    ...methods,
    ...(kind === "Collator" && { compare: made!.compare }),
    ...(made instanceof Intl.Segmenter && segmenting(made)),
    "": () => undefined,
    supportedLocalesOf: Class.supportedLocalesOf,
  };
}

/** `spec` is JSON of a kind, locales and options. ICU's own complaints reach the script as they would in Node. */
export function askIcu(spec: string, method: string, first?: Value, second?: Value): Value {
  try {
    const formatter = cache(spec, () => {
      if (spec.length > 4096) throw new RangeError("The locales and options are too long.");
      heap.reserve(FORMATTER_BYTES);
      meter.poll();
      return make(...(JSON.parse(spec) as Parameters<typeof make>));
    });
    if (!Object.hasOwn(formatter, method)) throw new TypeError("There is no such Intl method.");
    return formatter[method](first, second);
  } catch (error) {
    const isComplaint = error instanceof RangeError || error instanceof TypeError || error instanceof SyntaxError;
    if (!isComplaint || error.message.includes("call stack")) throw error;
    throw new FluentboxError("INVALID_ARGUMENT", error.message, error.name);
  }
}
