/** Workers of a queue that share Redis and PostgreSQL, and no disk. */
import { join } from "node:path";
import { postgresStore } from "fluentbox/postgres";
import { createQueueClient } from "fluentbox/queue";
import pg from "pg";
import { afterAll, expect, test } from "vitest";
import { pool, succeeded } from "../support/host.js";
import { textsIn } from "../support/instances.js";
import { CLI, runnersOf, startNode } from "../support/processes.js";
import { startRedis } from "../support/redis.js";
import { scratch, until } from "../support/scratch.js";

await pool.query("CREATE DATABASE workers");
const url = new URL("workers", process.env.FLUENTBOX_TEST_POSTGRES).href;
const docs = postgresStore({ pool: new pg.Pool({ connectionString: url, allowExitOnIdle: true }) });
const redis = await startRedis();
const client = createQueueClient({ redis: redis.url });
afterAll(() => client.close().then(redis.stop));

const policies = { default: { mounts: [{ path: "/m", store: "postgres", source: "acme", access: "write" }] } };
const tenants = join(scratch({ "tenants.json": JSON.stringify(policies) }), "tenants.json");

async function startWorker() {
  const flags = ["--redis", redis.url, "--postgres", url, "--tenants", tenants, "--state-dir", scratch()];
  const worker = startNode([CLI, "worker", ...flags, "--runners", "1", "--stalled-after", "2s"]);
  await until(() => worker.stderr.includes("ready"));
  return worker;
}

async function stop(worker, signal) {
  worker.child.kill(signal);
  await worker.ended;
}

test("a plan that one worker holds is applied by the next", async () => {
  const first = await startWorker();
  const { planId } = succeeded(await client.run(`void fs.Dir(".").writeFile("held", "H")`, { hold: true }));
  await stop(first, "SIGKILL");
  const second = await startWorker();
  expect(await client.diff(planId)).toContain("+H");
  await client.apply(planId);
  expect(await textsIn(docs)).toEqual({ "acme/held": "H" });
  await stop(second, "SIGTERM");
  expect(second.status).toBe(0);
});

test("each job commits once and answers truly, while workers and runners are killed and connections are cut", async () => {
  await docs.set("acme/log", "");
  const workers = await Promise.all([1, 2, 3].map(startWorker));
  const source = `fs.File("log").t().append(input + " "); storage.set("n", (storage.get("n") ?? 0) + 1); storage.get("n")`;
  const results = new Map();
  let [count, isHarming] = [0, true];
  const sending = [1, 2, 3, 4, 5, 6].map(async () => {
    while (isHarming) {
      const input = count++;
      results.set(input, await client.run(source, { input, storage: "s" }));
    }
  });
  for (let round = 0; round < 9; round++) {
    const [before, index] = [results.size, Math.floor(round / 3)];
    await until(() => results.size > before + 15);
    if (round % 3 === 0)
      await pool.query("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = 'workers'");
    else if (round % 3 === 1) for (const pid of runnersOf(workers[index].child.pid)) process.kill(pid, "SIGKILL");
    else workers[index] = await stop(workers[index], "SIGKILL").then(startWorker);
  }
  isHarming = false;
  await Promise.all(sending);
  const made = [...results].filter(([, { ok }]) => ok).sort(([, a], [, b]) => a.value - b.value);
  expect(made.map(([, { value }]) => value)).toEqual(made.map((_, index) => index + 1));
  expect((await textsIn(docs))["acme/log"]).toBe(made.map(([input]) => `${input} `).join(""));
  await Promise.all(workers.map((worker) => stop(worker, "SIGTERM")));
});
