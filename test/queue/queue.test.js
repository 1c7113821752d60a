import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { existsSync } from "node:fs";
import net from "node:net";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { Queue } from "bullmq";
import { memoryStore } from "fluentbox";
import { createQueueClient, createQueueWorker } from "fluentbox/queue";
import { Redis } from "ioredis";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { failed, host, newHost, succeeded, writable } from "../support/host.js";
import { CLI, LIBRARY, startNode } from "../support/processes.js";
import { startRedis } from "../support/redis.js";
import { contents, fill, PROJECT, scratch, sleep, until } from "../support/scratch.js";
import { snippetsIn } from "../support/snippets.js";

const redis = await startRedis();
afterAll(() => redis.stop());

const wait = (ms) => `await new Promise((resolve) => setTimeout(resolve, ${ms}));`;
/** Keeps a job running until the test makes the file `go`. */
const HOLD = `while (!fs.fileExists("go")) ${wait(10)}`;
const APPEND = `fs.File("log").t().append("x");`;

function closedLater(closable) {
  onTestFinished(() => closable.close());
  return closable;
}

/** A queue of its own, with a folder for the tenant `acme`. */
function setUp({ url } = redis, clientOptions = {}) {
  const [queue, root, stateDir] = [randomUUID(), scratch({ log: "" }), scratch()];
  const client = closedLater(createQueueClient({ redis: url, queue, ...clientOptions }));
  const tenants = join(
    scratch({ "tenants.json": `\ufeff${JSON.stringify({ acme: writable(root).policy, other: {} })}` }),
    "tenants.json",
  );
  return {
    queue,
    root,
    stateDir,
    client,
    run: (source, options) => client.run(source, { tenant: "acme", ...options }),
    /** Whether a worker has staged some job's changes, and so has begun it. */
    hasBegun: () => existsSync(join(stateDir, "staging")),
    release: () => fill(root, { go: "" }),
    /** A worker in this process. */
    serve(grant = {}, options = {}) {
      const resolveTenant = (tenant) => (tenant === "stranger" ? undefined : { ...writable(root), ...grant });
      return closedLater(
        createQueueWorker({
          redis: url,
          queue,
          host: newHost({ stateDir }),
          concurrency: 1,
          resolveTenant,
          onError() {},
          ...options,
        }),
      );
    },
    /** `fluentbox worker`. */
    async spawn() {
      const flags = [
        "--redis",
        url,
        "--tenants",
        tenants,
        "--queue",
        queue,
        "--state-dir",
        stateDir,
        "--runners",
        "1",
        "--stalled-after",
        "2s",
      ];
      const worker = startNode([CLI, "worker", ...flags]);
      onTestFinished(() => worker.child.kill("SIGKILL"));
      await until(() => worker.stderr.includes("ready"));
      return worker;
    },
  };
}

function inspect(queue) {
  const connection = new Redis(redis.url, { maxRetriesPerRequest: null });
  const bull = new Queue(queue, { connection });
  onTestFinished(async () => (await bull.close(), connection.disconnect()));
  return { connection, bull, active: (count) => until(async () => (await bull.getActiveCount()) === count) };
}

