/**
 * Every feature beside the fastest ordinary way to do the same, on a small input and on one ten times as large, worst ratio first.
 * A case is `[work, against, target, make]`. `make(scale, host)` gives `{ ours, theirs }`, and `scale` is 1 or 10.
 * ONLY=REGEX picks some of them.
 */
import { archives, edits } from "./features/files.js";
import { tables } from "./features/tables.js";
import { language } from "./features/language.js";
import { platform } from "./features/platform.js";
import { withHost } from "./fixtures.js";
import { heading, inTurns, median, round, row } from "./measure.js";

async function measure(host, make, scale) {
  const { ours, theirs, mustAgree, close } = await make(scale, host);
  const times = await inTurns({ ours, theirs }, { rounds: 5, mustAgree });
  await close?.();
  return {
    ms: median(times.ours),
    theirMs: median(times.theirs),
    ratio: median(times.ours.map((ms, turn) => ms / times.theirs[turn])),
  };
}

export default async function features() {
  const only = new RegExp(process.env.ONLY ?? "");
  const rows = [];
  for (const [work, against, target, make] of [...archives, ...edits, ...tables, ...language, ...platform]) {
    if (!only.test(work)) continue;
    const [small, large] = await withHost({}, async (host) => [
      await measure(host, make, 1),
      await measure(host, make, 10),
    ]);
    rows.push({ work, against, target, small, large });
  }
  heading("Features", "Work", "fluentbox", "Against", "Its time", "Ratio", "Target", "Ratio at a tenth", "Growth");
  for (const { work, against, target, small, large } of rows.sort((a, b) => b.large.ratio - a.large.ratio)) {
    const ratio = `${round(large.ratio)}${large.ratio > target ? ", **missed**" : ""}`;
    row(
      work,
      `${round(large.ms)} ms`,
      against,
      `${round(large.theirMs)} ms`,
      ratio,
      target ?? "",
      round(small.ratio),
      round(large.ms / small.ms),
    );
  }
}
