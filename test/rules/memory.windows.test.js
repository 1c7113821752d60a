/** A rule's storage, and `unseen()`. */
import fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { failed, host, limited, newHost, succeeded, writable } from "../support/host.js";
import { cli } from "../support/processes.js";
import { contents, fill, scratch } from "../support/scratch.js";
import { hostWithStore, inStore } from "../support/stores.js";
import { allRecords } from "../support/state.js";

let names = 0;
const NEW = `fs.Dir(".").files.unseen()`;
const LIST = `${NEW}.map((file) => file.relpath).list()`;

function rule(files, own = host) {
  const [root, storage] = [scratch(files), `rule-${names++}`];
  const run = (source, options) => own.run(source, { ...writable(root), storage, ...options });
  return { root, run, list: async (options) => succeeded(await run(LIST, options)).value };
}

test("storage is kept by tenant and name, and only by a run that commits", async () => {
  const count = async (options) =>
    (await host.run(`storage.set("n", (storage.get("n") ?? 0) + 1); storage.get("n")`, options)).value;
  const runs = [
    {},
    {},
    { dryRun: true },
    { hold: true },
    {},
    { tenant: "other" },
    { storage: "b" },
    { storage: undefined },
  ];
  const counts = [];
  for (const options of runs) counts.push(await count({ storage: "a", ...options }));
  expect(counts).toEqual([1, 2, 3, 3, 3, 1, 1, undefined]);
  for (let i = 0; i < 2; i++) expect(await count({ storage: "a", idempotencyKey: "once" })).toBe(4);
  expect(await count({ storage: "a" })).toBe(5);
});

test.each([
  [`storage.set("b", 1)`, `storage.set("a", 1)`, true],
  [`storage.set("a", 2)`, `storage.set("a", 1)`, false],
  [`storage.set("b", 2)`, `storage.set("a", storage.get("b"))`, false],
  [`storage.set("b", 2)`, `storage.set("a", storage.keys())`, false],
  [`storage.set("b", "x".repeat(600))`, `storage.set("a", "x".repeat(600))`, false],
])("after %s, the plan of %s applies: %s", async (other, held, applies) => {
  const options = limited({ storageBytes: 1000 }, { storage: `keys-${names++}` });
  const { planId } = succeeded(await host.run(held, { ...options, hold: true }));
  succeeded(await host.run(other, options));
  expect(
    await host.apply(planId).then(
      () => true,
      ({ code }) => code,
    ),
  ).toBe(applies || "CONFLICT");
  if (applies) expect((await host.run(`storage.keys()`, options)).value).toEqual(["b", "a"]);
});

test("unseen gives each file once, and again when it has changed", async () => {
  const { root, run, list } = rule({ a: "1", b: "2", c: "3" });
  failed(await run(`${LIST}; throw 1`));
  expect([await list({ dryRun: true }), (await run(`${NEW}.first().name`)).value]).toEqual([["a", "b", "c"], "a"]);
  expect([await list(limited({ storageBytes: 0 }, writable(root))), await list()]).toEqual([["b", "c"], []]);
  fill(root, { b: "9", "d/new": "" });
  expect([await list(), await list()]).toEqual([["b", "d/new"], []]);
  expect(failed(await run(LIST, { storage: undefined })).message).toContain("--storage");
});

const CHANGES = [
  `${NEW}.moveTo("done/")`,
  `${NEW}.t().forEach((file) => file.append("!"))`,
  `${NEW}.forEach((file) => file.t().write("x").moveTo("done/"))`,
  `${NEW}.len(); fs.Dir("d").rename("e")`,
  `fs.File("a").t().write("x"); fs.Dir(".").writeFile("made", "x"); ${NEW}.len()`,
];

test.each(
  CHANGES.flatMap((source) => [
    [source, false],
    [source, true],
  ]),
)("the record follows %s (held: %s)", async (source, hold) => {
  const { root, run, list } = rule({ a: "1", "d/b": "2" });
  const { planId } = succeeded(await run(source, { hold }));
  if (hold) await host.apply(planId);
  expect(await list({ dryRun: true })).toEqual([]);
  // The same size, so that only a complete record can tell.
  const [name, text] = Object.entries(contents(root)).find(([path]) => !path.endsWith("/"));
  fs.writeFileSync(join(root, name), "?".repeat(text.length));
  expect(await list()).toEqual([name]);
});

