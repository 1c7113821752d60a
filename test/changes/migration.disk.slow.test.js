/** The move of an earlier release's state directory to a folder for each tenant. */
import fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { faultyRunner } from "../support/faults.js";
import { restoreWhole } from "../support/fixtures.js";
import { failed, newHost, succeeded, writable } from "../support/host.js";
import { contents, fill } from "../support/scratch.js";

const retention = { maxAgeMs: Infinity };

/** The names of what is stored, and all that the fixture's tenants can see of it. */
async function viewOf({ root, stateDir, start }) {
  const [host, acme] = [start(), { ...writable(root), tenant: "acme" }];
  const rule = `[storage.get("when"), fs.Dir(".").glob("{in,done}/*").unseen().mapName()]`;
  const view = {
    history: await host.history({ allTenants: true }),
    plans: await host.plans({ allTenants: true }),
    rule: succeeded(await host.run(rule, { ...acme, storage: "rule", dryRun: true })).value,
    repeat: succeeded(await host.run("throw 1", { ...acme, idempotencyKey: "once" })).calls,
    names: Object.keys(contents(stateDir)).filter((name) => !/^(staging|locks)|draft|\/$/.test(name)),
  };
  await host.close();
  return view;
}

test.each(["kill", "fail"])(
  "it ends the same, at whatever step it is cut short: %s",
  async (how) => {
    const whole = await viewOf(restoreWhole());
    expect([
      whole.history.length,
      whole.plans.length,
      whole.names.filter((name) => !name.startsWith("tenants/")),
    ]).toEqual([1, 1, []]);
    const { runnerPath, arm, fired } = faultyRunner();
    for (let nth = 1, hasFired = true; hasFired; nth++) {
      const restored = restoreWhole();
      const host = newHost({ stateDir: restored.stateDir, runnerPath, retention });
      arm(nth, how);
      await host.history().catch(() => {});
      hasFired = fired();
      await host.close();
      expect(await viewOf(restored), `step ${nth}`).toEqual(whole);
    }
  },
  300_000,
);

test("hosts that open it at once all find it whole", async () => {
  const { start, changeId } = restoreWhole();
  for (const history of await Promise.all([1, 2, 3].map(() => start().history({ tenant: "acme" }))))
    expect(history).toMatchObject([{ changeId }]);
});

test("a receipt that names no tenant and no change still answers its key", async () => {
  const { root, stateDir, start } = restoreWhole();
  fs.rmSync(join(stateDir, "history"), { recursive: true });
  const run = (tenant) => start().run("1", { ...writable(root), tenant, idempotencyKey: "once" });
  expect([(await run("other")).value, await run("acme")]).toMatchObject([
    1,
    { value: 7n, replayed: true, calls: [{ name: "notify" }] },
  ]);
});

test("a storage that an earlier release begins anew after the upgrade replaces nothing", async () => {
  const { stateDir, start } = restoreWhole();
  const old = Object.entries(contents(join(stateDir, "storage"))).filter(([name]) => name.endsWith(".json"));
  const run = (source) => start().run(source, { tenant: "acme", storage: "rule" });
  succeeded(await run(`storage.set("since", 1)`));
  fill(join(stateDir, "storage"), Object.fromEntries(old));
  expect(failed(await run(`storage.keys()`)).message).toMatch(/earlier release.*move storage\/\w+\.json out/);
  fs.rmSync(join(stateDir, "storage"), { recursive: true });
  expect(succeeded(await run(`storage.get("since")`)).value).toBe(1);
});
