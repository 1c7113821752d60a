/** The globals that packages expect, against Node's own. */
import { describe, expect, test } from "vitest";
import { givesValues } from "../support/cases.js";
import { errorOf, host, limited, newHost, succeeded, valueOf } from "../support/host.js";
import { startNode } from "../support/processes.js";

const PRELUDE = `const seen = [], note = (...values) => void seen.push(values);
  const failure = (work) => { try { work() } catch (error) { return [error.name, error.code, error instanceof Error] } };
  const parts = (url) => "href origin protocol username password host hostname port pathname search hash".split(" ").map((part) => url[part]);`;

test.each([
  'return parts(new URL("../é x?q=1 2#h", "HTTPS://u:p@Bücher.example:443/a/b/c"))',
  'return [failure(() => new URL("nope")), URL.canParse("/a"), URL.canParse("/a", new URL("x://h")), URL.parse("nope"), JSON.stringify([new URL("a:b")])]',
  'const u = new URL("http://h/?a=1"), q = u.searchParams; q.append("b c", "~!é&"); note(u.href); u.port = "x"; u.hash = "y"; u.search = "z=9"; return [seen, parts(u), [...q], failure(() => u.href = "")]',
  'const q = new URLSearchParams("?b=1&a=%zz+x&b=3&&c"); q.set("b", 0); q.append("a", "\\ud800"); q.sort(); q.delete("a", "no"); q.forEach((v, k) => note(k, v)); return [seen, `${q}`, q.size, q.getAll("a"), q.get("x"), q.has("b", "0"), [...q.keys()]]',
  'return [new URLSearchParams({ a: 1 }), new URLSearchParams(new Map([["b", 2]])), failure(() => new URLSearchParams([[1]]))].map(String)',
  "return [URL, URLSearchParams, AbortSignal, Event, DOMException].map((type) => [type.name, type.prototype[Symbol.toStringTag]])",
  `const t = new EventTarget(), c = new AbortController(), f = (e) => { note(e.type, e.target === t, e.eventPhase); e.preventDefault() };
    t.addEventListener("a", f); t.addEventListener("a", f); t.addEventListener("a", () => note("once"), { once: true });
    t.addEventListener("a", { handleEvent: (e) => (note(e.detail), e.stopImmediatePropagation()) }, { signal: c.signal }); t.addEventListener("a", () => note("last"));
    note(t.dispatchEvent(new CustomEvent("a", { cancelable: true, detail: 5 }))); c.abort(); note(t.dispatchEvent(new Event("a")));
    t.removeEventListener("a", f); t.dispatchEvent(new Event("a")); return seen`,
  `const c = new AbortController(), any = AbortSignal.any([new AbortController().signal, c.signal]); c.signal.onabort = (e) => note(e.type);
    c.abort(); c.abort(1); return [seen, any.aborted, any.reason.message, failure(() => c.signal.throwIfAborted()), AbortSignal.abort(7).reason, failure(() => new AbortSignal())]`,
  "const s = AbortSignal.timeout(1); await new Promise((r) => setTimeout(r, 30)); return [s.reason.name, s.reason.code, s.reason instanceof DOMException]",
  "await new Promise((r) => { const id = setInterval((x) => { note(x); if (seen.length === 3) r(clearInterval(id)) }, 1, 'i') }); await new Promise((r) => setTimeout(r, 9)); return seen",
  "setImmediate(note, 2); clearImmediate(setImmediate(note, 0)); queueMicrotask(() => note(1)); await new Promise((r) => setImmediate(r)); return seen",
  'return [...new Uint8Array(await crypto.subtle.digest({ name: "sha-256" }, new DataView(Uint8Array.of(1, 2, 3).buffer, 1))), await crypto.subtle.digest("MD5", new Uint8Array()).catch((e) => e.name)]',
  'return new TextDecoder("utf-8", null).decode(Uint8Array.of(65), null)',
  'return [["YQ=="].map(atob), ["a"].map(btoa)]',
  `class Mine extends TypeError {} const e = new Mine("m", { cause: new RangeError("c") }); const c = structuredClone(e);
    return [c.constructor.name, c.message, c.cause.constructor.name, c.stack === e.stack, structuredClone(new Number(1)) + 1, failure(() => structuredClone(() => {}))]`,
  'function inner(o) { Error.captureStackTrace(o, inner) } function outer(o) { inner(o) } const o = { name: "N", message: "m" }; outer(o); return [o.stack.split("\\n")[0], /inner/.test(o.stack), /outer/.test(o.stack), Object.keys(o)]',
  '/(b)(c)?/.test("abd"); note(RegExp.$1, RegExp.$2, RegExp["$&"], RegExp.leftContext, RegExp.rightContext); "x9".replace(/(\\d)/, ""); /z/.exec("y"); return [seen, RegExp.$1]',
  `console.count(); console.group("g"); console.count(); console.log("a\\nb"); console.groupEnd(); console.groupEnd(); console.countReset(); console.count();
    console.table([{ a: 1, b: "é" }, { a: 2 }]); console.table([{ a: 1, b: 2 }], ["b"]); console.table("x"); console.dir("s"); console.clear(); return 0`,
])("as in Node: %s", async (body) => {
  const source = `${PRELUDE} console.log(JSON.stringify(await (async () => { ${body} })()))`;
  const { stdout, stderr } = await startNode(["--input-type=module"], { input: source }).ended;
  expect(stderr).toBe("");
  expect(
    succeeded(await host.run(source))
      .logs.map(({ text }) => `${text}\n`)
      .join(""),
  ).toBe(stdout);
});

