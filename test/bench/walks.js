import { spawnSync } from "node:child_process";
import fs from "node:fs";
import fastGlob from "fast-glob";
import { mounted, tree, withHost } from "./fixtures.js";
import { compare, comparisons, inTurns, median, valueOf } from "./measure.js";

const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const linesIn = (path) => fs.readFileSync(path, "utf8").split("\n").length - 1;

/** The floor: no confinement, no library. */
function loop(directory, measure) {
  let total = 0;
  for (const entry of fs.readdirSync(directory, { withFileTypes: true })) {
    const path = `${directory}/${entry.name}`;
    total += entry.isDirectory() ? loop(path, measure) : measure(path);
  }
  return total;
}

function ripgrep(cwd, pattern) {
  const { stdout } = spawnSync("rg", ["--no-ignore", "--no-filename", "--count", "--glob", "*.txt", pattern, "."], {
    cwd,
    encoding: "utf8",
  });
  return sum(stdout.split("\n").map(Number));
}

export default function walks() {
  const cwd = tree();
  const txt = `files.filterExtension("txt")`;
  const WORK = [
    {
      name: "Count the `.txt` files",
      chain: `${txt}.len()`,
      target: 1,
      glob: ["**/*.txt", {}, (paths) => paths.length],
      each: (path) => Number(path.endsWith(".txt")),
    },
    {
      name: "Sum all sizes",
      chain: "files.mapByteCount().sum()",
      target: 0.7,
      glob: ["**", { stats: true }, (found) => sum(found.map(({ stats }) => stats.size))],
      each: (path) => fs.lstatSync(path).size,
    },
    {
      name: "Count the lines of the `.txt` files",
      chain: `${txt}.t().mapLineCount().sum()`,
      target: 1,
      glob: ["**/*.txt", {}, (paths) => sum(paths.map((path) => linesIn(`${cwd}/${path}`)))],
      each: (path) => (path.endsWith(".txt") ? linesIn(path) : 0),
      rg: "",
    },
    {
      name: "`filter(f => f.byteCount > 3000).len()`",
      chain: "files.filter((f) => f.byteCount > 3000).len()",
      target: 1,
      glob: ["**", { stats: true }, (found) => found.filter(({ stats }) => stats.size > 3000).length],
      each: (path) => Number(fs.lstatSync(path).size > 3000),
    },
    { name: "`grep` in the `.txt` files", chain: `${txt}.t().grep("needle").len()`, rg: "needle" },
  ];
  const hasRipgrep = !spawnSync("rg", ["--version"]).error;

  comparisons("Walks over 100,000 files");
  return withHost({}, async (host) => {
    for (const { name, chain, target, glob: [pattern, options, finish] = [], each, rg } of WORK) {
      const times = await inTurns({
        ours: () => valueOf(host.run(`fs.Dir(".").${chain}`, mounted(cwd))),
        sync: pattern && (() => finish(fastGlob.sync(pattern, { cwd, dot: true, ...options }))),
        async: pattern && (async () => finish(await fastGlob(pattern, { cwd, dot: true, ...options }))),
        loop: each && (() => loop(cwd, each)),
        rg: rg !== undefined && hasRipgrep && (() => ripgrep(cwd, rg)),
      });
      const faster = pattern && (median(times.sync) < median(times.async) ? "sync" : "async");
      if (faster) compare(name, times.ours, `fast-glob (${faster})`, times[faster], target);
      if (each) compare(name, times.ours, "a plain loop", times.loop);
      if (rg !== undefined) compare(name, times.ours, "ripgrep", times.rg);
    }
  });
}
