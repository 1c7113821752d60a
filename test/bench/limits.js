import assert from "node:assert/strict";
import fs from "node:fs";
import { join } from "node:path";
import { mounted, onNewRunner, scratch, withHost } from "./fixtures.js";
import { heading, inTurns, median, round, row, valueOf } from "./measure.js";

export default async function limits() {
  heading("Past a deadline of 200 ms", "Script", "Latest of 10");
  await withHost({}, async (host) => {
    for (const source of ["for (;;);", "Array.prototype.indexOf.call({ length: 2 ** 50 }, 1)"]) {
      let latest = 0;
      for (let i = 0; i < 10; i++) {
        await host.run("1");
        const started = performance.now();
        assert.equal((await host.run(source, { policy: { limits: { timeoutMs: 200 } } })).error.code, "TIME_LIMIT");
        latest = Math.max(latest, performance.now() - started - 200);
      }
      row(`\`${source}\``, `${round(latest)} ms late`);
    }
  });

  heading("An endless console.log, to the default quota", "Script", "Time", "Target");
  await withHost({}, async (host) => {
    for (const source of ['for (;;) console.log("x")', "for (let i = 0; ; i++) console.log({ i })"]) {
      const { flood } = await inTurns({
        flood: async () => assert.equal((await host.run(source)).error.code, "QUOTA_EXCEEDED"),
      });
      row(`\`${source}\``, `${round(median(flood))} ms`, `2,000 ms, ${median(flood) <= 2000 ? "met" : "MISSED"}`);
    }
  });

  heading("The lines of a 2 GB file", "Time", "Memory added to the runner", "Target");
  const directory = scratch();
  const block = Buffer.from("a line of forty bytes, with é and an end\n".repeat(25_000));
  const blocks = Math.ceil(2e9 / block.length);
  for (let i = 0; i < blocks; i++) fs.appendFileSync(join(directory, "big.txt"), block);
  const { answer, ms, addedMiB } = await onNewRunner((host) =>
    valueOf(host.run(`fs.Dir(".").files.t().mapLineCount().sum()`, mounted(directory))),
  );
  assert.equal(answer, blocks * 25_000);
  row(`${round(ms)} ms`, `${round(addedMiB)} MiB`, `64 MiB, ${addedMiB < 64 ? "met" : "MISSED"}`);
  fs.rmSync(directory, { recursive: true });
}