test.each(CHANGES)("on a store, the record follows %s", async (source) => {
  const { host: own, memory } = hostWithStore({ a: "1", "d/b": "2" });
  const run = async (code) => succeeded(await own.run(code, { ...inStore(), storage: "rule" })).value;
  await run(source);
  const [first] = memory.paths();
  memory.set(first, "?".repeat(memory.get(first).length));
  expect(await run(LIST)).toEqual([first]);
});

test("it follows a later run that does not ask, but does not hide what others changed first", async () => {
  const { root, run, list } = rule({ a: "1", b: "2" });
  await list();
  fill(root, { b: "changed" });
  const { changeId } = succeeded(await run(`fs.Dir(".").files.moveTo("done/")`));
  expect(await list({ dryRun: true })).toEqual(["done/b"]);
  await host.undo(changeId);
  expect(await list()).toEqual(["b"]);
});

test("a deleted file that an undo restores stays seen, even if its store gives it a new version", async () => {
  const { host: own } = hostWithStore({ a: "1" });
  async function unseenAfterUndo(mount) {
    const run = async (code) => succeeded(await own.run(code, { ...mount, storage: "rule" }));
    await own.undo((await run(`${NEW}.delete()`)).changeId);
    return (await run(LIST)).value;
  }
  expect(await unseenAfterUndo(writable(scratch({ a: "1" })))).toEqual([]);
  expect(await unseenAfterUndo(inStore())).toEqual([]);
});

test("of two plans that were given one file, only one applies", async () => {
  const { run } = rule({ a: "1" });
  const [first, second] = [await run(LIST, { hold: true }), await run(LIST, { hold: true })];
  await host.apply(first.planId);
  await expect(host.apply(second.planId)).rejects.toMatchObject({ code: "CONFLICT" });
});

test("a run writes in proportion to what is new, and outdated records are dropped", async () => {
  const stateDir = scratch();
  const { root, list } = rule(
    Object.fromEntries(Array.from({ length: 1100 }, (_, n) => [n, ""])),
    newHost({ stateDir }),
  );
  const sizes = () =>
    ["seen", "storage"].flatMap((kind) => allRecords(stateDir, kind)).map((path) => fs.statSync(path).size);
  await list();
  const [folded, recent] = sizes();
  fill(root, { new: "" });
  expect([await list(), sizes()[0], sizes()[1] - recent < 200]).toEqual([["new"], folded, true]);
  for (let round = 1; round <= 4; round++) {
    for (let n = 0; n < 1100; n++) fs.utimesSync(join(root, String(n)), round, round);
    expect(await list()).toHaveLength(1100);
  }
  expect([await list(), sizes().length, sizes()[0] <= folded + 200]).toEqual([[], 2, true]);
});

test("the command takes --storage", async () => {
  const args = ["eval", `${NEW}.len()`, "--read", scratch({ a: "" }), "--storage", "rule", "--state-dir", scratch()];
  expect([(await cli(args)).stdout, (await cli(args)).stdout]).toEqual(["1\n", "0\n"]);
});

test.skipIf(process.platform === "win32")(
  "hosts that see one state directory at two paths count together",
  async () => {
    const [first, second] = [scratch(), scratch()];
    for (const name of ["tenants", "locks", "staging"]) {
      fs.mkdirSync(join(first, name), 0o700);
      fs.symlinkSync(join(first, name), join(second, name));
    }
    const hosts = [first, second].map((stateDir) => newHost({ stateDir }));
    const source = `const n = (storage.get("n") ?? 0) + 1; await new Promise((go) => setTimeout(go, 5)); storage.set("n", n); n`;
    const results = await Promise.all(Array.from({ length: 37 }, (_, i) => hosts[i % 2].run(source, { storage: "n" })));
    expect(Math.max(...results.map((result) => succeeded(result).value))).toBe(37);
  },
);

test("a storage does not wait for its namesake in another state directory", async () => {
  const functions = { other: async () => (await newHost().run(`storage.get("n") ?? "free"`, { storage: "n" })).value };
  expect(succeeded(await host.run(`storage.set("n", 1); await host.other()`, { storage: "n", functions })).value).toBe(
    "free",
  );
});