describe("where Node has no twin", () =>
  givesValues([
    ["self === globalThis", true],
    ['({ url: new URL("HTTP://h"), query: new URLSearchParams({ a: 1 }) })', { url: "http://h/", query: "a=1" }],
    ['try { atob("*") } catch (error) { error instanceof DOMException }', true],
    ["const URL = 1, Event = 2; let performance = 3; class EventTarget {}; URL + Event + performance", 6],
  ]));

test("the console times, and traces in the author's lines", async () => {
  const { logs } = succeeded(await host.run('console.time("t"); console.timeEnd("t");\nconsole.trace("here")'));
  expect(logs.map(({ text }) => text)).toEqual([
    expect.stringMatching(/^t: [\d.]+m?s$/),
    expect.stringMatching(/^Trace: here\n +at script.js:2:/),
  ]);
});

test("a URL is logged with its text", async () =>
  expect((await host.run('console.log([new URL("a:b")])')).logs[0].text).toBe("[ URL { a:b } ]"));

test("an abort's timer keeps no run going, and an interval that is left ends short of the limit", async () => {
  const weak = succeeded(await host.run("globalThis.s = AbortSignal.timeout(100000); 1"));
  expect([weak.logs, weak.usage.wallMs < 50_000]).toEqual([[], true]);
  const { logs } = succeeded(await host.run("setInterval(() => {}, 5); 1", limited({ timeoutMs: 1200 })));
  expect(logs).toEqual([{ level: "warn", from: "fluentbox", text: expect.stringContaining("Dropped 1 timer") }]);
});

test("a listener that throws fails the run, after the others have run", async () => {
  const source = `const t = new EventTarget(); t.addEventListener("a", () => { throw new Error("first") });
    t.addEventListener("a", () => console.log("second")); t.dispatchEvent(new Event("a"))`;
  expect(await host.run(source)).toMatchObject({
    error: { message: expect.stringContaining("first") },
    logs: [{ text: "second" }],
  });
});

test("a script sleeps with all of them, and its clock goes on", async () => {
  const shared = newHost();
  const source = `const [url, decoder, before] = [new URL("a://b"), new TextDecoder("latin1"), performance.now()];
    console.group(); let ticks = 0;
    await new Promise((done) => { const id = setInterval(() => ++ticks === 3 && done(clearInterval(id)), 40) });
    console.log(url.host + decoder.decode(Uint8Array.of(233))); performance.now() - before`;
  for (const result of await Promise.all(Array.from({ length: 12 }, () => shared.run(source))))
    expect([succeeded(result).value > 110, result.logs[0].text]).toEqual([true, "  bé"]);
  expect(shared.stats().runners).toBe(1);
});

test("RegExp.$1 works in a module, and is not silent where it could not be foreseen", async () => {
  const modules = { m: 'export default /(a)/.test("a") && RegExp.$1' };
  expect(await valueOf('(await import("m")).default', { modules })).toBe("a");
  expect((await errorOf('/(a)/.test("a"); Reflect.get(RegExp, "$" + 1)')).message).toMatch(/RegExp/);
});

test("recursion that calls the host meets the stack's limit, and not the memory's", async () => {
  const options = limited({ memoryBytes: 2 ** 26 }, { functions: { get: (n) => n } });
  expect((await errorOf("function f() { host.get(1); f() } f()", options)).code).toBe("STACK_LIMIT");
});
