import fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { failed, host, newHost, succeeded, writable } from "../support/host.js";
import { runnerWith } from "../support/processes.js";
import { age, contents, fill, link, scratch, sleep, snapshot, unlessWindows } from "../support/scratch.js";
import { recordsAt } from "../support/state.js";

const FILES = {
  "a.txt": "one\n",
  "b.txt": "two\n",
  log: "x",
  "d/c.txt": "three\n",
  ...unlessWindows({ "d/to-c": link("c.txt") }),
};
const EDIT = `fs.File("a.txt").t().write("uno\\n"); fs.File("b.txt").delete(); fs.File("log").t().append("y");
  fs.Dir("d").copyTo("e"); fs.Dir("d").rename("f"); fs.Dir(".").writeFile("g/tmp", crypto.randomUUID()).rename("new");`;

async function held(on = host, options = {}, source = EDIT) {
  const root = age(scratch(FILES));
  const before = snapshot(root);
  const result = succeeded(await on.run(source, { ...writable(root), hold: true, ...options }));
  expect(snapshot(root)).toEqual(before);
  return { root, before, ...result };
}

const refusal = (promise) =>
  promise.then(
    () => "no refusal",
    ({ code }) => code,
  );

test("a plan outlasts its host, is applied as it was shown, and is undone like any change", async () => {
  const stateDir = scratch();
  const first = newHost({ stateDir });
  const { root, before, planId, changeId, changes, diff } = await held(first, { diff: true, filename: "edit.js" });
  await first.close();
  const second = newHost({ stateDir });
  const [plan] = await second.plans();
  expect([changeId, plan]).toMatchObject([undefined, { planId, changes, tenant: "default", filename: "edit.js" }]);
  expect(plan.expires - plan.time).toBe(86_400_000);
  expect(await second.diff(planId)).toBe(diff);

  const applied = await second.apply(planId);
  expect(applied.changes).toEqual(changes);
  expect(contents(root)).toMatchObject({
    "a.txt": "uno\n",
    log: "xy",
    ...unlessWindows({ "e/to-c": "-> c.txt" }),
    "f/c.txt": "three\n",
  });
  expect(snapshot(root)["e/c.txt"]).toBe(before["d/c.txt"]);
  expect(diff).toContain(`+${contents(root)["g/new"]}\n`);
  expect([await second.plans(), await second.diff(applied.changeId)]).toEqual([[], diff]);
  expect(await refusal(second.discard(planId))).toBe("NOT_FOUND");
  expect(await second.apply(planId)).toEqual(applied);
  await second.undo(applied.changeId);
  expect(await refusal(second.apply(planId))).toBe("CONFLICT");
  expect(snapshot(root)).toEqual(before);
});

test("of hosts that apply at once, one commits and all give its answer", async () => {
  const stateDir = scratch();
  const hosts = [1, 2, 3].map(() => newHost({ stateDir }));
  await Promise.all(hosts.map((each) => each.plans()));
  for (let round = 0; round < 4; round++) {
    const { root, planId } = await held(hosts[0]);
    const answers = await Promise.all(hosts.map((each) => each.apply(planId)));
    expect(answers).toEqual(hosts.map(() => answers[0]));
    expect(contents(root).log).toBe("xy");
  }
});

test.each([
  ["an edit", (root) => fill(root, { "a.txt": "One\n" })],
  ["a name that is taken", (root) => fill(root, { "g/new": "theirs" })],
  ["a file in a directory that moves", (root) => fill(root, { "d/late": "" })],
  ["a deletion", (root) => fs.rmSync(join(root, "b.txt"))],
])("%s since is a CONFLICT that changes nothing, and the plan stays", async (_, interfere) => {
  const { root, planId } = await held();
  interfere(root);
  const before = contents(root);
  expect(await refusal(host.apply(planId))).toBe("CONFLICT");
  expect(contents(root)).toEqual(before);
  await host.discard(planId);
  expect(await refusal(host.apply(planId))).toBe("NOT_FOUND");
});

test.each([
  ["another directory", (path) => fs.mkdirSync(path)],
  ["a link", (path) => fs.symlinkSync(scratch(), path)],
  ["nothing", () => {}],
])("a root that has given way to %s is a CONFLICT", async (_, replace) => {
  const path = join(scratch({ "root/": "" }), "root");
  const { planId } = succeeded(await host.run(`fs.Dir(".").writeFile("n", "")`, { ...writable(path), hold: true }));
  fs.renameSync(path, `${path}.old`);
  replace(path);
  expect(await refusal(host.apply(planId))).toBe("CONFLICT");
  expect(fs.existsSync(join(path, "n"))).toBe(false);
});

test("an apply that is killed is rolled back, and can be made again", async () => {
  const stateDir = scratch();
  const { root, planId } = await held(newHost({ stateDir }));
  const runnerPath = runnerWith(`import fs from "node:fs"; const { renameSync } = fs;
    fs.renameSync = (from, to) => (/committed$/.test(to) && process.kill(process.pid, "SIGKILL"), renameSync(from, to));`);
  expect(await refusal(newHost({ stateDir, runnerPath }).apply(planId))).toBe("RUNNER_CRASHED");
  const next = newHost({ stateDir });
  expect(await next.plans()).toMatchObject([{ planId }]);
  expect(contents(root)).toMatchObject({ "a.txt": "one\n", log: "x" });
  await next.apply(planId);
  expect(contents(root)).toMatchObject({ "a.txt": "uno\n", log: "xy" });
});

