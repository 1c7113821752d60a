import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { join } from "node:path";
import { createQueueClient } from "../../dist/queue.js";
import { startRedis } from "../support/redis.js";
import { CLI, scratch } from "./fixtures.js";
import { heading, inTurns, median, round, row, valueOf } from "./measure.js";

export default async function queue() {
  heading("The queue", "Workers, with one runner each", "Jobs a second: `1 + 1`", "Jobs a second: a 20 ms wait");
  const redis = await startRedis().catch(() => undefined);
  if (!redis) return row("redis-server is absent", "", "");
  const tenants = join(scratch(), "tenants.json");
  fs.writeFileSync(tenants, '{ "default": {} }');
  const client = createQueueClient({ redis: redis.url });
  const workers = [];
  const rate = async (source, length) => {
    const { batch } = await inTurns(
      { batch: () => Promise.all(Array.from({ length }, () => valueOf(client.run(source)))) },
      { rounds: 3 },
    );
    return round((1000 * length) / median(batch));
  };
  try {
    while (workers.length < 2) {
      workers.push(
        spawn(process.execPath, [
          CLI,
          "worker",
          "--redis",
          redis.url,
          "--tenants",
          tenants,
          "--runners",
          "1",
          "--max-waiting",
          "1000",
          "--state-dir",
          scratch(),
        ]),
      );
      await once(workers.at(-1).stderr, "data");
      row(
        workers.length,
        await rate("1 + 1", 1000),
        await rate("await new Promise((resolve) => setTimeout(resolve, 20))", 100),
      );
    }
  } finally {
    for (const worker of workers) worker.kill("SIGKILL");
    await client.close();
    await redis.stop();
  }
}
