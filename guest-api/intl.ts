/** `Intl` and the locale methods. An object here holds only its settings, as text; the runner's ICU does the work. */
import { define, operations, replace } from "./door";
import { getterOfInfo, LOCALE_INFO } from "./protocol";

type Settings = Record<string, unknown>;

const { stringify } = JSON;
const { getTime } = Date.prototype;
const ask = (...args: unknown[]): unknown => operations["internal.intl"](...args);

function listOf(locales: unknown): string[] {
  if (locales === null) throw new TypeError("The locales must be a string or a list, not null.");
  if (locales === undefined) return [];
  return (typeof locales === "string" || locales instanceof Locale ? [locales] : Array.from(locales as unknown[])).map(
    String,
  );
}

function specOf(kind: string, locales: unknown, options: unknown): string {
  const plain: Settings = {};
  for (const name in options as Settings) {
    const value = (options as Settings)[name];
    if (value !== undefined)
      plain[name] = typeof value === "boolean" || value === null || Number.isFinite(value) ? value : String(value);
  }
  return stringify([kind, listOf(locales), plain]);
}

const toTime = (date: unknown): number => (date === undefined ? Date.now() : Number(date));
const toNumeric = (value: unknown): unknown =>
  typeof value === "bigint" || typeof value === "string" ? value : Number(value);
function textOfReceiver(value: unknown): string {
  if (value === null || value === undefined) throw new TypeError(`A method of strings was called on ${value}.`);
  return `${value}`;
}
const toText = (value: unknown): string => `${value}`;

/** Each class's methods, with how each argument crosses. */
const CLASSES: Record<string, Record<string, ((value: unknown) => unknown)[]>> = {
  Collator: { compare: [toText, toText] },
  DateTimeFormat: {
    format: [toTime],
    formatToParts: [toTime],
    formatRange: [Number, Number],
    formatRangeToParts: [Number, Number],
  },
  DisplayNames: { of: [toText] },
  ListFormat: { format: [toList], formatToParts: [toList] },
  NumberFormat: {
    format: [toNumeric],
    formatToParts: [toNumeric],
    formatRange: [toNumeric, toNumeric],
    formatRangeToParts: [toNumeric, toNumeric],
  },
  PluralRules: { select: [Number], selectRange: [Number, Number] },
  RelativeTimeFormat: { format: [Number, toText], formatToParts: [Number, toText] },
  Segmenter: {},
};
/**
 * These classes can be called without `new`. Their first method is bound, so that it can be passed to `sort` or `map`.
 */
const LEGACY_CLASSES = ["Collator", "DateTimeFormat", "NumberFormat"];

function toList(items: unknown): unknown[] {
  return items === undefined ? [] : [...(items as unknown[])];
}

const specs = new WeakMap<object, string>();

function specFor(self: object): string {
  const spec = specs.get(self);
  if (spec === undefined) throw new TypeError("This method was called on something that is not an Intl object.");
  return spec;
}

let compareIn: (spec: string, a: string, b: string) => unknown;

function comparer(spec: string): (a: unknown, b: unknown) => unknown {
  return (a, b) => compareIn(spec, `${a}`, `${b}`);
}

function intlClass(kind: string): object {
  const made = function (this: object, locales?: unknown, options?: unknown): object {
    if (!new.target && !LEGACY_CLASSES.includes(kind)) throw new TypeError(`Constructor Intl.${kind} requires 'new'`);
    const self = new.target ? this : Object.create(made.prototype);
    specs.set(self, specOf(kind, locales, options));
    ask(specFor(self), "");
    return self;
  };
  Object.defineProperty(made, "name", { value: kind });
  define(made, {
    supportedLocalesOf: (locales: unknown) =>
      ask(specOf(kind, undefined, undefined), "supportedLocalesOf", listOf(locales)),
  });
  define(made.prototype, { [Symbol.toStringTag]: `Intl.${kind}` });
  Object.entries({ ...CLASSES[kind], resolvedOptions: [] }).forEach(([name, converters], index) => {
    function method(this: object, ...args: unknown[]): unknown {
      return ask(
        specFor(this),
        name,
        ...converters.map((convert: (value: unknown) => unknown, at) => convert(args[at])),
      );
    }
    function get(this: object): unknown {
      return name === "compare" ? comparer(specFor(this)) : method.bind(this);
    }
    const descriptor = index === 0 && LEGACY_CLASSES.includes(kind) ? { get } : { value: method, writable: true };
    Object.defineProperty(made.prototype, name, { ...descriptor, configurable: true });
  });
  return made;
}

/** The host finds all the segments at once. It gives where each ends, as a negative number if it is like a word. */
class Segments {
  readonly #input: string;
  readonly #ends: number[];
  readonly #hasWords: boolean;

