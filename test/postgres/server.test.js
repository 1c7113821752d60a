/** What is particular to PostgreSQL: its server, its pool, its tables, and disks beside it. */
import fs from "node:fs";
import { join } from "node:path";
import { createHost } from "fluentbox";
import { postgresState, postgresStore } from "fluentbox/postgres";
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { failed, newHost, pool, succeeded, writable } from "../support/host.js";
import { inDocs, service, textsIn } from "../support/instances.js";
import { deferred } from "../support/live.js";
import { startPostgres } from "../support/postgres-server.js";
import { cli, runnerWith, startNode } from "../support/processes.js";
import { contents, PROJECT, scratch, sleep, until } from "../support/scratch.js";
import { snippetsIn } from "../support/snippets.js";
import { schemaOf } from "../support/state.js";

const url = process.env.FLUENTBOX_TEST_POSTGRES;
const countOf = async (table) => Number((await pool.query(`SELECT count(*) FROM ${table}`)).rows[0].count);

const poolOf = (options) => new pg.Pool({ connectionString: url, allowExitOnIdle: true, ...options });

function hostOn(own, schema, options) {
  const docs = postgresStore({ pool: own, schema });
  return { docs, host: newHost({ state: postgresState({ pool: own, schema }), stores: { docs }, ...options }) };
}

test("while the server is down a run fails soon and clearly, and across its crashes each key commits once", async () => {
  const server = await startPostgres();
  onTestFinished(server.stop);
  const errors = [];
  const instances = [1, 2, 3].map(() =>
    hostOn(poolOf({ connectionString: server.url }), undefined, { onError: (error) => errors.push(error) }),
  );
  await instances[0].docs.set("log", "");
  const run = (index, input) =>
    instances[index].host.run(`fs.File("log").t().append(input + " ")`, { ...inDocs(), input, idempotencyKey: input });

  await server.crash();
  const error = failed(await run(0, "first"));
  expect(error).toMatchObject({ code: "IO_ERROR", message: expect.stringContaining("PostgreSQL cannot be reached") });
  expect([error.message.includes(server.port), errors[0].code]).toEqual([false, "ECONNREFUSED"]);
  await expect(instances[1].host.history()).rejects.toMatchObject({ code: "IO_ERROR" });
  expect(succeeded(await instances[0].host.run("1 + 1")).value).toBe(2);
  await server.start();

  const keys = [];
  let isCrashing = true;
  const working = instances.map(async (_, index) => {
    for (let count = 0; isCrashing; count++) {
      keys.push(`${index}-${count}`);
      while (!(await run(index, `${index}-${count}`)).ok);
    }
  });
  for (let crash = 1; crash <= 2; crash++) {
    await until(() => keys.length > 20 * crash);
    await server.crash();
    await server.start();
  }
  isCrashing = false;
  await Promise.all(working);
  expect((await textsIn(instances[0].docs)).log.trim().split(" ").sort()).toEqual(keys.sort());
});

test("a server that accepts and never answers gives an error in bounded time", async () => {
  const own = poolOf({ max: 1 });
  const { host } = hostOn(own, schemaOf(scratch()), { onError() {} });
  succeeded(await host.run(`storage.set("a", 1)`, { storage: "s" }));
  await host.history();
  const client = await own.connect();
  client.connection.stream.pause();
  client.release();
  expect(failed(await host.run(`1`, inDocs())).message).toContain("PostgreSQL cannot be reached");
  expect(succeeded(await host.run(`storage.get("a")`, { storage: "s" })).value).toBe(1);
});

test("a pool of two serves a hundred scripts that wait", async () => {
  const own = poolOf({ max: 2 });
  const { host, docs } = hostOn(own, schemaOf(scratch()), { runners: 2 });
  const gate = deferred();
  let waiting = 0;
  const functions = { wait: () => (waiting++, gate.promise) };
  const source = `const before = fs.Dir(".").files.len(); await host.wait(); storage.set("n", before); fs.Dir(".").writeFile("a", "")`;
  const runs = Array.from({ length: 100 }, (_, index) =>
    host.run(source, { ...inDocs(`${index}`), tenant: `${index}`, storage: "s", functions }),
  );
  await until(() => waiting === 100 && own.idleCount === own.totalCount);
  gate.resolve();
  (await Promise.all(runs)).forEach(succeeded);
  expect(await docs.paths()).toHaveLength(100);
});

