/** Commits through PostgreSQL, beside bare transactions on the same server. Run as a program, this is one instance of the throughput test. */
import { fork } from "node:child_process";
import { createHash, randomUUID } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import { join } from "node:path";
import { createHost, memoryStore } from "../../dist/index.js";
import { postgresState, postgresStore } from "../../dist/postgres.js";
import pg from "pg";
import { startPostgres } from "../support/postgres-server.js";
import { scratch } from "./fixtures.js";
import { compare, comparisons, heading, inTurns, round, row, valueOf } from "./measure.js";

const SECONDS = 4;
const AT_ONCE = 4;
const WRITE = `void fs.Dir(".").writeFile(input, "A small file")`;

const hostOn = (pool, schema, runners = 1) =>
  createHost({
    state: postgresState({ pool, schema }),
    stores: { docs: postgresStore({ pool, schema }) },
    stateDir: scratch(),
    runners,
  });

function commit(host, tenant, source = WRITE, options = {}) {
  const policy = { mounts: [{ path: "/s", store: "docs", source: tenant, access: "write" }] };
  // Each file has a folder of few others, so that a store's listing plays no part.
  return valueOf(host.run(source, { tenant, policy, input: randomUUID().replace(/^(..)/, "$1/"), ...options }));
}

const KINDS = {
  "Write a file": (host, tenant) => commit(host, tenant),
  "Count in storage": (host, tenant) =>
    valueOf(host.run(`storage.set("n", (storage.get("n") ?? 0) + 1)`, { tenant, storage: "s" })),
  "Both, with a key and an `afterCommit` call": (host, tenant) =>
    commit(host, tenant, `storage.set("n", (storage.get("n") ?? 0) + 1); host.tell(1); ${WRITE}`, {
      storage: "s",
      idempotencyKey: randomUUID(),
      functions: { tell: { afterCommit: true, handler() {} } },
    }),
};

/** A lock and three rows. */
async function bare(pool, tenant) {
  const client = await pool.connect();
  await client.query("BEGIN");
  await client.query("SELECT pg_advisory_xact_lock(hashtext($1))", [tenant]);
  for (let count = 0; count < 3; count++)
    await client.query("INSERT INTO bare VALUES ($1, $2)", [randomUUID(), "A small file"]);
  await client.query("COMMIT");
  client.release();
}

const idOf = (tenant) =>
  createHash("sha256")
    .update(JSON.stringify([tenant]))
    .digest("hex");

/** Copies one real change 100,000 times, over 10,000 tenants of which "0" is one. Making each by a run would take ten minutes. */
async function fillTables(pool, schema) {
  await pool.query(
    `INSERT INTO ${schema}.records
     SELECT ($1::text[])[1 + n % 10000], kind, left(id, 19) || lpad(to_hex(n), 6, '0'), time, bytes, blob, trees, text
     FROM (SELECT * FROM ${schema}.records WHERE kind = 'history' LIMIT 1) AS one, generate_series(0, 99999) AS n`,
    [Array.from({ length: 10_000 }, (_, tenant) => idOf(`${tenant}`))],
  );
  await pool.query(`VACUUM ANALYZE ${schema}.records`);
}

function fillDirectory(stateDir) {
  const history = join(stateDir, "tenants", idOf("0"), "history");
  const [id] = fs.readdirSync(history);
  for (let n = 0; n < 100_000; n++) {
    const folder = join(
      stateDir,
      "tenants",
      idOf(`${n % 10_000}`),
      "history",
      id.slice(0, 19) + n.toString(16).padStart(6, "0"),
    );
    fs.mkdirSync(folder, { recursive: true });
    fs.copyFileSync(join(history, id, "summary.json"), join(folder, "summary.json"));
  }
}

async function oneAtATime(pool) {
  const stateDir = scratch();
  const inDirectory = (folder) => createHost({ stateDir: folder, stores: { docs: memoryStore() }, runners: 1 });
  const hosts = {
    empty: hostOn(pool, "empty"),
    large: hostOn(pool, "large"),
    emptyDirectory: inDirectory(scratch()),
    largeDirectory: inDirectory(stateDir),
  };
  for (const host of Object.values(hosts)) await commit(host, "0");
  await fillTables(pool, "large");
  fillDirectory(stateDir);
  comparisons("Small commits, one after another");
  for (const [work, run] of Object.entries(KINDS)) {
    const contenders = Object.fromEntries(Object.entries(hosts).map(([name, host]) => [name, () => run(host, "0")]));
    const times = await inTurns({ ...contenders, bare: () => bare(pool, "0") }, { repeat: 100, mustAgree: false });
    compare(work, times.empty, "A bare transaction", times.bare, 10);
    compare("The same, among 100,000 entries of 10,000 tenants", times.large, "Among few", times.empty);
    compare(
      "The same in a state directory, with a memory store",
      times.largeDirectory,
      "Among few",
      times.emptyDirectory,
    );
  }
  for (const host of Object.values(hosts)) await host.close();
}

/** How many times a second some loops can do `work`, each for a tenant of its own. */
async function rateOf(work) {
  const loops = (ms) => {
    const end = performance.now() + ms;
    return Promise.all(
      Array.from({ length: AT_ONCE }, async (_, loop) => {
        let count = 0;
        for (; performance.now() < end; count++) await work(`${process.pid}-${loop}`);
        return count;
      }),
    );
  };
  await loops(1000 * SECONDS);
  return (await loops(1000 * SECONDS)).reduce((total, count) => total + count) / SECONDS;
}

export default async function scaling() {
  const server = await startPostgres();
  const pool = new pg.Pool({ connectionString: server.url });
  try {
    await pool.query("CREATE TABLE bare (id uuid PRIMARY KEY, text text)");
    await oneAtATime(pool);
    heading("Commits a second", "Instances", "Commits of a file", "Bare transactions");
    for (const length of [1, 2]) {
      async function total(what) {
        const rates = await Promise.all(
          Array.from({ length }, () => once(fork(import.meta.filename, [server.url, what]), "message")),
        );
        return round(rates.reduce((sum, [rate]) => sum + rate, 0));
      }
      row(length, await total("commits"), await total("bare"));
    }
  } finally {
    await pool.end();
    await server.stop();
  }
}

if (process.argv[1] === import.meta.filename) {
  const [url, what] = process.argv.slice(2);
  const pool = new pg.Pool({ connectionString: url });
  const host = hostOn(pool, "large", 2);
  const rate = await rateOf((tenant) => (what === "bare" ? bare(pool, tenant) : commit(host, tenant)));
  await host.close();
  process.send(rate, () => process.exit());
}
