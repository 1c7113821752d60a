import zlib from "node:zlib";
import { describe, expect, test } from "vitest";
import { errorOf, host, succeeded, valueOf } from "../support/host.js";
import { entry, reaching, serve } from "../support/web.js";

const TEXT = "héllo wörld ✓ ".repeat(50);
const CODINGS = {
  gzip: zlib.gzipSync,
  deflate: zlib.deflateSync,
  raw: zlib.deflateRawSync,
  br: zlib.brotliCompressSync,
};
const LARGE = Buffer.from(Array.from({ length: 3_000_000 }, (_, i) => i % 251));

const ROUTES = {
  echo({ method, url, headers, body }, response) {
    const boundary = /boundary=(.*)/.exec(headers["content-type"])?.[1];
    const plain = (text) => (boundary ? text.replaceAll(boundary, "BOUNDARY").trimEnd() : text);
    const shown = Object.entries(headers).filter(
      ([name]) => !/^(connection|content-length|transfer-encoding)$/.test(name),
    );
    response.end(
      JSON.stringify({ method, url, headers: plain(shown.sort().join("\n")), body: plain(body.toString("latin1")) }),
    );
  },
  mirror: ({ headers, body }, response) =>
    response.writeHead(200, { "content-type": headers["content-type"] }).end(body),
  status: (_request, response, code) => response.writeHead(Number(code), "Some Words").end("body"),
  headers: (_request, response) =>
    response
      .writeHead(200, ["Set-Cookie", "a=1", "X-B", "2", "set-cookie", "b=2", "x-b", "3", "X-E", "", "X-L", "\xe9"])
      .end(),
  bom: (_request, response) => response.end(Buffer.from([0xef, 0xbb, 0xbf, 0x22, 0xff, 0x22])),
  large: (_request, response) => response.end(LARGE),
  coded(_request, response, ...codings) {
    const body = codings.reduce((bytes, coding) => CODINGS[coding]?.(bytes) ?? bytes, Buffer.from(TEXT));
    response.writeHead(200, { "content-encoding": codings.join(", ").replace("raw", "deflate") }).end(body);
  },
  miscoded: (_request, response, body) => response.writeHead(200, { "content-encoding": "gzip" }).end(body),
  redirect: (_request, response, code, to = "/echo") =>
    response.writeHead(Number(code), { location: decodeURIComponent(to) }).end("moved"),
  loop: (_request, response) => response.writeHead(302, { location: "/loop" }).end(),
  hangUp: (request) => request.socket.destroy(),
  cut: (request, response) =>
    response.writeHead(200, { "content-length": 100 }).write("part", () => request.socket.destroy()),
  never: () => {},
  stalls: (_request, response) => response.write("start"),
};

const web = await serve((request, response) => {
  const [, route, ...rest] = request.url.split("?")[0].split("/");
  ROUTES[route](request, response, ...rest);
});

const PRELUDE = `
  const get = (path, options) => fetch(input + path, options);
  const echo = async (options, path = "/echo") => (await get(path, options)).json();
  const post = (body, headers) => echo({ method: "POST", body, headers });
  const facts = async (r) => [r.status, r.statusText, r.ok, r.url, r.redirected, r.type, r.body === null, await r.text(), r.bodyUsed];
  const failure = async (attempt) => { try { await attempt(); return "no error" } catch (error) { return error.name ?? error } };
  const reason = (promise) => promise.then(() => "no error", (error) => [error.name, error.message, error.cause?.code]);
  const fields = (form) => Promise.all([...form].map(async ([name, it]) => [name, it.text ? [it.name, it.type, await it.text()] : it]));
  const sample = () => {
    const form = new FormData();
    form.append("a", "é\\nz");
    form.append('q"\\n', 1);
    form.append("file", new Blob(["x\\n", Uint8Array.of(0, 200)], { type: "Text/Plain" }), "ü.txt");
    form.append("blob", new Blob([]));
    form.append("named", new File(["n"], "n.bin"));
    return form;
  };
`;

const AsyncFunction = (async () => {}).constructor;

