import fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CLI, startNode } from "../support/processes.js";
import { contents, fill, link, scratch, sleep, until } from "../support/scratch.js";

const RULE = `
  console.log("RUN");
  const root = fs.Dir(".");
  if (fs.fileExists("poison")) throw new Error("poisoned");
  for (const file of root.walk({ maxDepth: 1 }).filterExt("in")) file.moveTo("done/" + file.stem + "-" + file.byteCount);
  if (fs.dirExists("box")) root.dir("box").moveTo("done/");
  root.children.filterGlob("link*").moveTo((entry) => entry.name + "+");
  root.writeFile("stamp", String(Math.random()), { onConflict: "overwrite" }); undefined`;

test("watch waits for files to stop growing, never triggers itself, and survives a failing run", async () => {
  const root = scratch({ "first.in": "1", "box/deep/f": "", target: "", link: link("target") });
  const args = ["--write", root, "--deny", "*.log", "--settle", "1s", "--state-dir", join(root, ".state")];
  const watcher = startNode([CLI, "watch", join(scratch({ "rule.js": RULE }), "rule.js"), ...args]);
  const runs = () => watcher.stderr.match(/^RUN$/gm)?.length ?? 0;
  const has = (name) => until(() => fs.existsSync(join(root, name)), name);

  await has("stamp");
  fill(root, { "ignored.log": "" });
  await sleep(2500);
  expect(runs()).toBe(1);

  for (let i = 0; i < 20; i++) {
    fs.appendFileSync(join(root, "slow.in"), "x");
    await sleep(120);
  }
  await has("done/slow-20");

  fill(root, { poison: "", "last.in": "" });
  await until(() => watcher.stderr.includes("poisoned"));
  fs.rmSync(join(root, "poison"));
  await has("done/last-0");
  await sleep(2500);

  watcher.child.kill("SIGTERM");
  expect([(await watcher.ended).status, runs()]).toEqual([0, 4]);
  expect(Object.keys(contents(join(root, "done")))).toEqual([
    "box/",
    "box/deep/",
    "box/deep/f",
    "first-1",
    "last-0",
    "slow-20",
  ]);
});