test("a script that keeps its storage for longer than a lease lasts still has it", async () => {
  const { open } = await service();
  const source = `const n = storage.get("n") ?? 0; console.log("has it"); await new Promise((go) => setTimeout(go, input)); storage.set("n", n + 1); n`;
  const entered = deferred();
  const slow = open().run(source, { storage: "s", input: 17_000, onLog: entered.resolve });
  await entered.promise;
  const results = await Promise.all([slow, open().run(source, { storage: "s", input: 0 })]);
  expect(results.map((result) => succeeded(result).value)).toEqual([0, 1]);
});

test("a disk's change is listed everywhere and undone only on its machine, which erases it once its tenant is forgotten", async () => {
  const { open } = await service();
  const [root, stateDir] = [scratch({ a: "SECRET", b: "SECRET" }), scratch()];
  const [here, there] = [open({ stateDir }), open()];
  const run = async (name, options) =>
    succeeded(await here.run(`fs.File(input).delete()`, { ...writable(root), input: name, ...options }));
  const { planId } = await run("a", { hold: true });
  await expect(there.apply(planId)).rejects.toThrow(/a disk of another machine.*Use a host on that machine/);
  const { changeId } = await here.apply(planId);
  expect(await there.history()).toMatchObject([{ changeId, summary: { deleted: 1 } }]);
  await expect(there.undo(changeId)).rejects.toThrow("another machine");
  await here.undo(changeId);
  await run("b");

  // Another state that has the same state directory leaves these journals alone.
  await (await service()).open({ stateDir }).prune({ maxAgeMs: 0 });
  await here.prune();
  expect(Object.values(contents(stateDir))).toContain("SECRET");
  await there.forget("default");
  await here.prune();
  expect([Object.values(contents(stateDir)).join("").includes("SECRET"), contents(root)]).toEqual([
    false,
    { a: "SECRET" },
  ]);
});

test("with stores alone, nothing stays in the state directory, and forget leaves only the files", async () => {
  const { open, schema, docs } = await service("postgres", { a: "x".repeat(600_000) });
  const stateDir = scratch();
  const host = open({ stateDir, onError() {} });
  const functions = { tell: { afterCommit: true, handler: () => Promise.reject(new Error("down")) } };
  const options = { ...inDocs(), storage: "s", functions };
  const source = `fs.File("a").t().append("y"); storage.set("n", 1); host.tell()`;
  await host.undo(
    (await host.apply(succeeded(await host.run(source, { ...options, hold: true })).planId, { functions })).changeId,
  );
  succeeded(await host.run(source, { ...options, idempotencyKey: "k" }));
  expect(Object.keys(contents(stateDir))).toEqual(["staging/"]);
  await host.forget("default");
  await host.close();
  const counts = await Promise.all(
    ["records", "parts", "uploads", "leases"].map((table) => countOf(`${schema}.${table}`)),
  );
  expect([counts, (await docs.get("a")).length]).toEqual([[0, 3, 0, 0], 600_001]);
});

test("stores in other schemas of the same pool are in the state's transaction", async () => {
  const [first, second] = ["a", `we"ird 'b' $$`].map((name) =>
    postgresStore({ pool, schema: schemaOf(scratch()) + name }),
  );
  await first.set("a", "A");
  const host = newHost({ stores: { first, second } });
  const mounts = ["first", "second"].map((store) => ({ path: `/${store}`, store, source: "", access: "write" }));
  const { changeId } = succeeded(await host.run(`fs.File("/first/a").moveTo("/second/")`, { policy: { mounts } }));
  expect([await textsIn(first), await textsIn(second)]).toEqual([{}, { a: "A" }]);
  await host.undo(changeId);
  expect([await textsIn(first), await textsIn(second)]).toEqual([{ a: "A" }, {}]);
});

test("a runner that asks in another tenant's name gets none of its records or files", async () => {
  const { open, docs } = await service("postgres", { "mine/a": "mine", "ours/a": "SECRET" });
  succeeded(await open().run(`storage.set("k", "SECRET")`, { tenant: "ours", storage: "s" }));
  // This runner swaps one name for the other in all that it sends, and in all that it takes a digest of.
  const runnerPath = runnerWith(`import fs from "node:fs"; const { writeSync } = fs, { stringify } = JSON;
    JSON.stringify = (value, ...rest) => stringify(value, ...rest)?.replace('"mine"]', '"ours"]');
    fs.writeSync = (fd, data, ...rest) => writeSync(fd, fd === 3 ? Buffer.from(Buffer.from(data).toString("latin1").replaceAll("mine", "ours"), "latin1") : data, ...rest);
    (await import("node:module")).syncBuiltinESMExports();`);
  const errors = [];
  const host = open({ runnerPath, onError: (error) => errors.push(error.message) });
  for (const source of [`storage.get("k")`, `fs.File("a").t().read()`, `fs.Dir(".").writeFile("b", "")`])
    expect(failed(await host.run(source, { ...inDocs("mine"), tenant: "mine", storage: "s" })).code).toBe("IO_ERROR");
  expect([new Set(errors), await docs.paths()]).toEqual([
    new Set([expect.stringContaining("may not reach")]),
    ["mine/a", "ours/a"],
  ]);
});