describe("fetch gives what Node's does", () => {
  test.each([
    `echo(undefined, "/echo/a b/é?x=1&y=ü#part")`,
    `echo(undefined, "/echo?")`,
    `(await fetch(new URL("/echo", input))).json()`,
    `post(JSON.stringify({ a: "é" }), { "Content-Type": "application/json" })`,
    `Promise.all(["é", "", 12, {}, null].map((body) => post(body)))`,
    `Promise.all([Uint8Array.of(1, 2, 255).subarray(1), Uint16Array.of(258).buffer, new DataView(new ArrayBuffer(2))].map((body) => post(body)))`,
    `post(new URLSearchParams({ a: "b c", é: "&" }))`,
    `post(new Blob(["a"], { type: "image/png" }))`,
    `post(sample())`,
    `fields(await (await get("/mirror", { method: "POST", body: sample() })).formData())`,
    `fields(await new Response(new URLSearchParams("a=1&a=%C3%A9")).formData())`,
    `echo({ method: "POST", duplex: "half", body: (async function* () { yield Uint8Array.of(65); yield Uint8Array.of(66) })() })`,
    `Promise.all(["put", "Delete", "PATCH", "OPTIONS", "PROPFIND"].map((method) => echo({ method })))`,
    `echo({ headers: [["X-A", " 1 "], ["x-a", "2"], ["Accept", "a/b"], ["User-Agent", "me"], ["cookie", "a=1"], ["x-l", "\\xe9"]] })`,
    `echo({ headers: { range: "bytes=0-1" } })`,
    `Promise.all([200, 201, 204, 205, 304, 302, 404, 500].map((code) => get("/status/" + code).then(facts)))`,
    `get("/large", { method: "HEAD" }).then(facts)`,
    `get("/headers").then(({ headers }) => [[...headers].filter(([name]) => /^(x-|set)/.test(name)), headers.getSetCookie(), headers.get("SET-COOKIE"), headers.get("none")])`,
    `[await (await get("/bom")).text(), await (await get("/bom")).json(), [...new Uint8Array(await (await get("/bom")).arrayBuffer())]]`,
    `get("/large").then((r) => r.arrayBuffer()).then((buffer) => [buffer.byteLength, new Uint8Array(buffer).filter((_, i) => i % 99991 === 0).join()])`,
    `get("/large").then(async (r) => { let size = 0; for await (const chunk of r.body) size += chunk.length; return [size, r.bodyUsed] })`,
    `get("/stalls").then(async (r) => { const reader = r.body.getReader(); const first = await reader.read(); const next = reader.read(); await reader.cancel(); return [[...first.value], await next, await failure(() => r.text())] })`,
    `get("/large").then(async (r) => { const copy = r.clone(); return [(await copy.arrayBuffer()).byteLength, r.bodyUsed, (await r.blob()).size, await failure(() => r.clone()), await failure(() => r.json())] })`,
    `Promise.all(["gzip", "deflate", "raw", "br", "gzip/br", "unknown"].map((coding) => get("/coded/" + coding).then((r) => r.text())))`,
    `[await (await get("/miscoded")).text(), await reason((await get("/miscoded/not-gzip")).text())]`,
    `Promise.all([301, 302, 303, 307, 308].flatMap((code) => ["POST", "PUT"].map((method) => echo({ method, body: "b" }, "/redirect/" + code))))`,
    `Promise.all(["follow", "manual"].map((redirect) => get("/redirect/302/%2Fstatus%2F200%23a", { redirect }).then(facts)))`,
    `Promise.all([get("/redirect/302", { redirect: "error" }), get("/loop"), get("/hangUp"), get("/cut").then((r) => r.text())].map(reason))`,
    `failure(async () => (await get("/status/200")).json())`,
    `Promise.all([AbortSignal.abort(), AbortSignal.timeout(20)].map((signal) => failure(() => get("/never", { signal }))))`,
    `(async (c) => { const r = await get("/stalls", c); setTimeout(() => c.abort(), 10); return failure(() => r.text()) })(new AbortController())`,
    `(async (c) => { const r = await get("/echo", c); c.abort(); return failure(() => r.text()) })(new AbortController())`,
    `(async (c) => { setTimeout(() => c.abort("mine")); return failure(() => get("/never", c)) })(new AbortController())`,
    `Promise.all([["/relative"], [input.replace("//", "//a:b@")], [input, { body: "a" }], [input, { method: "TRACE" }], [input, { method: "a b" }]].map((args) => reason(fetch(...args)).then((it) => it.slice(0, 1))))`,
    `Promise.all([{ headers: { "a b": 1 } }, { headers: { a: "1\\r\\nb: 2" } }, { headers: { a: "✓" } }, { headers: [["a"]] }, { redirect: "x" }, { signal: {} }].map((options) => failure(() => get("/echo", options))))`,
    `failure(() => get("/echo", { method: "POST", duplex: "half", signal: AbortSignal.timeout(20), body: (async function* () { await new Promise(() => {}) })() }))`,
    `failure(async () => (await get("/echo")).headers.set("a", "b"))`,
    `(async (r) => [r.method, r.url, r.redirect, r.credentials, [...r.headers], await r.clone().text(), await (await fetch(r, { method: "PUT" })).json(), r.bodyUsed, await failure(() => fetch(r))])(new Request(input + "/echo#a", { method: "post", body: "b", credentials: "omit" }))`,
    `Promise.all([new Response(), new Response("a", { status: 404, statusText: "No" }), Response.json({ a: 1 }), Response.error(), Response.redirect(input, 301)].map(async (r) => [await facts(r), [...r.headers]]))`,
    `Promise.all([() => new Response("", { status: 99 }), () => new Response("a", { status: 204 }), () => Response.json()].map(failure))`,
    `((h) => (h.append("A", "2"), h.set("c", 3), h.delete("B"), [[...h.keys()], [...h.values()], h.has("a"), Object.fromEntries(new Headers(h)), String(h)]))(new Headers({ b: 1, a: 1 }))`,
    `((f) => (f.append("a", 2), f.set("a", 3), f.delete("file"), [[...f.keys()], f.getAll("a"), f.has("file"), f.get("blob").name]))(sample())`,
  ])("%s", async (expression) => {
    const source = `${PRELUDE} return ${expression}`;
    const expected = await new AsyncFunction("input", source)(web.url);
    expect(await valueOf(source, reaching(entry(web.url)))).toEqual(expected);
  });
});

