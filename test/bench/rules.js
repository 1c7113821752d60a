import assert from "node:assert/strict";
import fs from "node:fs";
import { join } from "node:path";
import { generateTree, mounted, scratch, withHost } from "./fixtures.js";
import { compare, comparisons, heading, inTurns, median, round, row, sleep, valueOf } from "./measure.js";

const verdict = (target, isMet) => `${target}, ${isMet ? "met" : "MISSED"}`;

async function unseen(host) {
  const root = generateTree(100_000);
  const run = (chain) => valueOf(host.run(`fs.Dir(".").files.${chain}`, { ...mounted(root), storage: "rule" }));
  await run("unseen().len()");
  let count = 0;
  const ours = {
    before: () => fs.writeFileSync(join(root, `new-${count++}`), ""),
    run: async () => assert.equal(await run("unseen().len()"), 1),
  };
  const times = await inTurns({ ours, sizes: () => run("mapByteCount().sum()") }, { mustAgree: false });
  comparisons("Rules");
  compare("Find one new file among 100,000", times.ours, "Sum their sizes", times.sizes, 2);
}

async function check(host) {
  const line = (n) =>
    `for (const f of fs.Dir("in${n}").files.filterExtension("pdf").unseen()) f.moveTo(formatDate(f.modTime, "YYYY/"));`;
  const rule = Array.from({ length: 100 }, (_, n) => line(n)).join("\n");
  const ours = async () => assert.deepEqual(await host.check(rule), { ok: true, typeChecked: true, problems: [] });
  const ms = median((await inTurns({ ours })).ours);
  row("Check a rule of 100 lines, once warm", `${round(ms)} ms`, verdict("500 ms", ms < 500));
}

async function idleWatches(host) {
  let runs = 0;
  for (let i = 0; i < 1000; i++) await host.watch("0", { ...mounted(scratch()), onResult: () => runs++ });
  while (runs < 1000) await sleep(100);
  await sleep(10_000);
  const before = process.cpuUsage();
  await sleep(20_000);
  const { user, system } = process.cpuUsage(before);
  const [percent, { runners, idleRunners }] = [(user + system) / 200_000, host.stats()];
  row(
    "1,000 idle watches",
    `${round(percent)}% of a core, ${runners - idleRunners} runners held`,
    verdict("1%", percent < 1),
  );
}

export default async function rules() {
  await withHost({}, unseen);
  heading("Checks and watches", "Work", "Takes", "Target");
  await withHost({}, check);
  await withHost({}, idleWatches);
}
