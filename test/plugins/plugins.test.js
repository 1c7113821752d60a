import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { join } from "node:path";
import { readManifest } from "fluentbox";
import { describe, expect, test } from "vitest";
import { failed, host, limited, mounted, newHost, succeeded, timeLimitFor, writable } from "../support/host.js";
import { runnersOf, runnerWith } from "../support/processes.js";
import { contents, fill, link, scratch } from "../support/scratch.js";

const BASE = { name: "sample", version: "1.0.0", main: "index.ts" };
const folder = (source, manifest = {}, files = {}) =>
  scratch({ "plugin.json": JSON.stringify({ ...BASE, ...manifest }), "index.ts": source, ...files });
const call = async (plugin, ...args) => succeeded(await plugin.call(...args)).value;
const EVALUATE = "export const run = (source: string) => eval(source)";

describe("manifests", () => {
  test("are read as Windows saves them, with what they leave out filled in", async () => {
    const directory = scratch({
      "plugin.json": Buffer.from(`\ufeff${JSON.stringify(BASE, null, 2).replaceAll("\n", "\r\n")}`, "utf16le"),
    });
    expect(await readManifest(directory)).toEqual({
      ...BASE,
      permissions: { mounts: {}, functions: [], storage: false },
    });
  });

  const nested = (depth) => (depth === 0 ? {} : { items: nested(depth - 1) });
  test.each([
    [{ name: undefined }, /name is required/],
    [{ name: "../up" }, /name must be a name/],
    [{ main: "../index.ts" }, /main must be the path of a file within/],
    [{ permission: {} }, /permission is not a known field/],
    [{ permissions: { mounts: { notes: "read" } } }, /"notes" of .*permissions\.mounts must be an absolute/],
    [{ permissions: { mounts: { "/notes": "all" } } }, /permissions\.mounts\["\/notes"\] must be one of/],
    [{ formatVersion: 2 }, /formatVersion must be 1/],
    ...["$ref", "pattern", "format", "allOf"].map((keyword) => [
      { config: { properties: { a: { [keyword]: "x" } } } },
      /config\.properties\.a\..* is not a known field/,
    ]),
    [{ config: { properties: { constructor: {} } } }, /property named "constructor"/],
    [{ config: { items: { properties: { a: { default: [{}] } } } } }, /config\.items\.properties\.a cannot have/],
    [{ config: nested(2000) }, /config is nested more than/],
    [{ config: { properties: Object.fromEntries(Array.from({ length: 300 }, (_, i) => [i, {}])) } }, /too large/],
    [{ description: "x".repeat(70_000) }, /at most 65536 bytes/],
  ])("case %# is refused, naming the field", async (manifest, message) => {
    await expect(readManifest(folder("", manifest))).rejects.toMatchObject({
      code: "INVALID_POLICY",
      message: expect.stringMatching(message),
    });
  });

  test("one that is missing, broken, a link or a pipe is refused", async () => {
    const piped = scratch();
    execFileSync("mkfifo", [join(piped, "plugin.json")]);
    await expect(readManifest(piped)).rejects.toThrow(/regular file/);
    await expect(readManifest(scratch({ "plugin.json": link(join(folder(""), "plugin.json")) }))).rejects.toThrow(
      /not a link/,
    );
    await expect(readManifest(scratch({ "plugin.json": '{\n"name": 1 2}' }))).rejects.toThrow(/not valid JSON.*line 2/);
    await expect(readManifest(scratch())).rejects.toMatchObject({ code: "NOT_FOUND" });
  });
});