test("another tenant's id is as unknown as one that never was", async () => {
  const own = newHost();
  const { planId } = await held(own, { tenant: "acme" });
  const other = { tenant: "other" };
  const complaint = (verb, id) => own[verb](id, other).catch(({ code, message }) => code + message.replace(id, ""));
  const isHidden = async (verb, id) => {
    const unknown = await complaint(verb, id.replace(/\d{8}/, "19990101"));
    expect([await complaint(verb, id), unknown]).toEqual([unknown, expect.stringMatching(/^NOT_FOUND/)]);
  };
  for (const verb of ["apply", "discard", "diff"]) await isHidden(verb, planId);
  expect(await own.plans(other)).toEqual([]);
  const { changeId } = await own.apply(planId, { tenant: "acme" });
  for (const verb of ["apply", "discard", "diff"]) await isHidden(verb, planId);
  for (const verb of ["undo", "diff"]) await isHidden(verb, changeId);
  expect([await own.history(other), await own.history({ tenant: "acme" })]).toMatchObject([[], [{ changeId }]]);
  expect(await refusal(own.undo(changeId, "other"))).toBe("INVALID_POLICY");
  expect(await refusal(own.apply("../history"))).toBe("NOT_FOUND");
});

test("only a run that succeeds with something to change is held, and once for each key", async () => {
  expect((await held(host, {}, "1")).planId).toBeUndefined();
  expect((await held(host, { dryRun: true })).planId).toBeUndefined();
  failed(await host.run(`${EDIT}; throw 1`, { ...writable(scratch(FILES)), hold: true }));
  const { planId } = await held(host, { idempotencyKey: "k" });
  expect((await held(host, { idempotencyKey: "k" })).planId).toBe(planId);
});

test("plans expire, and count towards retention", async () => {
  const stateDir = scratch();
  const brief = newHost({ stateDir, retention: { planAgeMs: 1 } });
  const { planId } = await held(brief);
  await sleep(5);
  expect([await brief.plans(), await refusal(brief.apply(planId))]).toEqual([[], "NOT_FOUND"]);
  const few = newHost({ stateDir, retention: { maxEntries: 2 } });
  const ids = [(await held(few)).planId, (await held(few)).planId, (await held(few)).planId];
  expect(fs.readdirSync(recordsAt(stateDir, ["plans"]))).toEqual(ids.slice(1));
  expect(await few.prune({ maxAgeMs: 0 })).toEqual([ids[2], ids[1]]);
});

test("a plan that is damaged, or of a later format, is reported and left alone", async () => {
  const stateDir = scratch();
  const own = newHost({ stateDir });
  const { root, before, planId } = await held(own);
  const directory = recordsAt(stateDir, ["plans", planId]);
  fill(directory, { 0: "UNO\n" });
  await expect(own.apply(planId)).rejects.toThrow(/is damaged/);
  fill(directory, { "plan.json": `{"formatVersion":2}` });
  await expect(own.apply(planId)).rejects.toThrow(/format version 2/);
  expect([await own.prune({ maxAgeMs: 0 }), snapshot(root)]).toEqual([[], before]);
});

test("a context that was opened to hold never commits", async () => {
  const root = scratch(FILES);
  const context = await host.openContext({ ...writable(root), hold: true });
  const { planId } = succeeded(await context.run(`fs.File("log").delete()`, { hold: false }));
  expect(succeeded(await context.run(`fs.fileExists("log")`)).value).toBe(true);
  await context.close();
  await host.apply(planId);
  expect(contents(root).log).toBeUndefined();
});

describe("a plugin's storage", () => {
  const load = (root) => {
    const permissions = { storage: true, mounts: { "/m": "write" } };
    const directory = scratch({
      "plugin.json": JSON.stringify({ name: "counter", version: "1.0.0", main: "main.js", permissions }),
      "main.js": `export const peek = () => storage.get("n") ?? 0;
        export const count = () => storage.set("n", peek() + 1);
        export const stamp = () => void fs.Dir("/m").writeFile("n" + peek(), "");
        export const both = () => (count(), stamp());`,
    });
    return host.loadPlugin(directory, { ...writable(root), tenant: root, storage: "counter" });
  };
  const hold = async (plugin, name) => succeeded(await plugin.call(name, undefined, { hold: true })).planId;

  test("is held and applied with the files, or alone", async () => {
    const root = scratch();
    const plugin = await load(root);
    for (const [name, before] of [
      ["both", 0],
      ["count", 1],
    ]) {
      const planId = await hold(plugin, name);
      expect((await plugin.call("peek")).value).toBe(before);
      expect(await host.apply(planId, { tenant: root })).toEqual(await host.apply(planId, { tenant: root }));
      expect([(await plugin.call("peek")).value, contents(root)]).toEqual([before + 1, { n1: "" }]);
    }
  });

  test.each(["both", "stamp"])("that has changed since %s used it is a CONFLICT", async (name) => {
    const root = scratch();
    const plugin = await load(root);
    const planId = await hold(plugin, name);
    succeeded(await plugin.call("count"));
    expect([await refusal(host.apply(planId, { tenant: root })), contents(root)]).toEqual(["CONFLICT", {}]);
  });
});

