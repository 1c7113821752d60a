/** What is stored beside the history is cleared out in small steps, and is listed without waiting for scripts. */
import fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { failed, limited, newHost, succeeded } from "../support/host.js";
import { scratch, until } from "../support/scratch.js";
import { recordsAt } from "../support/state.js";

test("commits of storage alone remove expired receipts, a few at a time, and prune removes the rest", async () => {
  const stateDir = scratch();
  const folder = recordsAt(stateDir, ["receipts"]);
  fs.mkdirSync(folder, { recursive: true });
  for (let index = 0; index < 1000; index++) {
    fs.writeFileSync(join(folder, `old${index}`), "");
    fs.utimesSync(join(folder, `old${index}`), 1, 1);
  }
  const host = newHost({ stateDir, runners: 1 });
  const commit = async (key) =>
    succeeded(await host.run(`storage.set("a", input)`, { storage: "s", input: key, idempotencyKey: key }));
  const old = () => fs.readdirSync(folder).filter((name) => name.startsWith("old")).length;
  for (const key of ["a", "b"]) await commit(key);
  expect(old()).toBeLessThan(410);
  expect(old()).toBeGreaterThan(390);
  await host.prune();
  expect([old(), (await commit("a")).replayed]).toEqual([0, true]);
});

test("the history and the plans are listed while scripts have every turn", async () => {
  const host = newHost({ runners: 1, stateDir: scratch() });
  const [controller, logs] = [new AbortController(), []];
  const options = {
    ...limited({ timeoutMs: 600_000, cpuMs: 600_000 }),
    signal: controller.signal,
    onLog: (log) => logs.push(log),
  };
  const busy = host.run(`console.log("begun"); for (;;);`, options);
  const next = host.run(`console.log("next")`, options);
  await until(() => logs.length > 0);
  expect(await Promise.all([host.history(), host.plans(), host.history({ allTenants: true })])).toEqual([[], [], []]);
  controller.abort();
  expect([failed(await busy).code, failed(await next).code, logs.length]).toEqual(["ABORTED", "ABORTED", 1]);
});
