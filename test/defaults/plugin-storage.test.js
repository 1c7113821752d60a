/** The app names a plugin's storage, and the plugin's author does not. */
import { expect, test } from "vitest";
import { host, succeeded, valueOf } from "../support/host.js";
import { cli } from "../support/processes.js";
import { scratch } from "../support/scratch.js";

const manifest = { name: "notes", version: "1.0.0", main: "i.js", permissions: { storage: true } };
const modules = {
  "i.js": `export function count() { storage.set("n", (storage.get("n") ?? 0) + 1); return storage.get("n") }`,
};
const load = (storage) => host.loadPlugin({ manifest, modules }, { storage });
const count = async (storage) => succeeded(await (await load(storage)).call("count")).value;

test("two plugins with one manifest name share only what the app gives one name", async () =>
  expect([await count("first"), await count("second"), await count("first")]).toEqual([1, 1, 2]));

test.each([
  [undefined, "PERMISSION_DENIED"],
  [false, "PERMISSION_DENIED"],
  [true, "INVALID_POLICY"],
  ["", "INVALID_POLICY"],
])("with storage: %j, a plugin that asks for it is refused with the way to open its old data", (storage, code) =>
  expect(load(storage)).rejects.toMatchObject({ code, message: expect.stringContaining("manifest's name opens") }),
);

test("no name of a plugin's reaches a script's storage", async () => {
  await valueOf(`storage.set("n", 100)`, { storage: "rule" });
  expect([await count("rule"), await count("script:rule"), await count("plugin:script:rule")]).toEqual([1, 1, 1]);
});

test("a plugin that does not ask for storage gets none", async () => {
  const plugin = await host.loadPlugin({ manifest: { ...manifest, permissions: {} }, modules }, { storage: "first" });
  expect((await plugin.call("count")).error.message).toMatch(/storage is not defined/);
});

test("the command keeps storage by folder, unless --storage names one", async () => {
  const stateDir = scratch();
  const [one, other] = [1, 2].map(() => scratch({ "plugin.json": JSON.stringify(manifest), ...modules }));
  const counts = [];
  for (const args of [[one], [other], [one], [one, "--storage", "notes"], [other, "--storage", "notes"]])
    counts.push(Number((await cli(["plugin", "call", ...args, "count", "--state-dir", stateDir])).stdout));
  expect(counts).toEqual([1, 1, 2, 1, 2]);
});
