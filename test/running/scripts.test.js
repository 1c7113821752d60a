import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { failsWith, givesValues } from "../support/cases.js";
import { codeOf, errorOf, failed, host, mounted, succeeded, valueOf } from "../support/host.js";
import { scratch } from "../support/scratch.js";

describe("a script's value", () => {
  givesValues([
    ["", undefined],
    ["const a = 2; a * 3 // the end", 6],
    ["return 5; 6", 5],
    ["if (input) return 1; if (!input) 2; else 3", 2],
    ["if (input) return; try { twice(2) } finally {}; function twice(n) { return 2 * n }", 4],
    ["await null; 7", 7],
    ["Promise.resolve(8)", 8],
    ["export default await 9", 9],
    ["export const unused = 1", undefined],
    ["\ufeff#!/usr/bin/env fluentbox\r\nreturn `a\r\nb`", "a\nb"],
    ["const range = 1, fs = 2; let dict = 3; class Counter {}; var input = 4; range + fs + dict + input", 10],
    [
      "Array.prototype.push = JSON.parse = Object.keys = null; const Map = 0; ({ a: [new globalThis.Map([[1, 2]])] })",
      { a: [new Map([[1, 2]])] },
    ],
    ["(function* () { yield 1 })()", [1]],
    ["new (class { a = 1 })()", { a: 1 }],
    ["const shared = {}; [shared, shared]", [{}, {}]],
  ]);

  failsWith([
    ["({ a: [1, { 'b c': () => 1 }] })", "INVALID_ARGUMENT", /^value\.a\[1\]\["b c"\] is a function/],
    ["const a = { b: [] }; a.b.push(flist([a])); a", "INVALID_ARGUMENT", /^value\.b\[0\]\[0\] is a cycle/],
    ["[Promise.resolve()]", "INVALID_ARGUMENT", /Promise/],
    ["let v = 0; for (let i = 0; i < 257; i++) v = [v]; v", "QUOTA_EXCEEDED", /256/],
  ]);

  test("any data crosses both ways without loss", async () => {
    const text = fc.oneof(
      fc.string({ unit: "binary" }),
      fc.constantFrom("\0a\0", "\ufeffa", "\ud800", "a\udc00\0", "__proto__", "é".repeat(6000)),
    );
    const { data } = fc.letrec((tie) => ({
      data: fc.oneof(
        { maxDepth: 3 },
        fc.oneof(
          text,
          fc.double(),
          fc.integer(),
          fc.bigInt(),
          fc.boolean(),
          fc.constantFrom(null, undefined, -0, NaN),
          fc.date(),
          fc.uint8Array(),
        ),
        fc.array(tie("data")),
        fc.array(fc.tuple(text, tie("data"))).map(Object.fromEntries),
        fc.array(fc.tuple(text, tie("data"))).map((pairs) => new Map(pairs)),
        fc.array(text).map((items) => new Set(items)),
      ),
    }));
    const functions = { echo: (argument) => argument };
    const property = fc.asyncProperty(data, async (input) => {
      expect(await valueOf("await host.echo(input)", { input, functions })).toStrictEqual(input);
    });
    await fc.assert(property, { seed: 21, numRuns: 300 });
  });

  test("large and deep values cross", async () => {
    const input = {
      text: "é😀".repeat(500_000),
      bytes: new Uint8Array(700_000).map((_, i) => i),
      list: Array.from({ length: 5000 }, (_, i) => i),
    };
    const value = await valueOf("({ ...input, rope: input.text + input.text })", { input });
    expect([
      value.text === input.text,
      value.rope === input.text + input.text,
      Buffer.compare(value.bytes, input.bytes),
      value.list,
    ]).toEqual([true, true, 0, input.list]);
    expect(JSON.stringify(await valueOf("let v = 0; for (let i = 0; i < 256; i++) v = [v]; v"))).toHaveLength(513);
  });
});