describe("a run through the queue", () => {
  test.each([
    ["console.warn('hi'); [input, undefined, -0, NaN, new Set(['\\ud800\\0'])]"],
    ["import n from 'm'; const a: any = null;\nexport default a.b + n"],
    ["fs.File('/etc/passwd')"],
    [`${APPEND} fs.File("log").t().content`],
  ])("gives the same result as a local one: %s", async (source) => {
    const { run, serve, root } = setUp();
    serve();
    const input = {
      when: new Date(1),
      big: -5n,
      bytes: Uint8Array.of(1),
      map: new Map([[[1], ["date", 2]]]),
      ["__proto__"]: 1,
    };
    const options = { input, filename: "a.ts", modules: { m: "export default 1" }, dryRun: true };
    const [remote, local] = [await run(source, options), await host.run(source, { ...options, ...writable(root) })];
    const comparable = (result) => ({ ...result, runId: typeof result.runId, usage: Object.keys(result.usage) });
    expect(comparable(remote)).toEqual(comparable(local));
    expect(contents(root)).toEqual({ log: "" });
  });

  test("has the worker's policy and no other", async () => {
    const { run, serve } = setUp();
    serve();
    expect(failed(await run("1", { tenant: "stranger" })).code).toBe("PERMISSION_DENIED");
    await expect(run("1", writable("/"))).rejects.toMatchObject({ code: "INVALID_POLICY" });
    expect(failed(await run("1", { input: "x".repeat(9e6) })).code).toBe("QUOTA_EXCEEDED");
  });

  test("is not retried if the script fails, and leaves nothing in Redis that does not expire", async () => {
    const { run, serve, queue } = setUp();
    let calls = 0;
    serve({ functions: { count: () => ++calls } });
    expect(failed(await run("await host.count(); throw new Error('private words')")).message).toBe("private words");
    await sleep(1500);
    const { connection } = inspect(queue);
    const lasting = [];
    for (const key of await connection.keys(`*${queue}*`))
      if ((await connection.pttl(key)) < 0) lasting.push(key.split(":").at(-1));
    expect([calls, lasting.filter((name) => !["meta", "id", "events", "pc", "marker"].includes(name))]).toEqual([
      1,
      [],
    ]);
    expect(JSON.stringify(await connection.xrange(`bull:${queue}:events`, "-", "+"))).not.toContain("private words");
  });

  test("is cancelled while it waits, and while it runs", async () => {
    const { run, serve, root, queue } = setUp();
    const { bull } = inspect(queue);
    const [early, late] = [new AbortController(), new AbortController()];
    const waiting = run(APPEND, { signal: early.signal });
    await until(async () => (await bull.getPrioritizedCount()) === 1);
    early.abort();
    expect(failed(await waiting).code).toBe("ABORTED");
    serve({ onLog: () => late.abort() });
    expect(await run(`${APPEND} console.log("on"); for (;;);`, { signal: late.signal })).toMatchObject({
      error: { code: "ABORTED" },
      logs: [{ text: "on" }],
    });
    expect([succeeded(await run("1")).value, contents(root)]).toEqual([1, { log: "" }]);
  });

  test("does not wait behind another tenant's backlog", async () => {
    const { run, serve } = setUp();
    const order = [];
    serve();
    const submit = (tenant) => run(wait(15), { tenant }).then(() => order.push(tenant));
    const backlog = Array.from({ length: 60 }, () => submit("busy"));
    await until(() => order.length >= 10);
    const before = order.length;
    await Promise.all([submit("quiet"), ...backlog]);
    expect(order.indexOf("quiet") - before).toBeLessThanOrEqual(4);
  });

  test("says so if the worker cannot work out the policy, and keeps the details there", async () => {
    const { run, serve } = setUp();
    const errors = [];
    serve(writable("/no/such/place"), { onError: ({ message }) => errors.push(message) });
    expect(failed(await run("1"))).toMatchObject({
      code: "HOST_ERROR",
      message: expect.not.stringContaining("/no/such"),
    });
    expect(errors).toEqual([expect.stringContaining("/no/such/place")]);
  });
});

test("a worker refuses jobs that no client would make, and goes on", async () => {
  const { run, serve, queue } = setUp();
  const errors = [];
  serve({}, { onError: ({ message }) => errors.push(message) });
  const { bull } = inspect(queue);
  const job = (request, extra) => ({
    formatVersion: 1,
    replyTo: randomUUID(),
    request: JSON.stringify(request),
    ...extra,
  });
  const forged = [
    null,
    job({ source: "1", policy: { cwd: "/" } }),
    job({ source: "1" }, { policy: {} }),
    job({ source: 1 }),
    job({}, { formatVersion: 2 }),
    job({ source: "1".repeat(9e6) }),
  ];
  for (const data of forged) await bull.add("run", data);
  succeeded(await run("1"));
  expect(errors).toEqual(
    [
      /not valid/,
      /job has no field "policy". The fields are tenant/,
      /no field "policy"/,
      /source must be/,
      /format version/,
      /8 MiB/,
    ].map((text) => expect.stringMatching(text)),
  );
});

