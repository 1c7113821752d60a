/** Data, policies and manifests are read by one reader of JSON. */
import { join } from "node:path";
import { readManifest } from "fluentbox";
import { expect, test } from "vitest";
import { errorOf, host, mounted, succeeded, valueOf } from "../support/host.js";
import { cli } from "../support/processes.js";
import { scratch } from "../support/scratch.js";

const holding = (text) => mounted(scratch({ a: text }));
const READ = `fs.File("a").t().json()`;

test.each([
  [`{"id":12345678901234567891}`, { id: 12345678901234567891n }],
  [
    `[-9007199254740993,9007199254740991,"12345678901234567891",0.12345678901234567891,1e300]`,
    [-9007199254740993n, 9007199254740991, "12345678901234567891", 0.12345678901234568, 1e300],
  ],
  [`/**/12345678901234567891`, 12345678901234567891n],
  [`{"a":1,}`, { a: 1 }],
  [`{"a":[1, /* two */ ], // one\n}`, { a: [1] }],
  [`["//", "/*", "\\",]", "*/",]`, ["//", "/*", '",]', "*/"]],
])("%s", async (text, expected) => {
  const { value, logs } = succeeded(await host.run(READ, holding(text)));
  expect([value, logs]).toEqual([expected, []]);
});

test("jsonLines is exact too, and bigInt: false rounds", async () => {
  const source = `const file = fs.File("a").t(); [file.jsonLines().first(), file.json({ bigInt: false })]`;
  expect(await valueOf(source, holding("12345678901234567891"))).toEqual([12345678901234567891n, 12345678901234567e3]);
});

test.each([
  [`{"a":\u00a01}`, /no-break space \(U\+00A0\) at line 1, column 6/],
  [`{\n\u00a0"a": 1}`, /no-break space.* line 2, column 1/],
  [`{“a”: 1}`, /curly quote/],
  [`[,]`, /line 1/],
  [`[1,,]`, /line 1/],
  [`[1] /* open`, /line 1/],
])("%s is refused", async (text, message) =>
  expect(await errorOf(READ, holding(text))).toMatchObject({
    code: "DECODE_ERROR",
    message: expect.stringMatching(message),
  }),
);

test.each([
  ["yaml", "a:\n\u00a0\u00a0b: 1", /no-break space.* line 2/],
  ["yaml", "a:\u00a01", /no-break space.* line 1/],
  ["yaml", "a:\u00a01\nb: 2", /no-break space.* line 1/],
  ["yaml", "a:\n  -\u00a01", /no-break space.* line 2/],
  ["yaml", "a: 1\npassword: !secret db", /tag.*!secret at line 2/],
  ["toml", "a = 1\nb =\u00a02", /no-break space.* line 2/],
])("nor is the %s %j misread", async (format, text, message) =>
  expect((await errorOf(`fs.File("a").t().${format}()`, holding(text))).message).toMatch(message),
);

test("a no-break space within a value of YAML is text", async () =>
  expect(await valueOf(`fs.File("a").t().yaml()`, holding("a: Note:\u00a0b"))).toEqual({ a: "Note:\u00a0b" }));

function withPolicy(mount) {
  const root = scratch({
    "m/.env": "",
    "m/a": "",
    "policy.json": `{ // Ours\n"mounts": [{ "path": "/m", "source": "m", ${mount} },] }`,
  });
  return cli(["eval", `fs.Dir(".").files.mapName()`, "--policy", join(root, "policy.json")]);
}

test("a policy may have comments and last commas", async () =>
  expect(await withPolicy(`"deny": [".env",] /* secrets */`)).toMatchObject({ status: 0, stdout: "a\n" }));

test.each([`"deny"`, `"d\\u0065ny"`])("a policy with %s a second time is refused", async (key) =>
  expect(await withPolicy(`"deny": [".env"],\n${key}: ["*.key"]`)).toMatchObject({
    status: 2,
    stdout: "",
    stderr: expect.stringMatching(/"deny" must be given once.* line 3/),
  }),
);

test("so it is with a manifest", async () => {
  const read = (rest) =>
    readManifest(scratch({ "plugin.json": `{ "name": "p", "version": "1.0.0", "main": "i.js", ${rest} }` }));
  expect(await read(`// None\n"permissions": {},`)).toMatchObject({ name: "p" });
  await expect(read(`"permissions": {}, "permissions": { "storage": true }`)).rejects.toMatchObject({
    code: "INVALID_POLICY",
  });
});