  constructor(spec: string, input: string) {
    this.#input = input;
    [this.#hasWords, this.#ends] = ask(spec, "segment", input) as [boolean, number[]];
  }

  #at(position: number): object {
    const input = this.#input;
    const end = this.#ends[position];
    const index = position === 0 ? 0 : Math.abs(this.#ends[position - 1]);
    const segment = input.slice(index, end < 0 ? -end : end);
    return this.#hasWords ? { segment, index, input, isWordLike: end < 0 } : { segment, index, input };
  }

  containing(given?: unknown): object | undefined {
    const index = Math.trunc(Number(given)) || 0;
    if (index < 0 || index >= this.#input.length) return undefined;
    let low = 0;
    for (let high = this.#ends.length - 1; low < high;) {
      const middle = (low + high) >> 1;
      if (Math.abs(this.#ends[middle]) > index) high = middle;
      else low = middle + 1;
    }
    return this.#at(low);
  }

  *[Symbol.iterator](): Generator<object> {
    for (let position = 0; position < this.#ends.length; position++) yield this.#at(position);
  }
}

class Locale {
  readonly #tag: string;

  constructor(tag: unknown, options?: unknown) {
    const { tag: full, ...parts } = ask(specOf("Locale", `${tag}`, options), "parts") as Settings;
    this.#tag = full as string;
    define(this, parts);
  }

  maximize(): Locale {
    return new Locale(ask(specOf("Locale", this.#tag, undefined), "maximize"));
  }

  minimize(): Locale {
    return new Locale(ask(specOf("Locale", this.#tag, undefined), "minimize"));
  }

  toString(): string {
    return this.#tag;
  }
}

// The standard has a method for each of these, such as `getWeekInfo`. Node 20 has a getter, and packages try either.
for (const name of LOCALE_INFO) {
  function get(this: Locale): unknown {
    return ask(specOf("Locale", `${this}`, undefined), "info", name);
  }
  Object.defineProperty(Locale.prototype, name, { get, configurable: true });
  define(Locale.prototype, { [getterOfInfo(name)]: get });
}

export const Intl = {};

/**
 * The settings of the last `localeCompare`. A sort passes the same ones each time, so they are turned into text only
 * once.
 */
let lastCollation: { locales: unknown; options: Settings; count: number; spec: string } | undefined;

function collation(locales: unknown, options: Settings | undefined): string {
  const last = lastCollation;
  if (options === undefined && last?.count === 0 && last.locales === locales && typeof locales !== "object")
    return last.spec;
  let count = 0;
  let isSame = last !== undefined && last.locales === locales && typeof locales !== "object";
  for (const name in options) {
    count++;
    isSame &&= last!.options[name] === options[name];
  }
  if (isSame && count === last!.count) return last!.spec;
  lastCollation = { locales, options: { ...options }, count, spec: specOf("Collator", locales, options) };
  return lastCollation.spec;
}

export function installIntl(): void {
  compareIn = operations["internal.compare"];
  define(Intl, {
    ...Object.fromEntries(Object.keys(CLASSES).map((kind) => [kind, intlClass(kind)])),
    Locale,
    getCanonicalLocales: (locales: unknown) =>
      ask(specOf("Intl", undefined, undefined), "getCanonicalLocales", listOf(locales)),
    supportedValuesOf: (key: unknown) => ask(specOf("Intl", undefined, undefined), "supportedValuesOf", `${key}`),
    [Symbol.toStringTag]: "Intl",
  });
  define(Reflect.get(Intl, "Segmenter").prototype, {
    segment(this: object, text: unknown): Segments {
      return new Segments(specFor(this), `${text}`);
    },
  });
  const delegate = (prototype: object, kind: string, names: string[], valueOf: (self: never) => unknown): void => {
    for (const name of names) {
      replace(prototype, {
        [name](this: never, locales?: unknown, options?: unknown): unknown {
          return ask(specOf(kind, locales, options), kind === "NumberFormat" ? "format" : name, valueOf(this));
        },
      });
    }
  };
  delegate(Date.prototype, "Date", ["toLocaleString", "toLocaleDateString", "toLocaleTimeString"], (date) =>
    getTime.call(date),
  );
  delegate(String.prototype, "String", ["toLocaleLowerCase", "toLocaleUpperCase"], textOfReceiver);
  for (const { prototype } of [Number, BigInt]) {
    const valueOf: () => unknown = prototype.valueOf;
    delegate(prototype, "NumberFormat", ["toLocaleString"], (value) => valueOf.call(value));
  }
  replace(String.prototype, {
    localeCompare(this: string, other: unknown, locales?: unknown, options?: Settings): unknown {
      const text = typeof this === "string" ? this : textOfReceiver(this);
      return compareIn(collation(locales, options), text, `${other}`);
    },
  });
  for (const prototype of [Array.prototype, Object.getPrototypeOf(Uint8Array.prototype)]) {
    const values: () => Iterable<number> = prototype.values;
    replace(prototype, {
      toLocaleString(this: number[], locales?: string, options?: object): string {
        return Array.from(
          values.call(this),
          (item) => `${item == null ? "" : item.toLocaleString(locales, options)}`,
        ).join();
      },
    });
  }
}