describe("worker processes", () => {
  test("two share the work", async () => {
    const { run, spawn, queue, release } = setUp();
    await Promise.all([spawn(), spawn()]);
    const results = Promise.all(Array.from({ length: 6 }, (_, input) => run(`${HOLD} input`, { input })));
    await inspect(queue).active(2);
    release();
    expect((await results).map(({ value }) => value)).toEqual([0, 1, 2, 3, 4, 5]);
  });

  test("a killed worker's job is run by another", async () => {
    const { run, spawn, root, hasBegun, release } = setUp();
    const doomed = await spawn();
    const result = run(`${APPEND} ${HOLD} "done"`);
    await until(hasBegun);
    doomed.child.kill("SIGKILL");
    await spawn();
    release();
    expect([succeeded(await result).value, contents(root)]).toEqual(["done", { go: "", log: "x" }]);
  });

  test.each([1, 3])("a job that was committed, and then lost %i workers, gives its first result", async (deaths) => {
    const { run, spawn, queue, root, stateDir } = setUp();
    const startDoomed = () =>
      startNode([
        "--input-type=module",
        "-e",
        `
      import { createHost } from "${LIBRARY}";
      import { createQueueWorker } from "${LIBRARY.replace("index.js", "queue.js")}";
      const real = createHost({ stateDir: ${JSON.stringify(stateDir)} });
      const host = { ...real, run: (...args) => real.run(...args).then(({ value }) => { console.log(value); process.kill(process.pid, "SIGKILL") }) };
      createQueueWorker({ redis: "${redis.url}", queue: "${queue}", host, stalledAfterMs: 2000, resolveTenant: () => (${JSON.stringify(writable(root))}) });`,
      ]);
    const doomed = startDoomed();
    const result = run(`${APPEND} crypto.randomUUID()`);
    await doomed.ended;
    for (let dead = 1; dead < deaths; dead++) await startDoomed().ended;
    await spawn();
    expect([succeeded(await result).value, contents(root)]).toEqual([doomed.stdout.trim(), { log: "x" }]);
  });

  test("a job that kills every worker ends as RUNNER_CRASHED", async () => {
    const { run, spawn, queue } = setUp();
    const { bull } = inspect(queue);
    const result = run(wait(20_000));
    for (let attempt = 1; attempt <= 3; attempt++) {
      const worker = await spawn();
      await until(async () => (await bull.getActive())[0]?.attemptsStarted === attempt);
      worker.child.kill("SIGKILL");
    }
    await spawn();
    expect(failed(await result).code).toBe("RUNNER_CRASHED");
  });

  test("SIGTERM lets a worker finish its job, and it takes no other", async () => {
    const { run, spawn, queue, release } = setUp();
    const worker = await spawn();
    const { bull, active } = inspect(queue);
    const result = run(`${HOLD} "finished"`);
    await active(1);
    void run("1");
    await until(async () => (await bull.getPrioritizedCount()) === 1);
    worker.child.kill("SIGTERM");
    await until(() => worker.stderr.includes("Finishing"));
    release();
    expect([succeeded(await result).value, (await worker.ended).status, await bull.getPrioritizedCount()]).toEqual([
      "finished",
      0,
      1,
    ]);
  });
});

describe("when Redis is down", () => {
  async function ownRedis() {
    const own = await startRedis();
    onTestFinished(() => own.stop());
    return own;
  }

  test("callers get a clear error, and after a restart both sides carry on", async () => {
    const own = await ownRedis();
    const { run, spawn, root } = setUp(own, { redisTimeoutMs: 1500 });
    await spawn();
    succeeded(await run("1"));
    await own.stop();
    expect(failed(await run(APPEND))).toMatchObject({
      code: "IO_ERROR",
      message: expect.stringMatching(/Cannot reach Redis at 127\.0\.0\.1.*was not run/),
    });
    await own.start();
    expect([succeeded(await run("2")).value, contents(root)]).toEqual([2, { log: "" }]);
  });

  test("jobs that it lost are submitted again, and committed once", async () => {
    const own = await ownRedis();
    const { run, spawn, root, hasBegun, release } = setUp(own);
    await spawn();
    const results = Promise.all([run(`${APPEND} ${HOLD} 1`), run(`${APPEND} 2`)]);
    await until(hasBegun);
    await own.stop();
    await own.start();
    release();
    expect([(await results).map((result) => succeeded(result).value), contents(root)]).toEqual([
      [1, 2],
      { go: "", log: "xx" },
    ]);
  });

  test.each(["SIGKILL", "SIGSTOP"])(
    "a run that is waiting fails after %s, and a worker can still stop",
    async (signal) => {
      const own = await ownRedis();
      const { run, spawn, hasBegun, release } = setUp(own, { redisTimeoutMs: 1500 });
      const worker = await spawn();
      const result = run(`${APPEND} ${HOLD}`);
      await until(hasBegun);
      own.signal(signal);
      expect(failed(await result).message).toMatch(/Cannot reach Redis.*may have run/);
      release();
      worker.child.kill("SIGTERM");
      expect((await worker.ended).status).toBe(0);
    },
  );
});

