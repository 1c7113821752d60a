import { onNewRunner, withHost } from "./fixtures.js";
import { heading, median, round, row, valueOf } from "./measure.js";

const STEPS = 100_000;
const repeated = (step) => `for (let i = 0; i < ${STEPS}; i++) { ${step} }`;

/** A name, how to make a collection of `n` items, and 100,000 steps on it. */
const WORK = [
  ["deque: `appendLeft` and `pop`", "deque(range(n))", repeated("c.appendLeft(i).pop()")],
  ["deque: `append` and `popLeft`", "deque(range(n))", repeated("c.append(i).popLeft()")],
  ["dict: `get`", "dict(enumerate(range(n)))", repeated("c.get((i * 7919) % n)")],
  ["set: `contains`", "fset(range(n))", repeated("c.contains((i * 7919) % n)")],
  ["range: `contains` and `at`", "range(n)", repeated("c.contains(c.at((i * 7919) % n))")],
  [
    "list: one item of `for…of`",
    "flist(range(n))",
    `let left = ${STEPS}; for (const item of c) if (--left === 0) break;`,
  ],
];

export default async function collections() {
  heading("Collections", "Step", "Among 100,000", "Among 1,000,000", "Ratio");
  await withHost({}, async (host) => {
    for (const [name, make, steps] of WORK) {
      const times = [[], []];
      for (let turn = 0; turn < 10; turn++) {
        const source = `{ const n = input, c = ${make}, started = Date.now(); ${steps}; Date.now() - started }`;
        times[turn % 2].push(await valueOf(host.run(source, { input: turn % 2 ? 1e6 : 1e5 })));
      }
      const [small, large] = times.map((ms) => (median(ms) * 1000) / STEPS);
      row(name, `${round(small)} µs`, `${round(large)} µs`, `${round(large / small)}×`);
    }
  });

  heading(
    "Short-lived tuples, one in ten holding a guest object",
    "Tuples",
    "Time",
    "Guest memory",
    "Memory added to the runner",
  );
  for (const input of [1e6, 1e7]) {
    const source = "for (let i = 0; i < input; i++) ftuple([i, i % 10 ? i : { i }]); 1";
    const { answer, ms, addedMiB } = await onNewRunner((host) =>
      host.run(source, { input, policy: { limits: { timeoutMs: 600_000 } } }),
    );
    await valueOf(answer);
    row(round(input), `${round(ms)} ms`, `${answer.usage.memoryBytes / 2 ** 20} MiB`, `${round(addedMiB)} MiB`);
  }
}
