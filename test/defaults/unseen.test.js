/** A file counts as seen once a rule has had it, and stays seen. */
import fs from "node:fs";
import { join } from "node:path";
import { memoryStore } from "fluentbox";
import { describe, expect, test } from "vitest";
import { newHost, succeeded } from "../support/host.js";
import { scratch } from "../support/scratch.js";

const FILES = { a: "1", b: "22", c: "333" };
const LEFT = `files.mapName().join("")`;

function rule(kind) {
  const docs = memoryStore(FILES);
  const root = scratch(FILES);
  const host = newHost({ stores: { docs } });
  const mount = kind === "store" ? { store: "docs", source: "" } : { source: root };
  const options = { policy: { mounts: [{ path: "/m", access: "write", ...mount }] }, storage: "rule" };
  const run = async (source, more) =>
    succeeded(await host.run(`const files = fs.Dir(".").files.unseen(); ${source}`, { ...options, ...more }));
  const edit = (name) => (kind === "store" ? docs.set(name, "edited") : fs.writeFileSync(join(root, name), "edited"));
  return { host, run, edit };
}

test.each([
  [`files.filter((file) => file.name !== "b").list()`, "b"],
  [`files.t().filterContent("2").excludeGlob("x").len()`, "ac"],
  [`files.sortDesc().take(1).list()`, "ab"],
  [`for (const file of files.sortDesc()) break`, "ab"],
  [`files.topN(2).drop(1).mapName()`, "ac"],
  [`files.slice(-1).list()`, "ab"],
  [`files.first((file) => file.name === "b")`, "ac"],
  [`files.max()`, "ab"],
  [`files.unique((file) => file.extension).len()`, "bc"],
  [`files.map((file) => file.byteCount % 2).sortAsc().take(2).list()`, "c"],
  [`files.mapName().filter((name) => name === "c").list()`, "ab"],
  [`files.t().grep("2").list()`, ""],
  [`files.len()`, ""],
])("after %s, %j are still unseen", async (source, left) => {
  const { run } = rule();
  await run(source);
  expect((await run(LEFT)).value).toBe(left);
});

test("a rule that takes the largest file each time comes to them all", async () => {
  const { run } = rule();
  const taken = [];
  for (let i = 0; i < 4; i++) taken.push((await run(`files.sortDesc().take(1).mapName().join()`)).value);
  expect(taken).toEqual(["c", "b", "a", ""]);
});

describe.each(["disk", "store"])("on a %s", (kind) => {
  test.each([
    [`files.t().forEach((file) => file.write("new text"))`],
    [`files.t().forEach((file) => file.append("more"))`, { hold: true }],
    [`files.t().forEach((file) => file.write("new").moveTo("done/"))`],
    [`files.delete()`],
  ])("what %s changed stays seen after its undo, until it is edited", async (source, options) => {
    const { host, run, edit } = rule(kind);
    const result = await run(source, options);
    await host.undo(result.changeId ?? (await host.apply(result.planId)).changeId);
    expect((await run(LEFT)).value).toBe("");
    edit("b");
    expect((await run(LEFT)).value).toBe("b");
  });

  test("an undo does not make a file seen that the rule had never had from unseen()", async () => {
    const { host, run } = rule(kind);
    await host.undo((await run(`files.first(); fs.File("c").t().write("new")`)).changeId);
    expect((await run(LEFT)).value).toBe("bc");
  });
});