test("the multi-tenant example keeps its tenants apart", async () => {
  const { stdout } = await startNode([join(PROJECT, "examples/multi-tenant/service.js"), redis.url]).ended;
  expect(stdout).toBe(
    'north: 1\nnorth: PERMISSION_DENIED\nsouth: ["south-orders.csv"]\nsouth: TIME_LIMIT\nwest: PERMISSION_DENIED\n',
  );
});

test("the manual's worker and client run", async () => {
  const [{ code }] = snippetsIn("docs/scaling.md").filter(({ code }) => code.includes("REDIS_URL"));
  const ended = await startNode(["--input-type=module", "-e", code], { cwd: PROJECT, env: { REDIS_URL: redis.url } })
    .ended;
  expect(ended).toMatchObject({ status: 0, stdout: "42\n", stderr: "" });
});

test("a plan is held, shown, applied and discarded through the queue, for its own tenant and mounts only", async () => {
  const { client, root, run, serve } = setUp();
  const grant = {};
  serve(grant);
  const acme = { tenant: "acme" };
  const hold = async () => succeeded(await run(APPEND, { hold: true, diff: true }));
  const [{ planId, diff }, spare] = [await hold(), await hold()];
  expect([await client.diff(planId, acme), diff]).toEqual([diff, expect.stringContaining("+x")]);
  for (const options of [{ tenant: "other" }, undefined])
    await expect(client.apply(planId, options)).rejects.toMatchObject({ code: "NOT_FOUND" });
  grant.policy = writable(root, { access: "read" }).policy;
  await expect(client.apply(planId, acme)).rejects.toMatchObject({ code: "CONFLICT" });
  delete grant.policy;
  expect(contents(root)).toEqual({ log: "" });
  expect(await client.apply(planId, acme)).toEqual(await client.apply(planId, acme));
  expect(contents(root)).toEqual({ log: "x" });
  await client.discard(spare.planId, acme);
  await expect(client.diff(spare.planId, acme)).rejects.toMatchObject({ code: "NOT_FOUND" });
});

test("a Redis user with no dangerous commands and no channels can run, and cancel", async () => {
  const admin = new Redis(redis.url);
  await admin.acl("SETUSER", "limited", "on", ">50%", "~*", "resetchannels", "+@all", "-@dangerous");
  admin.disconnect();
  const { root, run, serve, hasBegun } = setUp({ url: redis.url.replace("//", "//limited:50%25@") });
  serve();
  const controller = new AbortController();
  const cancelled = run(`${APPEND} ${HOLD}`, { signal: controller.signal });
  await until(hasBegun);
  controller.abort();
  expect(failed(await cancelled).message).not.toContain("No worker confirmed");
  succeeded(await run(APPEND));
  expect(contents(root)).toEqual({ log: "x" });
});

test("a database that is not there, and a URL that cannot be read, are named", async () => {
  const { run, serve } = setUp({ url: `${redis.url}/99` }, { redisTimeoutMs: 1000 });
  const errors = [];
  serve({}, { onError: ({ message }) => errors.push(message) });
  expect(failed(await run("1")).message).toContain("DB index is out of range");
  expect(errors.join()).toContain("DB index is out of range");
  // Each client has two connections, and either may be the last to fail.
  const clients = Array.from({ length: 30 }, () => setUp({ url: `${redis.url}/99` }, { redisTimeoutMs: 1000 }));
  for (const result of await Promise.all(clients.map((client) => client.run("1"))))
    expect(failed(result).message).toContain("DB index is out of range");
  for (const url of [redis.url.replace("//", "//:50%@"), `${redis.url}/main`])
    expect(() => createQueueClient({ redis: url })).toThrow(/must be a URL.*%25/);
});

