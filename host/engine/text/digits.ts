/** Base64 and hex, as the standard's methods of `Uint8Array` read and write them. Node's own decoders skip what is not a digit. */

export const ALPHABETS = ["base64", "base64url", "hex"] as const;
export const ENDINGS = ["loose", "strict", "stop-before-partial"] as const;

type Alphabet = (typeof ALPHABETS)[number];
type Ending = (typeof ENDINGS)[number];
/** `read` counts characters. After a fault, the bytes are those that came before it. */
type Decoded = [bytes: Uint8Array, read: number, problem?: string];

const NOT_A_DIGIT = { base64: /[^A-Za-z0-9+/\t\n\f\r ]/, base64url: /[^\w\t\n\f\r -]/, hex: /[^0-9a-f]/i };
const BLANKS = /[\t\n\f\r ]+/g;

export function digitsOfBytes(bytes: Uint8Array, alphabet: Alphabet, isPadded: boolean): string {
  const text = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString(alphabet);
  if (alphabet === "hex") return text;
  return isPadded ? text.padEnd(Math.ceil(text.length / 4) * 4, "=") : text.slice(0, Math.ceil((bytes.length * 4) / 3));
}

function fromHex(text: string, most: number): Decoded {
  if (text.length % 2 === 1) return [new Uint8Array(), 0, "Hex must have an even number of digits."];
  const wanted = text.slice(0, 2 * most);
  const fault = wanted.search(NOT_A_DIGIT.hex);
  if (fault < 0) return [Buffer.from(wanted, "hex"), wanted.length];
  return [Buffer.from(wanted.slice(0, fault), "hex"), 0, `The character at ${fault} is not a hex digit.`];
}

function endOfDigits(text: string, count: number): number {
  let at = 0;
  // The blanks are the only characters here that come no later than a space.
  for (let left = count; left > 0; at++) if (text[at] > " ") left--;
  return at;
}

/** Decodes at most `most` bytes. */
export function bytesOfDigits(text: string, alphabet: Alphabet, ending: Ending, most = Infinity): Decoded {
  if (alphabet === "hex") return fromHex(text, most);
  const found = text.search(NOT_A_DIGIT[alphabet]);
  const end = found < 0 ? text.length : found;
  const digits = text.slice(0, end).replace(BLANKS, "");
  const tail = text.slice(end).replace(BLANKS, "");
  const bytes = Buffer.from(digits, alphabet);
  // Four digits make a chunk of three bytes.
  const chunks = Math.floor(digits.length / 4);
  const spare = digits.length % 4;
  const upTo = (count: number, problem?: string): Decoded => [
    bytes.subarray(0, 3 * count),
    endOfDigits(text, 4 * count),
    problem,
  ];
  if (bytes.length > most || 3 * chunks === most) return upTo(Math.floor(most / 3));
  if (spare === 0 && tail === "") return [bytes, text.length];
  const isPadded = spare >= 2 && tail === "=".repeat(4 - spare);
  const isPartial = tail === "" || (spare === 2 && tail === "=");
  if (isPartial && ending === "stop-before-partial") return upTo(chunks);
  if (!isPadded && !isPartial) return upTo(chunks, `The character at ${end} has no place in ${alphabet}.`);
  if (!isPadded && (spare === 1 || tail !== "" || ending === "strict"))
    return upTo(chunks, `The ${alphabet} is cut short.`);
  if (ending === "strict" && digitsOfBytes(bytes.subarray(3 * chunks), alphabet, false) !== digits.slice(-spare))
    return upTo(chunks, `The last digit of the ${alphabet} has bits left over.`);
  return [bytes, text.length];
}