describe("a plugin has exactly what it asks for", () => {
  const notes = scratch({
    "drafts/a.md": "a",
    "drafts/b.key": "",
    "drafts/private/p.md": "p",
    "other.md": "",
    jump: link("drafts"),
  });
  const mounts = [
    { path: "/notes", source: notes, access: "write", deny: ["drafts/*.key"] },
    { path: "/notes/drafts/private", source: join(notes, "drafts/private"), access: "list" },
    { path: "/mail", source: scratch() },
  ];
  const offer = { policy: { mounts, env: { TOKEN: "secret" } }, functions: { notify: () => "sent", wipe() {} } };

  test("and no more", async () => {
    const plugin = await host.loadPlugin(
      folder(EVALUATE, { permissions: { mounts: { "/notes/drafts": "read" }, functions: ["notify"] } }),
      offer,
    );
    const view = `Promise.all([fs.Dir(".").files, host.notify(), Object.keys(host), typeof storage, fs.expandPath("/$TOKEN")])`;
    expect(await call(plugin, "run", view)).toEqual([
      ["/notes/drafts/a.md", "/notes/drafts/private/p.md"],
      "sent",
      ["notify"],
      "undefined",
      "/$TOKEN",
    ]);
    for (const source of [
      `fs.Dir("/mail")`,
      `fs.File("../other.md")`,
      `fs.File("b.key")`,
      `fs.File("a.md").delete()`,
      `fs.File("private/p.md").bytes`,
    ]) {
      expect(failed(await plugin.call("run", source)).code, source).toBe("PERMISSION_DENIED");
    }
  });

  test("asking for a link or a denied directory gains nothing", async () => {
    const root = scratch({ "hidden/in/f": "", out: link(notes) });
    const load = (path) =>
      host.loadPlugin(
        folder(EVALUATE, { permissions: { mounts: { [path]: "read" } } }),
        mounted(root, { deny: ["hidden"] }),
      );
    for (const path of ["/m/out", "/m/out/drafts", "/m/gone"])
      await expect(load(path)).rejects.toThrow(/not a directory that exists/);
    expect(failed(await (await load("/m/hidden/in")).call("run", `fs.File("f")`)).code).toBe("PERMISSION_DENIED");
  });

  test("if it asks for more than is offered, loading lists what is missing", async () => {
    const directory = folder("", {
      permissions: { mounts: { "/mail": "write", "/": "list" }, functions: ["notify", "pay"], storage: true },
    });
    await expect(host.loadPlugin(directory, { ...offer, storage: false })).rejects.toMatchObject({
      code: "PERMISSION_DENIED",
      message: expect.stringContaining(`write access to "/mail"; list access to "/"; the function "pay"; storage.`),
    });
  });

  test.each([["../outside.js"], ["./escape.js"], ["./up/outside.js"], ["node:fs"], ["/etc/hostname"]])(
    "it cannot import %s",
    async (specifier) => {
      const outer = scratch({ "outside.js": "export const secret = 1" });
      const directory = fill(join(outer, "p"), {
        "plugin.json": JSON.stringify(BASE),
        "index.ts": `export const get = (name) => import(name)`,
        "escape.js": link("../outside.js"),
        up: link(".."),
      });
      const error = failed(await (await host.loadPlugin(directory)).call("get", specifier));
      expect(["PERMISSION_DENIED", "NOT_FOUND"]).toContain(error.code);
      expect(error.message).toMatch(/only files in its own folder/);
      expect(error.message).not.toContain(outer);
    },
  );
});

