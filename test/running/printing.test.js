import { formatWithOptions } from "node:util";
import fc from "fast-check";
import { expect, test } from "vitest";
import { host, succeeded } from "../support/host.js";

const printed = async (source) => succeeded(await host.run(source)).logs.map(({ text }) => text);

test("console.log prints a small object as Node does", async () => {
  const key = fc.oneof(fc.constantFrom("i", "name", "a_1", "_x", "$", "0", "a b", "toString"), fc.string());
  const item = fc.oneof(fc.integer(), fc.double(), fc.boolean(), fc.constant(null), fc.string(), fc.lorem());
  const objects = fc.sample(fc.dictionary(key, item, { maxKeys: 9, noNullPrototype: true }), {
    seed: 5,
    numRuns: 1500,
  });
  const literal = (value) => (Object.is(value, -0) ? "-0" : typeof value === "string" ? JSON.stringify(value) : value);
  const fields = (object) => Object.entries(object).map(([name, value]) => `[${literal(name)}]: ${literal(value)}`);
  expect(await printed(objects.map((object) => `console.log({ ${fields(object)} });`).join("\n"))).toEqual(
    objects.map((object) => formatWithOptions({ breakLength: 100 }, object)),
  );
});

test("console.log marks an object that contains itself, at its first repetition", async () => {
  expect(await printed(`const a = { n: 1 }; a.self = a; console.log(a); console.log("x", a, [a])`)).toEqual([
    "{ n: 1, self: [Circular] }",
    "x { n: 1, self: [Circular] } [ { n: 1, self: [Circular] } ]",
  ]);
});