test("an applied plan leaves a storage's keys in the order that its script saw", async () => {
  const options = { storage: "order", tenant: scratch() };
  succeeded(await host.run(`storage.set("a", 1); storage.set("b", 1)`, options));
  const source = `storage.delete("a"); storage.set("c", 1); storage.set("a", 2); storage.keys()`;
  const { planId, value } = succeeded(await host.run(source, { ...options, hold: true }));
  await host.apply(planId, { tenant: options.tenant });
  expect([value, succeeded(await host.run("storage.keys()", options)).value]).toEqual([["b", "c", "a"], value]);
});

test("a commit whose only directory someone else has made meanwhile ends, and its undo leaves that", async () => {
  const { root, planId } = await held(host, {}, `fs.Dir(".").makeDir("made")`);
  fill(root, { "made/": "" });
  await host.undo((await host.apply(planId)).changeId);
  expect(contents(root)).toHaveProperty(["made/"]);
});

test.each([{ maxEntries: 2 }, { maxBytes: 2_500_000 }])(
  "perTenant %j prunes only the tenant that is past it",
  async (perTenant) => {
    const own = newHost({ retention: { perTenant } });
    const run = async (tenant, source, hold) =>
      succeeded(await own.run(source, { ...writable(scratch({ big: "x".repeat(1e6) })), tenant, hold }));
    const kept = await run("quiet", `fs.File("big").delete()`);
    const ids = [];
    for (let i = 0; i < 4; i++) {
      ids.unshift((await run("busy", `fs.File("big").delete()`)).changeId);
      await run("planner", `fs.Dir(".").writeFile("new", new Uint8Array(1e6))`, true);
    }
    expect((await own.history({ allTenants: true })).map(({ changeId }) => changeId)).toEqual([
      ids[0],
      ids[1],
      kept.changeId,
    ]);
    expect(await own.plans({ allTenants: true })).toHaveLength(2);
  },
);

test("a plan never pushes out an undo", async () => {
  const [own, root] = [
    newHost({ retention: { perTenant: { maxBytes: 2e6 } } }),
    scratch({ a: "A", b: "B", big: "x".repeat(3e6) }),
  ];
  const run = async (source, hold) => succeeded(await own.run(source, { ...writable(root), hold }));
  const { changeId } = await run(`fs.File("a").delete()`);
  await run(`fs.File("b").t().write("new")`);
  const plans = [await run(`fs.File("big").copyTo("1")`, true), await run(`fs.File("big").copyTo("2")`, true)];
  await own.undo(changeId);
  expect([contents(root).a, await own.plans()]).toMatchObject(["A", [{ planId: plans[1].planId }]]);
});

test("undoing a large change pushes out no other undo", async () => {
  const [own, root] = [
    newHost({ retention: { perTenant: { maxBytes: 2e6 } } }),
    scratch({ a: "A", b: "B", big: "x".repeat(3e6) }),
  ];
  const run = async (source) => succeeded(await own.run(source, writable(root))).changeId;
  const changeId = await run(`fs.File("a").delete()`);
  await own.undo(await run(`fs.File("big").copyTo("copy")`));
  await run(`fs.File("b").t().write("new")`);
  await own.undo(changeId);
  expect(contents(root).a).toBe("A");
});

test("with a long history, a tenant's bytes are held to at each commit, and the others' shelves are seldom read", async () => {
  const [stateDir, reads] = [scratch(), join(scratch(), "reads")];
  const run = async (on, tenant) =>
    succeeded(await on.run(`fs.File("big").delete()`, { ...writable(scratch({ big: "x".repeat(1e6) })), tenant }))
      .changeId;
  const first = await run(newHost({ stateDir }), "quiet");
  const quiet = recordsAt(stateDir, ["history"], "quiet");
  const summary = fs.readFileSync(join(quiet, first, "summary.json"));
  for (let i = 0; i < 1000; i++)
    fill(quiet, { [`${first.slice(0, -6)}${String(i).padStart(6, "0")}/summary.json`]: summary });
  const runnerPath = runnerWith(`import fs from "node:fs"; const { readdirSync } = fs;
    fs.readdirSync = (path, ...rest) => (path === ${JSON.stringify(quiet)} && fs.appendFileSync(${JSON.stringify(reads)}, "x"), readdirSync(path, ...rest));`);
  const [own, ids] = [newHost({ stateDir, runnerPath, retention: { perTenant: { maxBytes: 7.5e6 } } }), []];
  for (let i = 0; i < 10; i++) ids.unshift(await run(own, "busy"));
  expect(fs.readFileSync(reads, "utf8").length).toBeLessThan(4);
  expect((await own.history({ tenant: "busy" })).map(({ changeId }) => changeId)).toEqual(ids.slice(0, 7));
});
