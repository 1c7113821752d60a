/** Cryptography, streams, segments and the language's newer methods. Where Node has them, its answers are the right ones. */
import { describe, expect, test } from "vitest";
import { givesValues } from "../support/cases.js";
import { errorOf, host, limited, succeeded, valueOf } from "../support/host.js";

const PRELUDE = `const { subtle } = crypto, bytes = (text) => new TextEncoder().encode(text), list = (buffer) => [...new Uint8Array(buffer)];
  const failure = (promise) => promise.then(() => "fine", (error) => error.name);
  const all = async (stream) => { const chunks = []; for await (const chunk of stream) chunks.push(chunk); return chunks };
  const of = (...chunks) => new ReadableStream({ start(feed) { chunks.forEach((chunk) => feed.enqueue(chunk)); feed.close() } });
  const facts = (key) => [key.type, key.extractable, key.algorithm.name, key.algorithm.hash, key.usages, key instanceof CryptoKey, String(key)];`;
const AsyncFunction = (async () => {}).constructor;
const TEXT = JSON.stringify("Héllo, 👩‍👩‍👧 🇫🇷🇩🇪🇫 e\u0301! Mr. Smith paid 3.50. 吾輩は猫である。สวัสดีครับ\r\n");

test.each([
  `const key = await subtle.importKey("raw", bytes("secret"), { name: "HMAC", hash: "SHA-256" }, false, ["sign", "verify"]), mac = await subtle.sign("HMAC", key, bytes("a"));
    return [facts(key), list(mac), await subtle.verify("hmac", key, mac, bytes("a")), await subtle.verify("HMAC", key, mac, bytes("b")), await failure(subtle.exportKey("raw", key)), await failure(subtle.sign("HMAC", key, "text")), await failure(subtle.sign("HMAC", {}, mac))]`,
  `const base = await subtle.importKey("raw", bytes("password"), "PBKDF2", false, ["deriveKey", "deriveBits"]), how = { name: "PBKDF2", hash: "SHA-256", salt: bytes("salt"), iterations: 1000 };
    const key = await subtle.deriveKey(how, base, { name: "AES-GCM", length: 256 }, true, ["encrypt", "decrypt"]), gcm = { name: "AES-GCM", iv: new Uint8Array(12) }, sealed = await subtle.encrypt(gcm, key, bytes("hi"));
    return [list(await subtle.deriveBits(how, base, 64)), await subtle.exportKey("jwk", key), list(sealed), list(await subtle.decrypt(gcm, key, sealed)), await failure(subtle.decrypt(gcm, key, new Uint8Array(18)))]`,
  ...[
    '{ name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" }',
    '{ name: "RSA-PSS", modulusLength: 1024, publicExponent: Uint8Array.of(1, 0, 1), hash: "SHA-256", saltLength: 8 }',
    '{ name: "Ed25519" }',
  ].map(
    (
      how,
    ) => `const { publicKey, privateKey } = await subtle.generateKey(${how}, false, ["sign", "verify"]), again = await subtle.importKey("jwk", await subtle.exportKey("jwk", publicKey), ${how}, true, ["verify"]);
      return [facts(publicKey), facts(privateKey), await subtle.verify(${how}, again, await subtle.sign(${how}, privateKey, bytes("a")), bytes("a"))]`,
  ),
  `const [a, b] = await Promise.all([1, 2].map(() => subtle.generateKey({ name: "ECDH", namedCurve: "P-384" }, false, ["deriveBits"])));
    const shared = async (mine, theirs) => list(await subtle.deriveBits({ name: "ECDH", public: theirs.publicKey }, mine.privateKey, 256)).join(); return await shared(a, b) === await shared(b, a)`,
  `const kw = await subtle.importKey("raw", new Uint8Array(16), "AES-KW", false, ["wrapKey", "unwrapKey"]), key = await subtle.importKey("raw", new Uint8Array(16).fill(1), "AES-CBC", true, ["encrypt"]);
    const wrapped = await subtle.wrapKey("raw", key, kw, "AES-KW"); return [list(wrapped), facts(await subtle.unwrapKey("raw", wrapped, kw, "AES-KW", "AES-CBC", false, ["decrypt"]))]`,
  `const base = await subtle.importKey("raw", bytes("a"), "PBKDF2", false, ["deriveKey"]), how = { name: "PBKDF2", hash: "SHA-256", salt: bytes("s"), iterations: 600000 };
    return subtle.exportKey("jwk", await subtle.deriveKey(how, base, { name: "HMAC", hash: "SHA-256" }, true, ["sign"].values()))`,
  'return (await all(of("a\\ud83d", "\\ude00", "", "\\ud83d").pipeThrough(new TextEncoderStream()))).map(list)',
  "return all(of(Uint8Array.of(0xef, 0xbb, 0xbf, 0xc3), Uint8Array.of(0xa9, 0xc3)).pipeThrough(new TextDecoderStream()))",
  'return failure(all(of(Uint8Array.of(0xff)).pipeThrough(new TextDecoderStream("utf-8", { fatal: true }))))',
  `const [a, b] = of(1, 2).pipeThrough(new TransformStream({ transform: (n, feed) => feed.enqueue(n * 2) })).tee(), seen = [];
    await a.pipeTo(new WritableStream({ write: (n) => void seen.push(n) })); return [seen, await all(b), ReadableStream.name, await failure(of(1).pipeTo(new WritableStream(), { signal: AbortSignal.abort() }))]`,
  ...["grapheme", "word", "sentence"].map(
    (
      granularity,
    ) => `const segmenter = new Intl.Segmenter("en", { granularity: "${granularity}" }), segments = segmenter.segment(${TEXT}.repeat(60) + "x".repeat(3000) + " y");
      const short = (found) => found && [found.segment, found.index, found.isWordLike]; return [[...segments].map(short), [-1, 0, 9, 700, 1e6].map((at) => short(segments.containing(at))), [...segmenter.segment("")]]`,
  ),
  'return ["en-US", "de-DE", "ar-EG"].map((tag) => new Intl.Locale(tag)).map((locale) => locale.getWeekInfo?.() ?? locale.weekInfo)',
  'return [Date.prototype.setHours, Date.prototype.setFullYear, Date.prototype.setMonth, Date.prototype.toLocaleString, "".localeCompare, "".toLocaleUpperCase, [].toLocaleString, (1).toLocaleString].map((method) => [method.name, method.length])',
  'return Promise.all([() => "".localeCompare.call(null, ""), () => "".toLocaleLowerCase.call(undefined), () => (1).toLocaleString.call("1"), () => new Date({ [Symbol.toPrimitive]: () => ({}) })].map((work) => failure((async () => work())())))',
])("as in Node: %s", async (body) => {
  const source = `${PRELUDE} return JSON.stringify(await (async () => { ${body} })())`;
  expect(JSON.parse(await valueOf(source))).toEqual(JSON.parse(await new AsyncFunction(source)()));
});

