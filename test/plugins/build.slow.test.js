/** `fluentbox plugin build`, with real packages. */
import fs from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { SAMPLES } from "../support/archives.js";
import { failed, host, mounted, succeeded } from "../support/host.js";
import { cli } from "../support/processes.js";
import { contents, link, PROJECT, scratch } from "../support/scratch.js";

const MANIFEST = { name: "p", version: "1.0.0", main: "index.ts", permissions: { mounts: { "/m": "read" } } };
const options = mounted(scratch({ "photo.jpg": SAMPLES["photo.jpg"] }));

async function build(files, ...flags) {
  const root = scratch({
    "plugin.json": JSON.stringify(MANIFEST),
    node_modules: link(join(PROJECT, "node_modules")),
    ...files,
  });
  const out = join(scratch(), "out");
  return { root, out, ...(await cli(["plugin", "build", root, "--out", out, ...flags])) };
}

async function load(files) {
  const { out, status, stderr } = await build(files);
  expect(status, stderr).toBe(0);
  return host.loadPlugin(out, options);
}

test.each([
  [
    "zod",
    'import { z } from "zod";',
    '["https://a.example", "no"].map((it) => z.url().safeParse(it).success)',
    [true, false],
  ],
  ["valibot", 'import * as v from "valibot";', 'v.is(v.pipe(v.string(), v.url()), "https://a.example")', true],
  [
    "luxon",
    'import { DateTime } from "luxon";',
    'DateTime.fromISO("2024-03-31T00:30Z").setZone("Europe/Paris").plus({ hours: 1 }).setLocale("fr").toFormat("d LLLL HH:mm ZZ")',
    "31 mars 03:30 +02:00",
  ],
  [
    "luxon's weeks",
    'import { DateTime } from "luxon";',
    'DateTime.fromISO("2024-03-06", { locale: "en-US" }).startOf("week", { useLocaleWeeks: true }).toISODate()',
    "2024-03-03",
  ],
  [
    "jose",
    'import { SignJWT, jwtVerify, generateKeyPair } from "jose"; const secret = new Uint8Array(32);',
    `await Promise.all([["HS256", { privateKey: secret, publicKey: secret }], ["ES256", await generateKeyPair("ES256")]].map(async ([alg, keys]) =>
      (await jwtVerify(await new SignJWT({ alg }).setProtectedHeader({ alg }).sign(keys.privateKey), keys.publicKey)).payload.alg))`,
    ["HS256", "ES256"],
  ],
  ["string-width", 'import width from "string-width-8";', '["a", "古池", "👩‍👩‍👧"].map((text) => width(text))', [1, 4, 2]],
  [
    "dayjs",
    'import dayjs from "dayjs"; import utc from "dayjs/plugin/utc"; import tz from "dayjs/plugin/timezone"; dayjs.extend(utc); dayjs.extend(tz);',
    'dayjs.utc("2024-07-01T12:00").tz("Asia/Kolkata").format()',
    "2024-07-01T17:30:00+05:30",
  ],
  ["exifr", 'import exifr from "exifr";', '(await exifr.parse(fs.File("photo.jpg").bytes)).Model', "Snap 3"],
  [
    "jszip",
    'import JSZip from "jszip";',
    '(await JSZip.loadAsync(await new JSZip().file("a", "é").generateAsync({ type: "uint8array", compression: "DEFLATE" }))).file("a").async("string")',
    "é",
  ],
  ["gray-matter", 'import matter from "gray-matter";', 'matter("---\\ntags: [a]\\n---\\nText").data', { tags: ["a"] }],
  [
    "what only Node has",
    'import { Buffer as Same } from "node:buffer"; import named from "node:process";',
    '[Buffer.from("é").toString("base64"), Same === Buffer, global === globalThis, named === process, process.env.HOME, await new Promise((done) => process.nextTick(done))]',
    ["w6k=", true, true, true, undefined, undefined],
  ],
  [
    "its classes' own names, and Buffer by another way",
    "export var Uint8Array = 1; class Mine { static of = () => new Mine() } const g = globalThis;",
    '[Mine.of().constructor.name, g.Buffer.from("-_8", "base64url").toString("base64url")]',
    ["Mine", "-_8"],
  ],
  [
    "timers that it does not wait for",
    'const seen = []; setInterval(() => seen.push("sweep"), 100_000).unref(); setTimeout(() => seen.push("weak"), 1).unref(); clearTimeout(+setTimeout(() => seen.push("no")));',
    "(await new Promise((done) => { const id = setInterval(() => seen.push(1) > 2 && done(clearInterval(id)), 30) }), seen)",
    ["weak", 1, 1],
  ],
  [
    "a decorator and using",
    "const twice = (f) => function () { return 2 * f.call(this) }; class A { @twice n() { return 2 } }",
    "(() => { const seen = []; { using r = { [Symbol.dispose]: () => seen.push(new A().n()) } } return seen })()",
    [4],
  ],
])("a plugin runs with %s", async (_, imports, expression, value) => {
  const plugin = await load({ "index.ts": `${imports}\nexport const run = async () => ${expression};` });
  const { value: got, usage } = succeeded(await plugin.call("run"));
  expect([got, usage.wallMs < 90_000]).toEqual([value, true]);
});

