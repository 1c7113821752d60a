/**
 * `crypto.subtle`, which is here because Node's is asynchronous. Work that OpenSSL has begun cannot be stopped, not even
 * by ending this thread. So a call is refused if its time does not follow from the size of its data, and might be long.
 */
import { KeyObject, webcrypto } from "node:crypto";
import type { KeyFacts, SubtleAnswer, SubtleMethod } from "../../guest-api/protocol";
import { remembering } from "../common/data/caches";
import type { SubtleCall } from "../common/protocol/parsing";

const { subtle } = webcrypto;

const ALGORITHMS =
  /^(RSASSA-PKCS1-v1_5|RSA-(PSS|OAEP)|ECDSA|ECDH|Ed25519|Ed448|X25519|X448|AES-(CTR|CBC|GCM|KW)|HMAC|HKDF|PBKDF2)$/i;
/** Which of each method's arguments are algorithms. */
const ALGORITHMS_AT: Record<SubtleMethod, number[]> = {
  encrypt: [0],
  decrypt: [0],
  sign: [0],
  verify: [0],
  generateKey: [0],
  deriveKey: [0, 2],
  deriveBits: [0],
  importKey: [2],
  exportKey: [],
  wrapKey: [3],
  unwrapKey: [3, 4],
};
const MOST_ITERATIONS = 2_000_000;
/** The most that HKDF can give. */
const MOST_BITS = 255 * 512;
const MOST_MODULUS_BITS = 4096;
/** Enough for a private RSA key of 4,096 bits. Even decoding one takes time that grows with the cube of its size. */
const MOST_ASYMMETRIC_BYTES = 2600;
const MOST_SALT_BYTES = 65536;
const FORMATS = { secret: "raw", public: "spki", private: "pkcs8" } as const;

type Algorithm = Record<string, unknown>;

function refuse(problem: string): never {
  throw new DOMException(problem, "NotSupportedError");
}

function atMost(most: number, what: string, given: unknown): number {
  const value = Number(given ?? 0);
  if (value >= 0 && value <= most) return value;
  return refuse(`${what} can be at most ${most} here, since more could not be stopped in time.`);
}

const algorithmOf = (given: unknown): Algorithm =>
  typeof given === "object" && given ? (given as Algorithm) : { name: given };

const sizeOf = (bytes: unknown): number => (bytes instanceof Uint8Array ? bytes.length : 0);

/** SHA-1 has 160 bits. */
const bitsOfHash = ({ hash }: Algorithm): number =>
  Number(/^SHA-(256|384|512)$/i.exec(`${algorithmOf(hash).name}`)?.[1] ?? 160);

function checkEncodedKey(format: unknown, bytes: unknown): void {
  if (!/^(raw|jwk)$/.test(`${format}`))
    atMost(MOST_ASYMMETRIC_BYTES, "The bytes of a public or private key", sizeOf(bytes));
}

function checkBounded(method: SubtleMethod, args: unknown[]): void {
  const algorithms = ALGORITHMS_AT[method].map((at) => algorithmOf(args[at]));
  for (const { name } of algorithms) if (!ALGORITHMS.test(`${name}`)) refuse("Unrecognized algorithm name");
  const [first, derived] = algorithms;
  if (method === "importKey" || method === "unwrapKey") checkEncodedKey(args[0], args[1]);
  if (method === "generateKey") {
    atMost(MOST_BITS, "A new key's length", first.length);
    atMost(MOST_MODULUS_BITS, "A new key's modulusLength", first.modulusLength);
    if (first.modulusLength !== undefined && !/^(0,)*(3|1,0,1)$/.test(String(first.publicExponent)))
      refuse("A new key's publicExponent must be 3 or 65537.");
  }
  if (method !== "deriveBits" && method !== "deriveKey") return;
  // An HMAC key with no length is as long as its hash's block.
  const length = derived ? (derived.length ?? (bitsOfHash(derived) > 256 ? 1024 : 512)) : args[2];
  // PBKDF2 hashes its salt and runs all its iterations again for each block that it gives.
  const blocks = Math.max(1, Math.ceil(atMost(MOST_BITS, "The length to derive", length) / bitsOfHash(first)));
  atMost(Math.floor(MOST_ITERATIONS / blocks), "For this length, iterations", first.iterations);
  atMost(MOST_SALT_BYTES, "The bytes of a salt", sizeOf(first.salt));
}

function factsOf(key: webcrypto.CryptoKey): KeyFacts {
  const { type, extractable, algorithm, usages } = key;
  const object = KeyObject.from(key);
  const bytes = type === "secret" ? object.export() : object.export({ format: "der", type: FORMATS[type] });
  const saved = JSON.stringify([FORMATS[type], bytes.toString("base64"), algorithm, extractable, usages]);
  return { type, extractable, algorithm, usages, saved };
}

/** `saved` comes from the guest, which may have made it up. */
function importSaved(saved: string): Promise<webcrypto.CryptoKey> {
  const [format, digits, algorithm, extractable, usages] = JSON.parse(saved);
  const bytes = Buffer.from(`${digits}`, "base64");
  checkEncodedKey(format, bytes);
  return subtle.importKey(format, bytes, algorithm, extractable, usages);
}

const MOST_REMEMBERED = 16;
let imported = remembering<Promise<webcrypto.CryptoKey>>(MOST_REMEMBERED);

export function forgetKeys(): void {
  imported = remembering(MOST_REMEMBERED);
}

/** A key is an argument, or the `public` of one. */
async function withKeys(value: unknown): Promise<unknown> {
  const { $key: saved, public: inner } = algorithmOf(value);
  if (typeof saved === "string") return imported(saved, () => importSaved(saved));
  return inner ? { ...(value as object), public: await withKeys(inner) } : value;
}

function answerOf(result: unknown): SubtleAnswer {
  if (result instanceof ArrayBuffer) return { bytes: new Uint8Array(result) };
  if (result instanceof CryptoKey) return { key: factsOf(result) };
  const { publicKey, privateKey } = Object(result);
  return publicKey ? { pair: [factsOf(publicKey), factsOf(privateKey)] } : { value: result };
}

export async function callSubtle({ method, json, buffers }: SubtleCall): Promise<SubtleAnswer> {
  try {
    const given: unknown[] = JSON.parse(json, (_name, value) =>
      typeof value?.$bytes === "number" ? buffers[value.$bytes] : value,
    );
    const args: unknown[] = [];
    for (const each of given.slice(0, subtle[method].length + 1)) args.push(await withKeys(each));
    checkBounded(method, args);
    return answerOf(await Reflect.apply(subtle[method], subtle, args));
  } catch (error) {
    const { name, message, code } = error as NodeJS.ErrnoException;
    return { failure: { name, message, code } };
  }
}