const decoded = (text, options = "{}") =>
  `try { return Uint8Array.fromBase64(${JSON.stringify(text)}, ${options}).toHex() } catch (error) { return error.name }`;

describe("what Node 20 lacks", () =>
  givesValues([
    ["await Array.fromAsync((async function* () { yield 1; yield 2 })(), async (n, at) => n + at)", [1, 3]],
    ["await Array.fromAsync({ length: 2, 0: Promise.resolve(1), 1: 2 })", [1, 2]],
    [
      'const b = Uint8Array.fromHex("fbFF"); [b.toBase64(), b.toBase64({ omitPadding: true }), b.toBase64({ alphabet: "base64url" })]',
      ["+/8=", "+/8", "-_8="],
    ],
    [decoded("+/ 8\n= "), "fbff"],
    [decoded("+/8"), "fbff"],
    [decoded("+/8", '{ lastChunkHandling: "strict" }'), "SyntaxError"],
    [decoded("+/9=", '{ lastChunkHandling: "strict" }'), "SyntaxError"],
    [decoded("AAAA+/8", '{ lastChunkHandling: "stop-before-partial" }'), "000000"],
    [decoded("-_8="), "SyntaxError"],
    [decoded("AAAAA"), "SyntaxError"],
    [decoded("AA==AA"), "SyntaxError"],
    [decoded("AA", '{ alphabet: "other" }'), "TypeError"],
    ['const b = new Uint8Array(4); [b.setFromBase64("AQ ID BAUG"), b.toHex()]', [{ read: 5, written: 3 }, "01020300"]],
    [
      'const b = new Uint8Array(3); try { b.setFromHex("01zz") } catch (error) { return [error.name, b.toHex()] }',
      ["SyntaxError", "010000"],
    ],
    ["globalThis.ReadableStream = 1; const WritableStream = 2; ReadableStream + WritableStream", 3],
  ]));

