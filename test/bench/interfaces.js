/** The same work through each way of asking for it, and over each place that holds files. */
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { join } from "node:path";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import pg from "pg";
import { memoryStore } from "../../dist/index.js";
import { postgresStore } from "../../dist/postgres.js";
import { createQueueClient } from "../../dist/queue.js";
import { startPostgres } from "../support/postgres-server.js";
import { startRedis } from "../support/redis.js";
import { CLI, generateTree, mounted, scratch, withHost } from "./fixtures.js";
import { heading, inTurns, median, round, row, sleep, valueOf } from "./measure.js";

const SIZES = [200, 2000];
const COUNT = `fs.Dir(".").files.t().mapLineCount().sum()`;

const inNode = (root) =>
  fs
    .readdirSync(root, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .reduce(
      (sum, entry) => sum + fs.readFileSync(join(entry.parentPath, entry.name), "utf8").split("\n").length - 1,
      0,
    );

async function overMcp(root, closers) {
  const client = new Client({ name: "bench", version: "1" });
  const args = [CLI, "mcp", "--read", `${root}::/m`, "--state-dir", scratch()];
  await client.connect(new StdioClientTransport({ command: process.execPath, args }));
  closers.push(() => client.close());
  return async () => (await client.callTool({ name: "run", arguments: { source: COUNT } })).structuredContent.value;
}

async function overQueue(root, closers) {
  const redis = await startRedis();
  const tenants = join(scratch(), "tenants.json");
  fs.writeFileSync(tenants, JSON.stringify({ default: mounted(root).policy }));
  const flags = ["--redis", redis.url, "--tenants", tenants, "--runners", "1", "--state-dir", scratch()];
  const worker = spawn(process.execPath, [CLI, "worker", ...flags]);
  await once(worker.stderr, "data");
  const client = createQueueClient({ redis: redis.url });
  closers.push(async () => {
    worker.kill("SIGKILL");
    await client.close();
    await redis.stop();
  });
  return () => valueOf(client.run(COUNT));
}

async function overStore(host, store, root, source) {
  const mount = { path: "/s", store, source, access: "write" };
  const mounts = [mount, ...mounted(root).policy.mounts];
  await valueOf(
    host.run(`void fs.Dir("/m").copyTo("/s/tree")`, { policy: { mounts, limits: { timeoutMs: 600_000 } } }),
  );
  return () => valueOf(host.run(COUNT, { policy: { mounts: [mount] } }));
}

async function timeWays(host, size) {
  const root = generateTree(size);
  const closers = [];
  const ways = {
    "Node alone": () => inNode(root),
    "The library, on a disk": () => valueOf(host.run(COUNT, mounted(root))),
    "The library, on `memoryStore`": await overStore(host, "memory", root, `of-${size}`),
    "The library, on `postgresStore`": await overStore(host, "postgres", root, `of-${size}`),
    MCP: await overMcp(root, closers),
    "The queue": await overQueue(root, closers),
    "The command": () => Number(execFileSync(process.execPath, [CLI, "eval", COUNT, "--read", root], { env: {} })),
  };
  const times = await inTurns(ways, { rounds: 5 });
  for (const close of closers) await close();
  return times;
}

/** From the write of a file to the result of the run that it sets off. */
async function watchDelay(host) {
  const root = scratch();
  let heard;
  const watch = await host.watch(`fs.Dir(".").files.len()`, {
    ...mounted(root),
    onResult: (result) => heard?.(result),
  });
  const delays = [];
  for (let count = 1; count <= 5; count++) {
    await sleep(500);
    const started = performance.now();
    fs.writeFileSync(join(root, `${count}`), "");
    const { value } = await new Promise((resolve) => {
      heard = (result) => result.value === count && resolve(result);
    });
    assert.equal(value, count);
    delays.push(performance.now() - started);
  }
  await watch.close();
  return median(delays);
}

export default async function interfaces() {
  const server = await startPostgres();
  const pool = new pg.Pool({ connectionString: server.url });
  const stores = { memory: memoryStore(), postgres: postgresStore({ pool }) };
  try {
    await withHost({ stores }, async (host) => {
      const [small, large] = [await timeWays(host, SIZES[0]), await timeWays(host, SIZES[1])];
      heading("Counting lines, by each way", "Way", ...SIZES.map((size) => `${size} files`), "Ratio to Node");
      for (const way of Object.keys(large)) {
        const [few, many] = [small, large].map((times) => median(times[way]));
        row(way, `${round(few)} ms`, `${round(many)} ms`, round(many / median(large["Node alone"])));
      }
      console.log(`\nA watch gives a new file's result after ${round(await watchDelay(host))} ms.`);
    });
  } finally {
    await pool.end();
    await server.stop();
  }
}