describe("loading and calling", () => {
  test("TypeScript, imports, links within the folder and JSON work", async () => {
    const source = `import { twice } from "./alias.js"; import data from "./lib/data.json"; export const limit = 1; export async function get(n: number) { return twice(n) + data.n }`;
    const files = {
      "lib/maths.ts": Buffer.from("\ufeffexport const twice = (n: number) => 2 * n", "utf16le"),
      "lib/data.json": '{"n": 1}',
      "alias.ts": link("lib/maths.ts"),
    };
    const plugin = await host.loadPlugin(folder(source, {}, files));
    expect([plugin.exports, await call(plugin, "get", 2), failed(await plugin.call("limit")).code]).toEqual([
      ["get"],
      5,
      "NOT_FOUND",
    ]);
    await plugin.close();
    await expect(plugin.call("get")).rejects.toThrow(/closed/);
  });

  test("errors are placed in the author's file, at load and in a call", async () => {
    await expect(host.loadPlugin(folder("const a: number = 1;\nconst b: = 2"))).rejects.toMatchObject({
      code: "SYNTAX_ERROR",
      message: expect.stringContaining("index.ts:2:10"),
    });
    await expect(host.loadPlugin(folder("for (;;);"), limited({ timeoutMs: 200 }))).rejects.toMatchObject({
      code: "TIME_LIMIT",
    });
    await expect(host.loadPlugin(folder("1".repeat(99)), limited({ sourceBytes: 50 }))).rejects.toMatchObject({
      code: "QUOTA_EXCEEDED",
    });
    const plugin = await host.loadPlugin(
      folder(`export { f } from "./lib/f.ts"`, {}, { "lib/f.ts": "\nexport const f = (x: any): void => x.y" }),
    );
    expect(failed(await plugin.call("f"))).toMatchObject({ filename: "lib/f.ts", line: 2, column: 37 });
  });

  test.each([
    ["let n = 0; const next = () => ++n"],
    ["const seen = flist(); const next = () => seen.append(0).length()"],
  ])("each call starts from the loaded module, unless the plugin is stateful: %s", async (state) => {
    const directory = folder(
      `${state}; export const count = () => [next(), (config.n = (config.n ?? 0) + 1), Math.random()]`,
    );
    const [fresh, stateful] = [await host.loadPlugin(directory), await host.loadPlugin(directory, { stateful: true })];
    const calls = [
      await call(fresh, "count"),
      await call(fresh, "count"),
      await call(stateful, "count"),
      await call(stateful, "count"),
    ];
    expect(calls.map(([n, setting]) => [n, setting])).toEqual([
      [1, 1],
      [1, 1],
      [1, 1],
      [2, 2],
    ]);
    expect(calls[0][2]).not.toBe(calls[1][2]);
    await stateful.close();
  });

  test("a plugin that needs more memory than a new guest has is restored too", async () => {
    const plugin = await host.loadPlugin(
      folder("const table = new Uint8Array(3e7).fill(7); export const bump = () => ++table[29999999]"),
    );
    expect([
      await call(plugin, "bump"),
      succeeded(await host.run("1")).usage.memoryBytes,
      await call(plugin, "bump"),
    ]).toEqual([8, 2 ** 24, 8]);
  });

  test("many share the pool, and a new runner gets the code that was loaded, not what is on disk now", async () => {
    const runnerPath = runnerWith();
    const own = newHost({ runnerPath, runners: 2 });
    const directories = Array.from({ length: 30 }, (_, i) => folder(`export const id = () => ${i}`));
    const plugins = await Promise.all(directories.map((directory) => own.loadPlugin(directory)));
    directories.forEach((directory) => fs.rmSync(join(directory, "index.ts")));
    process.kill(runnersOf(process.pid, runnerPath)[0], "SIGKILL");
    expect(await Promise.all(plugins.map((plugin) => call(plugin, "id")))).toEqual(directories.map((_, i) => i));
    expect(own.stats().runners).toBe(2);
  });

  test("a stateful plugin that is killed says so", async () => {
    const plugin = await host.loadPlugin(folder(EVALUATE), { stateful: true });
    failed(await plugin.call("run", "new ArrayBuffer(1e9)"));
    expect(failed(await plugin.call("run", "1")).message).toMatch(/plugin was killed, and its state is lost/);
  });

  test("config gets its defaults, and is checked", async () => {
    const config = {
      type: "object",
      required: ["size"],
      properties: { size: { type: "integer" }, colour: { enum: ["red", "blue"], default: "red" } },
    };
    const [directory, given] = [folder(EVALUATE, { config }), { size: 1 }];
    expect([await call(await host.loadPlugin(directory, { config: given }), "run", "config"), given]).toEqual([
      { size: 1, colour: "red" },
      { size: 1 },
    ]);
    await expect(host.loadPlugin(directory, { config: { size: "1" } })).rejects.toThrow(/config\.size must be integer/);
    await expect(host.loadPlugin(directory)).rejects.toThrow(/config\.size is required/);
  });

  test("a hook's input and output are checked, and a refused output commits nothing", async () => {
    const root = scratch();
    const source = `export function save(n) { fs.Dir(".").writeFile("f" + n, ""); storage.set("n", n); return n }; export const last = () => storage.get("n")`;
    const hooks = { save: { input: { type: "number" }, output: { maximum: 5 } } };
    const plugin = await newHost().loadPlugin(
      folder(source, { permissions: { mounts: { "/m": "write" }, storage: true } }),
      { ...writable(root), hooks, storage: "saved" },
    );
    await call(plugin, "save", 1);
    await call(plugin, "save", 2, { dryRun: true });
    expect(failed(await plugin.call("save", "3"))).toMatchObject({
      code: "INVALID_ARGUMENT",
      message: expect.stringMatching(/input must be number/),
    });
    expect(failed(await plugin.call("save", 9))).toMatchObject({
      code: "INVALID_ARGUMENT",
      message: expect.stringMatching(/output must be <= 5/),
    });
    expect([contents(root), await call(plugin, "last")]).toEqual([{ f1: "" }, 1]);
  });
});

