import { generateTree, mounted, onNewRunner, tree } from "./fixtures.js";
import { heading, median, round, row, valueOf } from "./measure.js";

export default async function scale() {
  heading("Counting lines in larger trees, on a new runner", "Files", "Time", "Each", "Memory added to the runner");
  for (const count of [100_000, 1_000_000]) {
    const options = mounted(count === 100_000 ? tree() : generateTree(count));
    const runs = [];
    while (runs.length < 3)
      runs.push(
        await onNewRunner((host) =>
          valueOf(host.run(`fs.Dir(".").files.filterExt("txt").t().mapLineCount().sum()`, options)),
        ),
      );
    const [ms, addedMiB] = ["ms", "addedMiB"].map((field) => median(runs.map((run) => run[field])));
    row(round(count), `${round(ms)} ms`, `${round((ms * 1000) / count)} µs`, `${round(addedMiB)} MiB`);
  }
}
