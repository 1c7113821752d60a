/** A state directory as commit f31dffc wrote it: journal 1.2, plan 1.1, receipts, storage and seen files. */
import { expect, test } from "vitest";
import { rebindPlan, restoreWhole } from "../support/fixtures.js";
import { succeeded, writable } from "../support/host.js";
import { contents, fill } from "../support/scratch.js";
import { recordsAt } from "../support/state.js";

test("a change is listed, shown and undone, even inside .git", async () => {
  const { root, changeId, start } = restoreWhole();
  const host = start();
  const acme = { tenant: "acme" };
  expect(await host.history(acme)).toMatchObject([{ changeId, summary: { moved: 1, replaced: 2 } }]);
  expect(await host.diff(changeId, acme)).toMatch(/-old\n[^]*\+new/);
  await host.undo(changeId, acme);
  expect(contents(root)).toMatchObject({ "in/a.txt": "A", "note.txt": "old", ".git/config": "[core]\n" });
});

test("a receipt answers its key, whatever the source", async () => {
  const { root, changeId, start } = restoreWhole();
  const result = await start().run("throw 1", { ...writable(root), tenant: "acme", idempotencyKey: "once" });
  expect(result).toMatchObject({ ok: true, value: 7n, changeId, calls: [{ name: "notify", argument: "filed" }] });
});

test("a rule has its storage and its seen files", async () => {
  const { root, start } = restoreWhole();
  fill(root, { "in/c.txt": "C" });
  const source = `[storage.get("when"), fs.Dir(".").glob("{in,done}/*").unseen().mapName()]`;
  const result = await start().run(source, { ...writable(root), tenant: "acme", storage: "rule" });
  expect(succeeded(result).value).toEqual([new Date(0), ["c.txt"]]);
});

test("a plugin has its storage", async () => {
  const plugin = await restoreWhole()
    .start()
    .loadPlugin(
      {
        manifest: { name: "counter", version: "2.0.0", main: "i.js", permissions: { storage: true } },
        modules: { "i.js": `export const peek = () => storage.get("n")` },
      },
      { storage: "counter" },
    );
  expect(succeeded(await plugin.call("peek")).value).toBe(41);
});

test("a plan is applied with its storage and its calls", async () => {
  const { root, stateDir, start } = restoreWhole();
  const host = start();
  const [{ planId }] = await host.plans();
  rebindPlan(root, recordsAt(stateDir, ["plans", planId]));
  const told = [];
  await host.apply(planId, { functions: { notify: { afterCommit: true, handler: (text) => told.push(text) } } });
  expect(contents(root)["final/draft.txt"]).toBe("draft");
  expect(told).toEqual(["moved"]);
  expect(succeeded(await host.run(`storage.get("held")`, { storage: "rule" })).value).toBe(1);
});