describe("storage", () => {
  const directory = folder(EVALUATE, { permissions: { storage: true } });

  test("is per name and tenant, keeps any data, and outlives the host", async () => {
    const [outer, tenant] = [scratch(), "../../escape"];
    const stateDir = join(outer, "state");
    const data = `[undefined, NaN, -0, -5n, new Date(1), Uint8Array.of(1), new Map([[[1], new Set(["\\ud800"])]]), ["date", 1], JSON.parse('{"__proto__": 1}')]`;
    await call(
      await newHost({ stateDir }).loadPlugin(directory, { tenant, storage: "one" }),
      "run",
      `storage.set("__proto__", ${data}); storage.set("x", 1); storage.delete("x")`,
    );
    const next = newHost({ stateDir });
    const read = async (from, options) =>
      call(
        await next.loadPlugin(from, { storage: "one", ...options }),
        "run",
        `[storage.keys(), storage.get("__proto__")]`,
      );
    expect(await read(directory, { tenant })).toEqual([["__proto__"], eval(data)]);
    expect(await read(directory, { tenant: "other" })).toEqual([[], undefined]);
    expect(await read(directory, { tenant, storage: "other" })).toEqual([[], undefined]);
    expect(Object.keys(contents(outer)).filter((path) => !path.endsWith("/"))).toEqual([
      expect.stringMatching(/^state\/tenants\/[0-9a-f]{64}\/storage\/[0-9a-f]{64}$/),
    ]);
  });

  test.each([
    ["throw 1", "SCRIPT_ERROR"],
    ["Array.prototype.indexOf.call({ length: 2 ** 50 }, 1)", "TIME_LIMIT"],
    [`for (let i = 0; ; i++) try { storage.set("k" + i, "x".repeat(100)) } catch {}`, "QUOTA_EXCEEDED"],
  ])("is not saved by a call that ends with %s", async (ending, code) => {
    const plugin = await newHost().loadPlugin(
      directory,
      limited({ ...timeLimitFor(code), storageBytes: 1000 }, { storage: "sample" }),
    );
    await call(plugin, "run", `storage.set("n", 1)`);
    expect(failed(await plugin.call("run", `storage.set("n", 2); ${ending}`)).code).toBe(code);
    expect(await call(plugin, "run", `[storage.keys(), storage.get("n")]`)).toEqual([["n"], 1]);
  });

  test("loses no update to concurrent calls, from one host or two", async () => {
    const stateDir = scratch();
    const plugins = await Promise.all(
      [1, 2].map(() => newHost({ stateDir, runners: 2 }).loadPlugin(directory, { storage: "sample" })),
    );
    const increment = `(async () => { const n = storage.get("n") ?? 0; await new Promise((r) => setTimeout(r, 1)); storage.set("n", n + 1) })()`;
    await Promise.all(Array.from({ length: 60 }, (_, i) => call(plugins[i % 2], "run", increment)));
    expect(await call(plugins[0], "run", `storage.get("n")`)).toBe(60);
  });

  test("is whole after a kill in the middle of saving", async () => {
    const stateDir = scratch();
    const plugin = await newHost({ stateDir }).loadPlugin(directory, { storage: "sample" });
    await call(plugin, "run", `storage.set("n", 1)`);
    const runnerPath = runnerWith(
      `import fs from "node:fs"; fs.fsyncSync = (fd) => { fs.ftruncateSync(fd, 9); process.kill(process.pid, "SIGKILL") };`,
    );
    expect(
      failed(
        await (
          await newHost({ stateDir, runnerPath }).loadPlugin(directory, { storage: "sample" })
        ).call("run", `storage.set("n", 2)`),
      ).code,
    ).toBe("RUNNER_CRASHED");
    expect(await call(plugin, "run", `storage.get("n")`)).toBe(1);
  });

  test("of format 1 opens; a later or a damaged one is reported and left as it is", async () => {
    const stateDir = scratch();
    const plugin = await newHost({ stateDir }).loadPlugin(directory, { storage: "sample" });
    const name = `storage/${createHash("sha256").update('["sample","default"]').digest("hex")}.json`;
    const stored = (formatVersion) =>
      JSON.stringify({ formatVersion, plugin: "sample", tenant: "default", entries: [["k", '["array",["date",5]]']] });
    fill(stateDir, { [name]: stored(1) });
    expect(await call(plugin, "run", `storage.get("k")`)).toEqual([new Date(5)]);
    for (const [text, message] of [
      [stored(2), /format version 2/],
      ["{", /damaged/],
    ]) {
      fill(stateDir, { [name]: text });
      expect(failed(await plugin.call("run", `storage.set("k", 1)`)).message).toMatch(message);
      expect(contents(stateDir)[name]).toBe(text);
    }
  });
});

