/** Whatever names no tenant reaches only the tenant "default". */
import { describe, expect, test } from "vitest";
import { newHost, succeeded, writable } from "../support/host.js";
import { cli } from "../support/processes.js";
import { contents, scratch } from "../support/scratch.js";

/** A host on which each of three tenants has made one change and holds one plan. */
async function shared() {
  const stateDir = scratch();
  const host = newHost({ stateDir });
  const root = scratch();
  const ids = {};
  for (const tenant of ["a", "b", "default"]) {
    const write = async (name, hold) =>
      succeeded(await host.run(`fs.Dir(".").writeFile(input, "")`, { ...writable(root), tenant, input: name, hold }));
    ids[tenant] = { changeId: (await write(tenant)).changeId, planId: (await write(`${tenant}-held`, true)).planId };
  }
  return { host, root, stateDir, ids };
}

const tenantsOf = (entries) => entries.map(({ tenant }) => tenant).sort();

describe.each([[undefined], [{}], [{ tenant: undefined }], [{ allTenants: false }]])("with the options %j", (given) => {
  test("another tenant's plans and changes are not found", async () => {
    const { host, root, ids } = await shared();
    expect(tenantsOf(await host.history(given))).toEqual(["default"]);
    expect(tenantsOf(await host.plans(given))).toEqual(["default"]);
    const { changeId, planId } = ids.a;
    const attempts = { undo: changeId, diff: changeId, apply: planId, discard: planId };
    for (const [method, id] of Object.entries(attempts))
      await expect(host[method](id, given)).rejects.toMatchObject({
        code: "NOT_FOUND",
        message: expect.stringContaining("allTenants"),
      });
    await host.undo(ids.default.changeId, given);
    expect(contents(root)).toEqual({ a: "", b: "" });
  });
});

test("allTenants reaches every tenant, and cannot be given with one", async () => {
  const { host, root, ids } = await shared();
  const all = { allTenants: true };
  expect(tenantsOf(await host.history(all))).toEqual(["a", "b", "default"]);
  await host.apply(ids.a.planId, all);
  await host.undo(ids.b.changeId, all);
  expect(contents(root)).toEqual({ a: "", "a-held": "", default: "" });
  await expect(host.plans({ ...all, tenant: "a" })).rejects.toMatchObject({ code: "INVALID_POLICY" });
});

test.each([
  [{ tenant: "a" }, ["b", "default"]],
  [{ tenant: undefined }, ["a", "b"]],
  [{ allTenants: true }, []],
  [undefined, []],
])("prune with %j leaves %j", async (given, left) => {
  for (const retention of [{ maxEntries: 0 }, { perTenant: { maxEntries: 0 } }]) {
    const { host } = await shared();
    expect(await host.prune(retention, given)).toHaveLength(2 * (3 - left.length));
    expect(tenantsOf(await host.history({ allTenants: true }))).toEqual(left);
    expect(tenantsOf(await host.plans({ allTenants: true }))).toEqual(left);
  }
});

test("pruning one tenant counts only that tenant's entries", async () => {
  const { host } = await shared();
  expect(await host.prune({ maxEntries: 1 }, { tenant: "a" })).toEqual([]);
});

test("the command takes --tenant and --all-tenants, and prints commands that have them", async () => {
  const { root, stateDir, ids } = await shared();
  const command = (...args) => cli([...args, "--state-dir", stateDir]);
  const listed = async (...args) => tenantsOf(JSON.parse((await command(...args, "--json")).stdout));
  expect(await listed("history")).toEqual(["default"]);
  expect(await listed("plans", "--tenant", "b")).toEqual(["b"]);
  expect(await listed("history", "--all-tenants")).toEqual(["a", "b", "default"]);
  expect(await command("undo", ids.a.changeId)).toMatchObject({ status: 1, stderr: expect.stringMatching(/--tenant/) });
  expect((await command("apply", ids.a.planId, "--tenant", "a")).stderr).toMatch(/fluentbox undo \S+ --tenant a /);
  const made = await command("eval", `fs.Dir(".").writeFile("c", "")`, "--write", root, "--tenant", "c");
  expect(made.stderr).toMatch(/fluentbox undo \S+ --tenant c /);
  await command("prune", "--keep", "0", "--tenant", "a");
  expect(await listed("history", "--all-tenants")).toEqual(["b", "c", "default"]);
});

test("applying a plan whose change was undone is a conflict", async () => {
  const { host, root, ids } = await shared();
  const { changeId } = await host.apply(ids.default.planId);
  await host.undo(changeId);
  await expect(host.apply(ids.default.planId)).rejects.toMatchObject({
    code: "CONFLICT",
    message: expect.stringMatching(/undone.*run the script again/),
  });
  expect(contents(root)).not.toHaveProperty("default-held");
});
