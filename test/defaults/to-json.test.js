/** An object that has a `toJSON` crosses as what that gives. */
import { expect, test } from "vitest";
import { errorOf, valueOf } from "../support/host.js";

const MODEL = `class User { name = "Ann"; passwordHash = "secret"; toJSON() { return { name: this.name } } }`;

/** Each is an expression that the app and a script can both evaluate, and what the other side gets. */
const CASES = [
  [`new User()`, { name: "Ann" }],
  [
    `({ list: [new User()], map: new Map([[1, new User()]]) })`,
    { list: [{ name: "Ann" }], map: new Map([[1, { name: "Ann" }]]) },
  ],
  [`({ secret: 1, toJSON: () => "public" })`, "public"],
  [`({ a: { toJSON: (key) => key }, b: [{ toJSON: (key) => key }] })`, { a: "a", b: ["0"] }],
  [`new (class extends Array { toJSON() { return this.length } })(1, 2)`, 2],
  [`new (class { *[Symbol.iterator]() { yield 1 } toJSON() { return 2n } })()`, 2n],
  [`new (class { a = 1; toJSON() { return this } })()`, { a: 1 }],
  [`new (class { get [Symbol.toStringTag]() { return "Decimal" } toJSON() { return "1.5" } })()`, "1.5"],
  [`({ toJSON: () => ({ inner: new User(), at: new Date(5) }) })`, { inner: { name: "Ann" }, at: new Date(5) }],
  [`({ toJSON: "data" })`, { toJSON: "data" }],
  [`new URL("https://example.com/a")`, "https://example.com/a"],
  [`[new Date(1), Object.assign(Uint8Array.of(1), { toJSON: () => 0 })]`, [new Date(1), Uint8Array.of(1)]],
  [`Object.assign(new Error("failed"), { toJSON: () => ({ token: "secret" }) })`, { name: "Error", message: "failed" }],
];

test.each(CASES)("from the app, %s", async (source, expected) => {
  const make = () => new Function(`${MODEL}; return ${source}`)();
  expect(await valueOf(`[input, await host.get()]`, { input: make(), functions: { get: make } })).toEqual([
    expected,
    expected,
  ]);
});

test.each(CASES)("from a script, %s", async (source, expected) => {
  const given = [];
  const functions = { put: (value) => void given.push(value) };
  const value = await valueOf(`${MODEL}; await host.put(${source}); ${source}`, { functions });
  expect([value, ...given]).toEqual([expected, expected]);
});

test("a toJSON that never ends is refused", async () => {
  const source = `class Deep { toJSON() { return [new Deep()] } }; new Deep()`;
  expect((await errorOf(source)).message).toMatch(/nested/);
});