describe("errors", () => {
  test.each([
    ["const a = 1;\n  null.b", "SCRIPT_ERROR", "TypeError", 2, 7],
    ["return null.b", "SCRIPT_ERROR", "TypeError", 1, 12],
    ["if (input) return; null.b", "SCRIPT_ERROR", "TypeError", 1, 24],
    ["1;\r2;\r'😀'; null.b", "SCRIPT_ERROR", "TypeError", 3, 10],
    ["[1].forEach(() => {\n  flist().pop() })", "SCRIPT_ERROR", "IndexError", 2, 14],
    ["const a = 1;\nconst b = ;", "SYNTAX_ERROR", "SyntaxError", 2, 11],
    ["return 1;\nconst b = ;", "SYNTAX_ERROR", "SyntaxError", 2, 11],
    ["\nJSON.parse('{')", "SCRIPT_ERROR", "SyntaxError", 2, 11],
    ["\n\nfs.File('/etc/passwd')", "PERMISSION_DENIED", "PermissionDeniedError", 3, 8],
    ["setTimeout(() => {\n null.b }); 1", "SCRIPT_ERROR", "TypeError", 2, 6],
  ])("%j is placed in the author's source", async (source, code, name, line, column) => {
    expect(await errorOf(source, { filename: "my rule (1).js" })).toMatchObject({
      code,
      name,
      line,
      column,
      filename: "my rule (1).js",
    });
  });

  test("the stack has the script's frames and no others", async () => {
    const { stack } = await errorOf("function inner() { flist(5) }\ninner()", { filename: "a.js" });
    expect(stack).toBe("    at inner (a.js:1:25)\n    at a.js:2:6");
  });

  test("a script sees the code of an error, and can catch a refusal", async () => {
    expect(await valueOf(`try { fs.Dir("/") } catch (error) { [error instanceof Error, error.code] }`)).toEqual([
      true,
      "PERMISSION_DENIED",
    ]);
  });

  test.each([
    `throw Object.assign(new Error("x"), { code: "TIME_LIMIT", name: "TimeLimitError" })`,
    `throw { code: "PERMISSION_DENIED" }`,
    `throw new InternalError("stack overflow")`,
    `throw new InternalError("out of memory")`,
    `throw new InternalError("interrupted")`,
    `throw new SyntaxError("x")`,
    `throw null`,
    `try { fs.Dir("/") } catch (real) { throw Object.setPrototypeOf({ ...real }, real) }`,
    `throw new Proxy({}, { getPrototypeOf() { throw 1 } })`,
  ])("%s cannot pass for the host's", async (source) => expect(await codeOf(source)).toBe("SCRIPT_ERROR"));

  test("changing a real refusal does not change what the host reports", async () => {
    const error = await errorOf(
      `try { fs.Dir("/") } catch (e) { e.code = "TIME_LIMIT"; e.message = "forged"; throw e }`,
    );
    expect(error).toMatchObject({ code: "PERMISSION_DENIED", message: expect.stringContaining("outside") });
  });

  failsWith([
    ["await new Promise(() => {})", "SCRIPT_ERROR", /nothing can settle/],
    ["Promise.reject(new Error('lost')); 1", "SCRIPT_ERROR", /Unhandled promise rejection: lost/],
    ["(async () => { await 0; throw 'lost' })(); 1", "SCRIPT_ERROR", /Unhandled promise rejection: lost/],
    ["Promise.reject(1); Promise.reject(1).catch(() => {}); 1", "SCRIPT_ERROR", /Unhandled/],
    ["queueMicrotask(() => { throw new Error('lost') }); 1", "SCRIPT_ERROR", /lost/],
    ["({ get a() { Promise.reject('lost') } })", "SCRIPT_ERROR", /lost/],
    ["let s = 'x'; for (;;) s += s", "SCRIPT_ERROR", /string too long.*memoryBytes/],
    ["require('fs')", "ReferenceError", /import/],
    ["fetch('/')", "ReferenceError", /host function/],
    ["process.env", "ReferenceError", /input/],
    ["flist().push(1)", "TypeError", /push is not a function/],
  ]);

  test("a rejection that is handled later is no error, and every other one is logged", async () => {
    expect(
      await valueOf("const p = Promise.reject(1); await new Promise((r) => setTimeout(r, 5)); p.catch((n) => n + 1)"),
    ).toBe(2);
    const result = await host.run("Promise.reject('a'); Promise.reject('b'); throw 'c'");
    expect([failed(result).message, ...result.logs.map(({ text }) => text.at(-1))]).toEqual(["c", "a", "b"]);
  });
});

describe("globals", () => {
  givesValues([
    ["[typeof process, typeof require, typeof fetch, typeof WebAssembly, typeof storage]", Array(5).fill("undefined")],
    [
      "const order = []; setTimeout((n) => order.push(n), 500, 3); setTimeout(() => order.push(2)); clearTimeout(setTimeout(() => order.push(0))); queueMicrotask(() => order.push(1)); order",
      [1, 2, 3],
    ],
    [
      "const a = { d: new Date(1), m: new Map([[1, [2]]]), b: Uint8Array.of(3) }; a.self = a; const c = structuredClone(a); [c !== a, c.self === c, c.d, c.m, c.b]",
      [true, true, new Date(1), new Map([[1, [2]]]), Uint8Array.of(3)],
    ],
    ["new TextEncoder().encode('é😀')", new Uint8Array(Buffer.from("é😀"))],
    [
      "const d = new TextDecoder(); d.decode(Uint8Array.of(0xc3), { stream: true }) + d.decode(Uint8Array.of(0xa9).buffer)",
      "é",
    ],
    ["new TextDecoder('latin1').decode(Uint8Array.of(0x80, 0x81, 0xe9))", "€\x81é"],
    ["[btoa('\\xe9a'), atob('6WE=')]", ["6WE=", "éa"]],
    [
      "[/^[0-9a-f-]{36}$/.test(crypto.randomUUID()), crypto.getRandomValues(new Uint32Array(8)).some(Boolean)]",
      [true, true],
    ],
    [
      `["UTC", "Asia/Kolkata", "America/New_York"].map((zone) => formatDate(new Date(Date.UTC(2024, 6, 1, 2, 3, 4)), "YYYY-MM-DD HH:mm:ss", zone))`,
      ["2024-07-01 02:03:04", "2024-07-01 07:33:04", "2024-06-30 22:03:04"],
    ],
    [`formatDate(0, "[Day] D MMMM YY, ddd h A Z", "UTC")`, "Day 1 January 70, Thu 12 AM +00:00"],
  ]);

  failsWith([
    ["structuredClone(() => 1)", "DataCloneError"],
    ["btoa('€')", "InvalidCharacterError"],
    ["new TextDecoder('utf-8', { fatal: true }).decode(Uint8Array.of(255))", "TypeError"],
    ["formatDate(new Date(), 'YYYY', 'Mars/Olympus')", "INVALID_ARGUMENT", /not a time zone/],
    ["formatDate(new Date(NaN))", "INVALID_ARGUMENT", /valid Date/],
  ]);
});

