/** `afterCommit` calls are stored with their commit, and `deliver` makes those that have not succeeded. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { failed, newHost, succeeded, writable } from "../support/host.js";
import { deferred } from "../support/live.js";
import { contents, scratch, sleep, until } from "../support/scratch.js";
import { allRecords } from "../support/state.js";

function setUp() {
  const [stateDir, root, heard, failing, errors] = [scratch(), scratch(), [], new Set(), []];
  const open = () => newHost({ stateDir, runners: 1, onError: (error) => errors.push(error.message) });
  function handler(argument) {
    if (failing.has(argument)) throw new Error("down");
    heard.push(argument);
  }
  const [host, functions] = [open(), { tell: { handler, afterCommit: true } }];
  const run = async (source, options) =>
    succeeded(await host.run(source, { ...writable(root), functions, ...options }));
  const deliver = async (options, by = host) =>
    (await by.deliver({ functions, ...options })).map((call) => call.argument);
  const records = () => allRecords(stateDir, "calls");
  return { stateDir, root, heard, failing, errors, open, host, functions, run, deliver, records };
}

test("another host makes the calls that failed, and no other", async () => {
  const { run, deliver, open, failing, heard, records } = setUp();
  failing.add(2);
  await run(`host.tell(1); host.tell(2); host.tell(3); 0`);
  failing.clear();
  expect(await deliver({}, open())).toEqual([2]);
  expect([await deliver(), heard, records()]).toEqual([[], [1, 3, 2], []]);
});

test("a call that keeps failing waits longer, and is dropped after a day", async () => {
  const { run, deliver, failing, errors, records } = setUp();
  failing.add(1);
  await run(`host.tell(1)`);
  expect(await deliver()).toEqual([1]);
  const shift = (seconds) => fs.utimesSync(records()[0], new Date(), new Date(Date.now() + 1000 * seconds));
  shift(60);
  expect(await deliver()).toEqual([]);
  shift(-3);
  expect(await deliver()).toEqual([1]);

  const [path] = records();
  fs.writeFileSync(path, fs.readFileSync(path, "utf8").replace(/"time":\s*\d+/, `"time":${Date.now() - 90_000_000}`));
  shift(-60);
  expect([await deliver(), records(), errors.at(-1)]).toEqual([[], [], expect.stringContaining("dropped")]);
});

test("the tenant, the storage, the plugin and the functions choose which calls are made", async () => {
  const { run, deliver, failing, host, functions } = setUp();
  for (const each of ["plain", "acme", "stored", "plugin"]) failing.add(each);
  await run(`host.tell("plain")`);
  await run(`host.tell("acme")`, { tenant: "acme" });
  await run(`storage.set("a", 1); host.tell("stored")`, { storage: "rule" });
  const manifest = { name: "p", version: "1.0.0", main: "p.js", permissions: { functions: ["tell"] } };
  const modules = { "p.js": `export const go = () => host.tell("plugin")` };
  succeeded(await (await host.loadPlugin({ manifest, modules }, { functions })).call("go"));
  failing.clear();
  expect(await deliver({ functions: { other() {} }, allTenants: true })).toEqual([]);
  expect(await deliver({ storage: "rule" })).toEqual(["stored"]);
  expect(await deliver({ plugin: "p" })).toEqual(["plugin"]);
  expect(await deliver()).toEqual(["plain"]);
  expect(await deliver({ allTenants: true })).toEqual(["acme"]);
});

test("an undo drops the calls of its change", async () => {
  const { run, deliver, failing, host } = setUp();
  failing.add(1);
  await host.undo((await run(`fs.Dir(".").writeFile("a", ""); host.tell(1)`)).changeId);
  failing.clear();
  expect(await deliver()).toEqual([]);
});

test("hosts that deliver at once make each call once", async () => {
  const { run, deliver, failing, heard, open } = setUp();
  const numbers = [...Array(20).keys()];
  for (const number of numbers) failing.add(number);
  for (const input of numbers) await run(`host.tell(input)`, { input });
  failing.clear();
  await Promise.all([open(), open(), open()].map((host) => deliver({}, host)));
  expect(heard.sort((a, b) => a - b)).toEqual(numbers);
});

test("the calls of an app that dies after its commit are made by the next", async () => {
  const { stateDir, root, deliver } = setUp();
  const program = `import { createHost } from "fluentbox";
    const functions = { tell: { afterCommit: true, handler: () => process.kill(process.pid, "SIGKILL") } };
    await createHost(${JSON.stringify({ stateDir })}).run('fs.Dir(".").writeFile("a", ""); host.tell(1)', { functions, ...${JSON.stringify(writable(root))} });`;
  await once(spawn(process.execPath, ["--input-type=module", "-e", program], { stdio: "inherit" }), "exit");
  expect([contents(root), await deliver()]).toEqual([{ a: "" }, [1]]);
});

test.each(["cancelled", "closed"])("a %s run does not wait for its handler, and its call stays stored", async (how) => {
  const { host, deliver, open } = setUp();
  const [entered, controller] = [deferred(), new AbortController()];
  const handler = (_argument, call) => new Promise(() => entered.resolve(call.signal));
  const running = host.run(`host.tell(1)`, {
    functions: { tell: { handler, afterCommit: true } },
    signal: controller.signal,
  });
  const signal = await entered.promise;
  expect(await deliver({}, open())).toEqual([]);
  if (how === "closed") await host.close();
  else controller.abort();
  expect(succeeded(await running).calls).toMatchObject([{ failed: true }]);
  expect([signal.aborted, await deliver({}, open())]).toEqual([true, [1]]);
});

test("a watch with storage delivers what its rule left", async () => {
  const { run, failing, heard, host, root, functions } = setUp();
  failing.add(1);
  await run(`host.tell(1)`, { storage: "rule" });
  failing.clear();
  const watch = await host.watch(`0`, { ...writable(root), functions, storage: "rule" });
  await until(() => heard.length > 0);
  await watch.close();
  expect(heard).toEqual([1]);
});

test("forget erases all that is kept of one tenant, and nothing of another", async () => {
  const { run, failing, host, stateDir, root, deliver } = setUp();
  for (const tenant of ["leaver", "stayer"]) {
    failing.add(tenant);
    const options = { tenant, input: tenant, storage: "rule" };
    const source = `storage.set("k", input); fs.Dir(".").writeFile(input, input); host.tell(input); input`;
    await run(source, { ...options, idempotencyKey: "key" });
    await run(`fs.Dir(".").writeFile(input + "2", input); 0`, { ...options, hold: true });
  }
  await host.forget("leaver");
  failing.clear();
  const kept = JSON.stringify(contents(stateDir));
  expect([kept.includes("leaver"), kept.includes("stayer")]).toEqual([false, true]);
  expect(Object.keys(host.stats().tenants)).toEqual(["stayer"]);
  expect(Object.keys(contents(root))).toEqual(["leaver", "stayer"]);
  expect(await deliver({ allTenants: true })).toEqual(["stayer"]);
  expect((await run(`storage.keys()`, { tenant: "leaver", storage: "rule" })).value).toEqual([]);
  succeeded(await host.run(`fs.Dir(".").writeFile("back", ""); 0`, { ...writable(root), tenant: "leaver" }));
});

test("forget ends the tenant's runs and plugins, and a run on another host fails at its commit", async () => {
  const { host, open, root } = setUp();
  const [entered, gate] = [[], deferred()];
  function wait() {
    entered.push(true);
    return gate.promise;
  }
  const options = { ...writable(root), tenant: "leaver", functions: { wait } };
  const runs = [host, open()].map((each) => each.run(`await host.wait(); fs.Dir(".").writeFile("a", ""); 0`, options));
  await until(() => entered.length === 2);
  const manifest = { name: "p", version: "1.0.0", main: "p.js" };
  const plugin = await host.loadPlugin(
    { manifest, modules: { "p.js": `export const go = () => 1` } },
    { tenant: "leaver", live: true },
  );
  await host.forget("leaver");
  gate.resolve();
  for (const running of runs) expect(failed(await running).code).toBe("ABORTED");
  await expect(plugin.call("go")).rejects.toMatchObject({ code: "ABORTED" });
  expect(contents(root)).toEqual({});
});

test("of repeats that come at once, one makes the call", async () => {
  const { functions, heard, stateDir } = setUp();
  const host = newHost({ stateDir, runners: 2 });
  for (let input = 0; input < 60; input++) {
    await Promise.all(
      [1, 2, 3].map(() => host.run(`host.tell(input)`, { functions, input, idempotencyKey: `${input}` })),
    );
    expect(heard.splice(0)).toEqual([input]);
  }
});

test("a repeat does not report a success while another host is making the call", async () => {
  const { open } = setUp();
  const [entered, gate] = [deferred(), deferred()];
  function handler() {
    entered.resolve();
    return gate.promise;
  }
  const run = () =>
    open().run(`host.tell(1)`, { functions: { tell: { handler, afterCommit: true } }, idempotencyKey: "key" });
  const first = run();
  await entered.promise;
  expect((await run()).calls).toMatchObject([{ failed: true }]);
  gate.resolve();
  expect((await first).calls[0].failed).toBeUndefined();
});

test("a key that still answers makes no call again, however far the sweep has come", async () => {
  const { run, heard, stateDir, open, functions } = setUp();
  const keys = Array.from({ length: 90 }, (_, index) => `${index}`);
  for (const idempotencyKey of keys) await run(`host.tell(1)`, { idempotencyKey });
  for (const path of ["receipts", "marks"].flatMap((kind) => allRecords(stateDir, kind))) fs.utimesSync(path, 1, 1);
  await open().run(`host.tell(1)`, { functions, idempotencyKey: "sweep" });
  for (const idempotencyKey of keys) {
    heard.length = 0;
    const { replayed } = await run(`host.tell(1)`, { idempotencyKey });
    expect(heard).toEqual(replayed ? [] : [1]);
  }
});

test("a call that is made later has its run's timeoutMs", async () => {
  const { run, failing, stateDir } = setUp();
  failing.add(1);
  await run(`host.tell(1)`);
  const hasty = newHost({ stateDir, limits: { timeoutMs: 1 } });
  const [call] = await hasty.deliver({ functions: { tell: () => sleep(50) } });
  expect([call.argument, call.failed]).toEqual([1, undefined]);
});

test("forget stops the tenant's part of a delivery for all, and a watch on another host commits no more", async () => {
  const { run, failing, host, open, root } = setUp();
  const [entered, results] = [deferred(), []];
  failing.add(1);
  await run(`host.tell(1)`, { tenant: "leaver" });
  const tell = (_argument, call) => new Promise(() => entered.resolve(call.signal));
  const delivering = host.deliver({ functions: { tell }, allTenants: true });
  const options = {
    ...writable(root),
    tenant: "leaver",
    storage: "rule",
    settleMs: 10,
    onResult: (result) => results.push(result),
  };
  const watch = await open().watch(`storage.set("count", fs.Dir(".").files.len())`, options);
  await until(() => results.length > 0);
  const signal = await entered.promise;
  await host.forget("leaver");
  expect([signal.aborted, await delivering]).toMatchObject([true, [{ failed: true }]]);
  fs.writeFileSync(join(root, "new"), "");
  await until(() => results.length > 1);
  await watch.close();
  expect(failed(results[1]).code).toBe("ABORTED");
});