describe("waiting", () => {
  test("a worker takes more jobs while its scripts wait, and no more than its cores while they compute", async () => {
    const { run, serve, stateDir } = setUp();
    const own = newHost({ stateDir, runners: 2 });
    let [arrived, open] = [0];
    const opened = new Promise((resolve) => (open = resolve));
    serve({ functions: { wait: () => (arrived++, opened) } }, { host: own, concurrency: undefined });
    const runs = Array.from({ length: 40 }, () => run("await host.wait()"));
    await until(() => arrived === 40);
    open();
    (await Promise.all(runs)).forEach(succeeded);

    let most = 0;
    const sampling = setInterval(() => (most = Math.max(most, own.stats().queued + own.stats().running)), 5);
    const busy = "for (const end = Date.now() + 50; Date.now() < end;);";
    await Promise.all(Array.from({ length: 4 * availableParallelism() }, () => run(busy)));
    clearInterval(sampling);
    expect(most).toBeLessThanOrEqual(availableParallelism() + 1);
  });

  test("maxQueued bounds one tenant's waiting jobs across clients, and running ones do not count", async () => {
    const { queue, run, serve, release } = setUp(redis, { maxQueued: 2 });
    const other = closedLater(createQueueClient({ redis: redis.url, queue, maxQueued: 2 }));
    const runs = [run(`console.log(); ${HOLD}`), run("2")];
    expect(failed(await run("3"))).toMatchObject({ code: "BUSY", message: expect.stringContaining("maxQueued") });
    expect(failed(await other.run("3", { tenant: "acme" })).code).toBe("BUSY");
    runs.push(other.run("4", { tenant: "other" }));
    await new Promise((onLog) => serve({ onLog }));
    runs.push(run("5"));
    expect(failed(await run("6")).code).toBe("BUSY");
    release();
    expect((await Promise.all(runs)).map((result) => succeeded(result).value).slice(1)).toEqual([2, 4, 5]);
  });
});

test("a job changes a store of the worker's host, at once or by a plan", async () => {
  const { client, run, serve, stateDir } = setUp();
  const docs = memoryStore({ "acme/log": "" });
  const policy = { mounts: [{ path: "/s", store: "docs", source: "acme", access: "write" }] };
  serve({ policy }, { host: newHost({ stateDir, stores: { docs } }) });
  succeeded(await run(APPEND));
  const { planId } = succeeded(await run(APPEND, { hold: true }));
  expect(String(docs.get("acme/log"))).toBe("x");
  await client.apply(planId, { tenant: "acme" });
  expect(String(docs.get("acme/log"))).toBe("xx");
});

test("a job takes storage, and the worker makes its calls once, for a plan too", async () => {
  const { client, run, serve, root } = setUp();
  const told = [];
  serve({ functions: { tell: { afterCommit: true, handler: (name) => told.push(name) } } });
  const rule = (options) =>
    run(`for (const { name } of fs.Dir(".").files.unseen()) await host.tell(name)`, { storage: "rule", ...options });
  expect([(await rule()).calls.length, (await rule()).calls.length]).toEqual([1, 0]);
  fill(root, { more: "" });
  const { planId } = await rule({ hold: true });
  for (let i = 0; i < 2; i++) await client.apply(planId, { tenant: "acme" });
  expect(told).toEqual(["log", "more"]);
});

test("a time limit that is longer than a timer can be does not end at once", async () => {
  const { run, serve } = setUp(redis, { redisTimeoutMs: Number.MAX_SAFE_INTEGER });
  serve();
  for (const result of await Promise.all(Array.from({ length: 20 }, () => run("1")))) succeeded(result);
});

test("a Redis that is too old is named by the client and by the worker", async () => {
  // To the real server behind this relay, the option that came with 6.2 is a word that it does not know.
  const relay = net.createServer((near) => {
    const far = net.connect(new URL(redis.url).port, "127.0.0.1");
    for (const socket of [near, far])
      socket.on("error", () => {}).on("close", () => [near, far].map((it) => it.destroy()));
    near.on("data", (bytes) => far.write(bytes.toString("latin1").replaceAll("\r\nGT\r\n", "\r\nZZ\r\n"), "latin1"));
    far.pipe(near);
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void relay.close());
  const { run, serve } = setUp({ url: `redis://127.0.0.1:${relay.address().port}` });
  const errors = [];
  serve({}, { onError: (error) => errors.push(error.message) });
  expect(failed(await run("1")).message).toMatch(/older than version 6\.2.*was not run/);
  await until(() => errors.length > 0);
  expect(errors[0]).toContain("older than version 6.2");
});
