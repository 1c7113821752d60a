/** What the language has gained since our QuickJS: `Array.fromAsync`, and base64 and hex on `Uint8Array`. */
import { define, internal } from "./door";

type Options = Record<string, unknown> | undefined;
type Decoded = [bytes: Uint8Array, read: number, problem: string | undefined];
type Items = Partial<AsyncIterable<unknown> & Iterable<unknown>>;

const { Array, Symbol, SyntaxError, TypeError, Uint8Array } = globalThis;

function choice(options: Options, name: string, words: string[]): string {
  if (options !== undefined && Object(options) !== options) throw new TypeError("The options must be an object.");
  const { [name]: word = words[0] } = options ?? {};
  if (!words.includes(word as string)) throw new TypeError(`${name} must be one of ${words.join(", ")}.`);
  return word as string;
}

const alphabetOf = (options: Options): string => choice(options, "alphabet", ["base64", "base64url"]);

function checked(bytes: unknown): Uint8Array {
  if (bytes instanceof Uint8Array) return bytes;
  throw new TypeError("This method was called on something that is not a Uint8Array.");
}

/** With a `target`, it decodes only what fits. The bytes before a fault are written even so. */
function decode(text: unknown, isHex: boolean, options: Options, target?: Uint8Array): Decoded {
  if (typeof text !== "string") throw new TypeError("The text to decode must be a string.");
  const alphabet = isHex ? "hex" : alphabetOf(options);
  const ending = choice(options, "lastChunkHandling", ["loose", "strict", "stop-before-partial"]);
  const decoded = internal("bytesOfDigits", undefined, text, alphabet, ending, target?.length) as Decoded;
  target?.set(decoded[0]);
  if (decoded[2]) throw new SyntaxError(decoded[2]);
  return decoded;
}

const progressOf = ([bytes, read]: Decoded): object => ({ read, written: bytes.length });

export function installStandard(): void {
  define(Uint8Array, {
    fromBase64: (text: unknown, options: Options = undefined) => decode(text, false, options)[0],
    fromHex: (text: unknown) => decode(text, true, undefined)[0],
  });
  define(Uint8Array.prototype, {
    toBase64(options: Options = undefined): unknown {
      return internal("digitsOfBytes", undefined, checked(this), alphabetOf(options), !options?.omitPadding);
    },
    toHex(): unknown {
      return internal("digitsOfBytes", undefined, checked(this), "hex", false);
    },
    setFromBase64(text: unknown, options: Options = undefined): object {
      return progressOf(decode(text, false, options, checked(this)));
    },
    setFromHex(text: unknown): object {
      return progressOf(decode(text, true, undefined, checked(this)));
    },
  });
  define(Array, {
    async fromAsync(this: unknown, items: Items, ...rest: unknown[]): Promise<unknown[]> {
      const [map, self] = rest;
      if (map !== undefined && typeof map !== "function") throw new TypeError("The mapper must be a function.");
      const isIterable = (items[Symbol.asyncIterator] ?? items[Symbol.iterator]) != null;
      const source = isIterable ? (items as AsyncIterable<unknown>) : Array.from(items as ArrayLike<unknown>);
      const made = typeof this === "function" && this.prototype ? new (this as ArrayConstructor)() : [];
      let length = 0;
      for await (const item of source) {
        made[length] = map ? await map.call(self, item, length) : item;
        length++;
      }
      made.length = length;
      return made;
    },
  });
}