test("a body in zstd is an error, and is never given as it came", async () => {
  const source = `(await fetch(input + "/coded/zstd")).text().catch((error) => error.cause.message)`;
  expect(await valueOf(source, reaching(entry(web.url)))).toMatch(/compressed with zstd/);
});

test.each([65_535, 65_536, 70_000, 131_072, 300_000])(
  "a body of %i bytes is whole though its server has since hung up",
  async (size) => {
    const closing = await serve(({ socket }) =>
      socket.end(`HTTP/1.1 200 OK\r\ncontent-length: ${size}\r\n\r\n${"a".repeat(size)}`),
    );
    const source =
      "const response = await fetch(input); await new Promise((go) => setTimeout(go, 30)); (await response.text()).length";
    expect(await valueOf(source, reaching(entry(closing.url)))).toBe(size);
  },
);

test("without a network entry, fetch and its classes are absent", async () => {
  const source = "[typeof fetch, typeof Request, typeof Response, typeof Headers, typeof FormData, typeof Blob]";
  for (const policy of [{}, { network: [] }])
    expect(await valueOf(source, { policy })).toEqual(Array(6).fill("undefined"));
});

test("a failure that is not caught gives its reason and the line of the fetch", async () => {
  const error = await errorOf(`1;\nawait fetch(input + "/hangUp")`, reaching(entry(web.url)));
  expect(error).toMatchObject({
    code: "SCRIPT_ERROR",
    name: "TypeError",
    message: "fetch failed: other side closed",
    line: 2,
  });
});

test("a response is refused as a value, where it would be an empty object", async () => {
  expect((await errorOf(`fetch(input + "/echo")`, reaching(entry(web.url)))).message).toMatch(
    /a Response \(read it with text\(\)\), which/,
  );
});

test("a context can fetch in each run, but reads a body only in the run that fetched it", async () => {
  const { policy, input } = reaching(entry(web.url));
  const context = await host.openContext({ policy });
  succeeded(await context.run(`const early = await fetch(input + "/echo")`, { input }));
  const later = await context.run(
    `[(await fetch(input + "/echo")).status, await early.text().catch((e) => e.cause.message)]`,
  );
  expect(succeeded(later)).toMatchObject({
    value: [200, expect.stringMatching(/in the run that fetched it/)],
    usage: { requests: 1 },
  });
  await context.close();
});