test("a module loads whatever its length", async () => {
  for (let length = 0; length < 100; length++) {
    const plugin = await host.loadPlugin(folder(";".repeat(length)));
    expect(plugin.exports).toEqual([]);
    await plugin.close();
  }
});

describe("a plugin from memory", () => {
  const modules = {
    "index.ts": `import { twice } from "./lib/twice.js";
      let calls: number = 0;
      export const run = (n: number) => [twice(n), config.unit, ++calls];
      export const later = async () => (await host.pause(), (await import("./data.json")).default);
      export const fail = () => twice(1n);`,
    "./lib/twice.ts": "export const twice = (n) =>\n  2 * n;",
    "data.json": '{ "a": 1 }',
  };
  const manifest = {
    ...BASE,
    permissions: { functions: ["pause"] },
    config: { properties: { unit: { default: "kg" } } },
  };
  const functions = { pause: () => {} };

  test.each([false, true])("loads and is called like one from a folder (stateful: %s)", async (stateful) => {
    const source = structuredClone({ manifest, modules });
    const plugin = await host.loadPlugin(source, { functions, stateful });
    source.modules["data.json"] = "2";
    source.manifest.permissions.functions.pop();
    expect(plugin.manifest.permissions).toEqual({ mounts: {}, functions: ["pause"], storage: false });
    expect(await call(plugin, "run", 2)).toEqual([4, "kg", 1]);
    expect(await call(plugin, "run", 3)).toEqual([6, "kg", stateful ? 2 : 1]);
    expect(await call(plugin, "later")).toEqual({ a: 1 });
    expect(failed(await plugin.call("fail"))).toMatchObject({ filename: "./lib/twice.ts", line: 2 });
    await plugin.close();
  });

  test("imports after it has slept, and on a runner that never loaded it", async () => {
    const own = newHost();
    const plugin = await own.loadPlugin({ manifest, modules }, { functions: { pause: () => own.run("1") } });
    expect(await call(plugin, "later")).toEqual({ a: 1 });
    await own.run("new Uint8Array(2 ** 30)");
    expect(await call(plugin, "later")).toEqual({ a: 1 });
  });

  const cyclic = { ...BASE };
  cyclic.config = cyclic;
  test.each([
    [{ manifest }, "INVALID_POLICY", /or \{ manifest, modules \}/],
    [{ manifest, modules, main: "a" }, "INVALID_POLICY", /plugin has no field "main"/],
    [{ manifest, modules: { "index.ts": 1 } }, "INVALID_POLICY", /plugin.modules must be/],
    [{ manifest: { ...BASE, name: "../up" }, modules }, "INVALID_POLICY", /name must be a name/],
    [{ manifest: cyclic, modules }, "INVALID_POLICY", /data that JSON can hold/],
    [{ manifest: { ...BASE, config: { default: "x".repeat(70_000) } }, modules }, "INVALID_POLICY", /too large/],
    [{ manifest: BASE, modules: { "main.ts": "" } }, "NOT_FOUND", /"\.\/index.ts".*"main.ts"/],
    [{ manifest: BASE, modules: { "index.ts": 'import "../package.json"' } }, "NOT_FOUND", /A plugin can import only/],
    [{ manifest: BASE, modules: { "index.ts": " ".repeat(5 << 20) } }, "QUOTA_EXCEEDED", /sourceBytes/],
  ])("is refused when it is wrong (%#)", async (source, code, message) => {
    await expect(host.loadPlugin(source)).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
  });
});

test("draining a plugin that has been closed does not bring back a cancelled call", async () => {
  let accept;
  const validate = (value) => new Promise((resolve) => (accept = () => resolve({ value })));
  const plugin = await host.loadPlugin(folder(EVALUATE), { hooks: { run: { input: { "~standard": { validate } } } } });
  const called = plugin.call("run", "1");
  await plugin.close();
  await plugin.close({ drain: true });
  accept();
  expect(failed(await called).code).toBe("ABORTED");
});
