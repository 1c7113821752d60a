/** How every figure is taken: contenders in turns, answers compared, medians reported. */
import assert from "node:assert/strict";
import fs from "node:fs";

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

export const round = (value) => Number(value.toPrecision(3)).toLocaleString("en-US", { maximumFractionDigits: 3 });

/** A result's value. A run that fails ends the benchmark. */
export async function valueOf(running) {
  const result = await running;
  assert.ok(result.ok, result.error?.message);
  return result.value;
}

/**
 * Runs each contender once to warm up, then `rounds` times in turns, and gives each one's milliseconds by round.
 * A contender is a function that gives its answer, or `{ before, run, after }`, of which only `run` is timed.
 */
export async function inTurns(contenders, { rounds = 7, repeat = 1, mustAgree = true } = {}) {
  const entries = Object.entries(contenders).filter(([, contender]) => contender);
  const times = Object.fromEntries(entries.map(([name]) => [name, []]));
  const answers = [];
  for (let turn = -1; turn < rounds; turn++) {
    for (const [name, contender] of turn % 2 ? entries.toReversed() : entries) {
      const { before, run = contender, after } = contender;
      await before?.();
      const started = performance.now();
      for (let i = 0; i < repeat; i++) answers[1] = await run();
      if (turn >= 0) times[name].push((performance.now() - started) / repeat);
      await after?.();
      if (mustAgree) assert.deepEqual(answers[1], (answers[0] ??= answers[1]), `${name} gave another answer`);
    }
  }
  return times;
}

export function row(...cells) {
  console.log(`| ${cells.join(" | ")} |`);
}

export function heading(title, ...columns) {
  console.log(`\n### ${title}\n`);
  row(...columns);
  row(...columns.map(() => "---"));
}

export const comparisons = (title) => heading(title, "Work", "fluentbox", "Against", "Its time", "Ratio", "Target");

/** The ratio is the median of the rounds' own ratios. A peer with no times is reported as absent. */
export function compare(work, ours, against, theirs, target, unit = "ms") {
  const show = (times) => `${round(median(times) * (unit === "µs" ? 1000 : 1))} ${unit}`;
  if (!theirs) return row(work, show(ours), against, "absent", "", target ? `${target}×` : "");
  const ratio = median(ours.map((time, turn) => time / theirs[turn]));
  row(
    work,
    show(ours),
    against,
    show(theirs),
    `${round(ratio)}×`,
    target ? `${target}×, ${ratio <= target ? "met" : "MISSED"}` : "",
  );
}

/** The ids of this process's runners, and their memory and descriptors, all from Linux's /proc. */
export function runners() {
  const children = fs
    .readFileSync(`/proc/${process.pid}/task/${process.pid}/children`, "utf8")
    .split(" ")
    .filter(Boolean);
  return children.filter((pid) => fs.readFileSync(`/proc/${pid}/cmdline`, "utf8").includes("fluentbox-runner"));
}

/** In MiB. `VmRSS` is the resident memory now, and `VmHWM` its peak. */
export const memoryOf = (pid, field) =>
  Number(new RegExp(`${field}:\\s*(\\d+)`).exec(fs.readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024;

export const descriptorsOf = (pid) => fs.readdirSync(`/proc/${pid}/fd`).length;

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