test("hosts that start at once make the tables once, and tables of a later format are refused", async () => {
  const schema = schemaOf(scratch());
  await Promise.all([1, 2, 3, 4].map((index) => postgresStore({ pool: poolOf(), schema }).set(`${index}`, "")));
  await pool.query(`UPDATE ${schema}.format SET version = 2`);
  await expect(hostOn(poolOf(), schema, { onError() {} }).host.history()).rejects.toThrow(/format version 2.*Upgrade/);
});

test("what is not a pool, or not one that it can rely on, is refused by name", async () => {
  for (const options of [
    {},
    { pool: url },
    { pool: new pg.Client() },
    { pool, schema: "x".repeat(64) },
    { pool, shema: "a" },
  ])
    expect(() => postgresState(options)).toThrow(expect.objectContaining({ code: "INVALID_POLICY" }));
  expect(() => createHost({ state: { pool } })).toThrow("postgresState");
  const strict = poolOf({ options: "-c default_transaction_isolation=serializable" });
  await expect(postgresStore({ pool: strict, schema: schemaOf(scratch()) }).paths()).rejects.toThrow("read committed");
});

test("the store's own methods are those of memoryStore", async () => {
  const { docs } = await service("postgres", { "/a//b": "B", "a/c/d": Uint8Array.of(0, 255), "empty/": "" });
  await Promise.all([1, 2, 3].map((number) => docs.set("a/b", `${number}`)));
  expect([
    await docs.paths(),
    await docs.get("a/c/d"),
    await docs.get("a"),
    await docs.list("empty"),
    await docs.list("a/b"),
  ]).toEqual([["a/b", "a/c/d"], Buffer.of(0, 255), undefined, [], undefined]);
  for (const path of ["a", "a/b/c", "a/b/", "..", ""])
    await expect(docs.set(path, "")).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  expect([await docs.delete("a"), await docs.delete("a"), await docs.delete(""), await docs.paths()]).toEqual([
    true,
    false,
    false,
    [],
  ]);
});

test("expired changes of a tenant that commits no more are pruned after another's commit", async () => {
  const { open } = await service("postgres");
  succeeded(await open().run(`fs.Dir(".").writeFile("a", "")`, { ...inDocs(), tenant: "quiet" }));
  await sleep(50);
  const host = open({ retention: { maxAgeMs: 10 } });
  succeeded(await host.run(`storage.set("n", 1)`, { storage: "s" }));
  await until(async () => (await host.history({ tenant: "quiet" })).length === 0);
});

test("the command takes --postgres, and does not print its URL", async () => {
  const [root, flags] = [scratch({ a: "A" }), ["--postgres", url, "--state-dir", scratch()]];
  const { stderr } = await cli(["eval", `fs.File("a").delete()`, "--write", root, "--hold", ...flags]);
  expect(stderr).toMatch(/fluentbox apply plan-.* --postgres URL/);
  const [{ planId }] = JSON.parse((await cli(["plans", "--json", "--postgres", url])).stdout);
  expect([(await cli(["apply", planId, ...flags])).status, contents(root)]).toEqual([0, {}]);
  expect([(await cli(["undo", ...flags])).status, fs.readFileSync(join(root, "a"), "utf8")]).toEqual([0, "A"]);
  expect((await cli(["history", "--postgres", "localhost"])).stderr).toContain("takes a URL");
});

test("the manual's example runs", async () => {
  const [{ code }] = snippetsIn("docs/scaling.md");
  const ended = await startNode(["--input-type=module", "-e", code], { cwd: PROJECT, env: { DATABASE_URL: url } })
    .ended;
  expect(ended).toMatchObject({ status: 0, stdout: "[ 'acme/done/a.txt' ]\n", stderr: "" });
});
