/** sandbox/quickjs.ts reads and writes QuickJS's memory directly. Each test here fails if one of its offsets is wrong. */
import { createRequire } from "node:module";
import { expect, test } from "vitest";
import { codeOf, host, limited, succeeded, valueOf } from "../support/host.js";

test("the build is the one whose layout is known, and is pinned", () => {
  const require = createRequire(import.meta.url);
  const name = "@jitl/quickjs-wasmfile-release-sync";
  expect([require(`${name}/package.json`).version, require("../../package.json").dependencies[name]]).toEqual([
    "0.32.0",
    "0.32.0",
  ]);
});

test("every tag is read as what it is", async () => {
  const source = `[-7, 0.5, NaN, -Infinity, 5e-324, true, null, undefined, 3n, 2n ** 80n, "\\xe9", "\\u20ac", "a".repeat(9000) + "b".repeat(9000)]`;
  expect(await valueOf(`flist(${source})`)).toEqual(eval(source));
  expect(await valueOf(`const s = Symbol(); flist([s]).at(0) === s`)).toBe(true);
});

test("only a real array is read as one", async () => {
  const source = `[[1], new Proxy([1], {}), Uint8Array.of(1), new Set([1]), (function () { return arguments })(1)].map((items) => flist(items))`;
  expect(await valueOf(source)).toEqual(Array(5).fill([1]));
});

test("a handle is made with its prototype, and is dropped the moment that nothing refers to it", async () => {
  const source = `for (let i = 0; i < 60; i++) flist([0]).repeat(2e5); [Object.getPrototypeOf(range(1)) === range.prototype, Object.getPrototypeOf({}) === Object.prototype]`;
  expect(await valueOf(source, limited({ engineMemoryBytes: 2 ** 23 }))).toEqual([true, true]);
});

test("the rejection tracker is called", async () => expect(await codeOf("Promise.reject(); 1")).toBe("SCRIPT_ERROR"));

test("the random state is where it is seeded", async () =>
  expect(await valueOf("Math.random()")).not.toBe(await valueOf("Math.random()")));

test("the stack's limit is where it is looked for", async () => {
  expect([await codeOf("(function f() { f() })()"), await codeOf(`throw new InternalError("stack overflow")`)]).toEqual(
    ["STACK_LIMIT", "SCRIPT_ERROR"],
  );
});

test("the interrupt counter stops a script that swallows interrupts, with no kill", async () => {
  const context = await host.openContext(limited({ timeoutMs: 100 }));
  await context.run("var kept = 1; for (;;) new Promise(() => { for (;;); })");
  expect(succeeded(await context.run("kept")).value).toBe(1);
});

test("large cycles are collected whenever the memory grows", async () => {
  const source = "for (let i = 0; i < 150; i++) { const a = { bytes: new Uint8Array(1e6) }; a.a = a }; 1";
  expect(await valueOf(source, limited({ memoryBytes: 2 ** 26 }))).toBe(1);
});