describe("what the app is told", () => {
  test("console lines come as they are written, and are in the result", async () => {
    const heard = [];
    const source = `const o = { f() {} }; o.o = o; console.log("%d%%", 5, "a", [1n, "b"], o); console.warn(flist(["a"]), new Error("e")); await host.heard()`;
    const result = succeeded(
      await host.run(source, { onLog: (log) => heard.push(log), functions: { heard: () => heard.length } }),
    );
    expect(result.logs).toEqual([
      { level: "log", text: "5% a [ 1n, 'b' ] { f: [Function: f], o: [Circular] }" },
      { level: "warn", text: expect.stringMatching(/^\['a'] Error: e\n +at script.js:1:\d+$/) },
    ]);
    expect([result.value, heard]).toEqual([2, result.logs]);
  });

  test("the audit has what was listed, read, refused and called, and usage counts it", async () => {
    const events = [];
    const source = `fs.Dir(".").files.t().mapLc().sum(); try { fs.File("key") } catch {}; await host.ping()`;
    const options = {
      ...mounted(scratch({ a: "12\n", key: "" }), { deny: ["key"] }),
      functions: { ping() {} },
      onAudit: (event) => events.push(event),
    };
    const { usage } = succeeded(await host.run(source, options));
    expect(events).toEqual([
      { action: "list", allowed: true, path: "/m" },
      { action: "read", allowed: true, path: "/m/a" },
      { action: "list", allowed: false, path: "/m/key" },
      { action: "call", allowed: true, name: "ping" },
    ]);
    expect(usage).toMatchObject({
      entries: 1,
      readBytes: 3,
      hostCalls: 1,
      sourceBytes: source.length,
      memoryBytes: 2 ** 24,
    });
  });

  test("a long run reports progress, and a callback that throws does not end it", async () => {
    const seen = [];
    const onProgress = ({ wallMs }) => {
      if (seen.push(wallMs) === 1) throw new Error("on purpose");
    };
    expect(await valueOf("for (const end = Date.now() + 1000; Date.now() < end; ); 1", { onProgress })).toBe(1);
    expect(seen.length).toBeGreaterThan(1);
  });
});

describe("the app's own mistakes reject, naming the field", () => {
  const source = scratch({ file: "" });
  test.each([
    [{ policy: { mount: [] } }, /policy\.mount is not a known field/],
    [{ policy: null }, /policy must be object/],
    [mounted(source, { access: "all" }), /policy\.mounts\[0\]\.access must be one of/],
    [mounted(source, { path: "m" }), /policy\.mounts\[0\]\.path must be an absolute/],
    [mounted(source, { deny: ["!a"] }), /policy\.mounts\[0\]\.deny\[0\]/],
    [mounted(`${source}/gone`), /policy\.mounts\[0\]\.source.*does not exist/],
    [mounted(`${source}/file`), /is not a directory/],
    [mounted(source, {}, { cwd: "/elsewhere" }), /policy\.cwd/],
    [
      {
        policy: {
          mounts: [
            { path: "/a", source },
            { path: "/a/", source },
          ],
        },
      },
      /mounts\[1\]\.path.*twice/,
    ],
    [{ policy: { limits: { timeoutMs: NaN } } }, /policy\.limits\.timeoutMs/],
    [{ policy: { limits: { memoryBytes: 1000 } } }, /memoryBytes.*16 MiB/],
    [{ policy: { formatVersion: 2 } }, /formatVersion/],
    [{ timeout: 5 }, /no field "timeout"/],
    [{ signal: true }, /options\.signal/],
    [{ input: { a: [() => 1] } }, /options\.input\.a\[0\] is a function/],
    [{ functions: { a: 1 } }, /options\.functions\.a/],
    [{ functions: { a: { handler() {}, input: { type: "text" } } } }, /options\.functions\.a\.input/],
  ])("%j", async (options, message) => {
    await expect(host.run("1", options)).rejects.toMatchObject({
      code: "INVALID_POLICY",
      message: expect.stringMatching(message),
    });
  });
});