test.each([
  'subtle.deriveBits({ name: "PBKDF2", hash: "SHA-1", salt: bytes(""), iterations: 2 ** 31 - 1 }, base, 160)',
  'subtle.deriveBits({ name: "pbkdf2", hash: "SHA-1", salt: bytes(""), iterations: ["2000000"] }, base, 8000)',
  'subtle.deriveBits({ name: "PBKDF2", hash: "SHA-1", salt: bytes(""), iterations: 1000 }, base, -8)',
  'subtle.deriveKey({ name: "PBKDF2", hash: "SHA-1", salt: bytes(""), iterations: 1000 }, base, { name: "HMAC", hash: "SHA-1", length: 2 ** 30 }, true, ["sign"])',
  'subtle.generateKey({ name: "RSA-PSS", hash: "SHA-256", modulusLength: 16384, publicExponent: Uint8Array.of(3) }, true, ["sign"])',
  'subtle.generateKey({ name: "RSA-PSS", hash: "SHA-256", modulusLength: 1024, publicExponent: Uint8Array.of(4) }, true, ["sign"])',
  'subtle.importKey("pkcs8", new Uint8Array(9000), { name: "RSA-PSS", hash: "SHA-256" }, true, ["sign"])',
])("work that could not be stopped is refused: %s", async (call) => {
  const base = 'const base = await subtle.importKey("raw", bytes("a"), "PBKDF2", false, ["deriveBits", "deriveKey"])';
  expect(await valueOf(`${PRELUDE} ${base}; return failure(${call})`)).toBe("NotSupportedError");
});

test.each([
  'for (;;) await subtle.generateKey({ name: "ECDSA", namedCurve: "P-521" }, true, ["sign"])',
  "await new ReadableStream({ pull: (feed) => feed.enqueue(1) }).pipeTo(new WritableStream())",
  'for (;;) new Intl.Segmenter().segment("ab".repeat(1e5))',
])("the time limit stops: %s", async (body) => {
  expect(await errorOf(`${PRELUDE} ${body}`, limited({ timeoutMs: 500 }))).toMatchObject({ code: "TIME_LIMIT" });
});

describe("reports", () => {
  test.each([
    ["1;\n2;\nconst { x } = undefined;", 3],
    ["function f(o) {\n  const a = 1;\n  const { x } = o;\n}\nf()", 3],
    ["const [a] = [1];\nconsole.log(a)\n\nfor (const b of 5) {}", 4],
    ["const f = () => null;\nconst [a] = f()", 2],
    ["1;\nObject.keys(null);\nconst { a } = {}", 2],
    ["const o = {};\nconst { a } = o;\nconst { b } = a;", undefined],
    ['1;\nthrow "no"', undefined],
    ["function g() {}\nfor (const a of 5) {}", 2],
    ["const x = null;\nconsole.log(1);\ndelete x.a;\nconst { q } = {}", undefined],
    ['throw new TypeError("value is not iterable");\nconst [a] = []', 1],
  ])("the line of %j is %s", async (source, line) => expect((await errorOf(source)).line).toBe(line));

  test("Promise.any says that every promise was rejected", async () => {
    expect(await errorOf('await Promise.any([Promise.reject(new RangeError("a")), Promise.reject(2)])')).toMatchObject({
      message: "All promises were rejected. The first reason: a",
      cause: { name: "RangeError", message: "a" },
    });
  });

  test("console.error gives an error's stack and cause", async () => {
    const { logs } = succeeded(
      await host.run('const cause = new TypeError("b");\nconsole.error("x", new Error("a", { cause }))'),
    );
    expect(logs[0].text).toMatch(/^x Error: a\n +at script.js:2:\d+\nCaused by: TypeError: b\n +at script.js:1:\d+$/);
  });

  test("a script's warning does not pass for ours", async () => {
    const { logs } = succeeded(await host.run('console.warn("Warning: mine"); setTimeout(() => {}, 1e9); 1'));
    expect(logs.map(({ from }) => from)).toEqual([undefined, "fluentbox"]);
  });

  test("a script's own `host` is only an object", async () => {
    expect(await errorOf("const host = {}; host.nope()")).toMatchObject({ code: "SCRIPT_ERROR", name: "TypeError" });
  });
});