describe("an error at run time", () => {
  const files = {
    "index.ts": 'import "fluentbox/guest";\nexport * from "./my lib/é.ts";',
    "my lib/é.ts": Buffer.from(
      `\ufeffimport { z } from "zod"; import "dayjs"; globalThis.kept = [Buffer, process];\r\ntype T = 1;\r\nexport function own(): T {\r\n  "😀"; throw new Error("mine");\r\n}
      export const inPackage = () => z.string().parse(1);
      export const ungranted = () => host.send(1);`,
      "utf16le",
    ),
  };
  let built, plugin;
  beforeAll(async () => (plugin = await host.loadPlugin((built = await build(files)).out, options)));

  test.each([
    ["own", 4, "SCRIPT_ERROR"],
    ["inPackage", 6, "SCRIPT_ERROR"],
    ["ungranted", 7, "PERMISSION_DENIED"],
  ])("in %s points at the author's own file and line", async (name, line, code) => {
    expect(failed(await plugin.call(name))).toMatchObject({ filename: "my lib/é.ts", line, code });
  });

  test("is shown with its source, and the bundle has no path of the author's machine", async () => {
    const { stderr } = await cli(["plugin", "call", built.out, "own", "--read", `${scratch()}::/m`]);
    expect(stderr).toContain('4 |   "😀"; throw new Error("mine");');
    const text = fs.readFileSync(join(built.out, "plugin.bundle.js"), "utf8");
    const lines = (text + atob(text.split("base64,").at(-1).trim())).split(/[\n,]/);
    expect(lines.filter((line) => line.includes(PROJECT.slice(1)))).toEqual([]);
  });
});

test.each([
  "{",
  '{"version":3,"sources":[1],"mappings":"AAAA"}',
  '{"version":3,"sources":["../secret"],"mappings":"AAAA"}',
])("a source map of %s does no harm", async (map) => {
  const code = `export function f() { throw new Error("mine") }\n// Made by fluentbox plugin build.\n//# sourceMappingURL=data:application/json;base64,${btoa(map)}`;
  const manifest = JSON.stringify({ name: "p", version: "1.0.0", main: "plugin.bundle.js" });
  const root = scratch({ secret: "the key", "p/plugin.json": manifest, "p/plugin.bundle.js": code });
  const { stderr } = await cli(["plugin", "call", join(root, "p"), "f"]);
  expect([stderr.split("\n")[0], stderr.includes("the key")]).toEqual(["SCRIPT_ERROR: Error: mine", false]);
});

test.each([
  ['import "no-such-package";', /index.ts:1[^]*npm install/],
  ['import { readFileSync } from "node:fs"; readFileSync();', /global fs/],
  ["export const = 1", /index.ts:1/],
  [Buffer.from('"café"', "latin1"), /save it as UTF-8/],
])("a build of %s fails, says why and writes nothing", async (source, cause) => {
  const { status, stderr, out } = await build({ "index.ts": source });
  expect([status, stderr, fs.existsSync(out)]).toEqual([1, expect.stringMatching(cause), false]);
});

test("a package that imports a module of Node's builds with a warning, and fails only where it uses that", async () => {
  const { stderr, out } = await build({
    "index.ts": 'export { pure, impure } from "./lib/uses.js"',
    "lib/uses.js": 'export * from "both"',
    "lib/node_modules/both/index.js":
      'import { exec } from "child_process"; export const pure = () => 1, impure = () => exec("x");',
  });
  const plugin = await host.loadPlugin(out, options);
  expect([stderr, succeeded(await plugin.call("pure")).value, failed(await plugin.call("impure")).message]).toEqual([
    expect.stringContaining("WARNING"),
    1,
    expect.stringContaining('"child_process" module is not in the sandbox'),
  ]);
});

test("a build replaces only what a build wrote", async () => {
  const { root, out } = await build({ "index.ts": "export const f = () => 1" });
  expect((await cli(["plugin", "build", root, "--out", out])).status).toBe(0);
  const before = contents(root);
  expect(await cli(["plugin", "build", root, "--out", root])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("--out"),
  });
  expect(contents(root)).toEqual(before);
});

test("an entry may start with #!, and its strings stay as they are", async () => {
  const text = '\n// ../a/node_modules/b\n"../a/node_modules/b"(';
  const plugin = await load({
    "index.ts": `#!/usr/bin/env node\nexport const f = () => Buffer.from(\`${text}\`).toString();`,
  });
  expect(succeeded(await plugin.call("f")).value).toBe(text);
});

test("--external leaves an import to the app, even under the name of one of Node's modules", async () => {
  const files = {
    "index.ts": `import { name } from "events"; import { two } from "editor/numbers"; export const go = () => [name, two]`,
  };
  expect(await build(files)).toMatchObject({ status: 1, stderr: expect.stringContaining("--external") });
  const { out, status, stderr } = await build(files, "--external", "editor", "--external", "events");
  expect(status, stderr).toBe(0);
  const modules = { events: `export const name = "the app's"`, "editor/numbers.js": "export const two = 2" };
  const plugin = await host.loadPlugin(out, { ...options, modules });
  expect(succeeded(await plugin.call("go")).value).toEqual(["the app's", 2]);
});
