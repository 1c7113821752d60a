/** Receipts, seen files and waiting calls count in a tenant's room, and seen files follow what exists. */
import { expect, test } from "vitest";
import { failed, succeeded } from "../support/host.js";
import { inDocs, service, textsIn } from "../support/instances.js";

const retention = { perTenant: { maxBytes: 2e6 } };
const named = (count, name) => Object.fromEntries(Array.from({ length: count }, (_, index) => [name(index), ""]));

test("large results give way to newer ones, and their keys still commit only once", async () => {
  const { docs, open } = await service("memory", { log: "" });
  const host = open({ retention });
  const run = (key, tenant) =>
    host.run(`fs.File("log").t().append(input); "x".repeat(550_000)`, {
      ...inDocs(),
      idempotencyKey: key,
      input: key,
      tenant,
    });
  succeeded(await run("o", "other"));
  const { changeId } = succeeded(await run("a"));
  for (const key of "bcdef") succeeded(await run(key));
  expect(failed(await run("a"))).toMatchObject({
    code: "CONFLICT",
    message: expect.stringContaining(`once already, as ${changeId}`),
  });
  for (const repeat of [await run("f"), await run("o", "other")]) expect(succeeded(repeat).value).toHaveLength(550_000);
  expect([await textsIn(docs), (await host.history()).length]).toEqual([{ log: "oabcdef" }, 6]);
});

test("a commit is refused while its tenant's waiting calls fill the room, and is taken once they have been made", async () => {
  const host = (await service()).open({ retention, onError() {} });
  let isDown = true;
  function handler() {
    if (isDown) throw new Error("down");
  }
  const functions = { tell: { afterCommit: true, handler } };
  const run = () => host.run(`host.tell("x".repeat(900_000))`, { functions });
  for (const result of [await run(), await run()]) succeeded(result);
  expect(failed(await run())).toMatchObject({
    code: "QUOTA_EXCEEDED",
    message: expect.stringMatching(/maxBytes.*Nothing was changed/),
  });
  isDown = false;
  expect(await host.deliver({ functions })).toHaveLength(2);
  succeeded(await run());
});

test("more seen files than the room holds are refused", async () => {
  const { open } = await service(
    "memory",
    named(3000, (index) => `${index}`.padEnd(900, "x")),
  );
  const result = await open({ retention }).run(`fs.Dir(".").files.unseen().len()`, { ...inDocs(), storage: "rule" });
  expect(failed(result).code).toBe("QUOTA_EXCEEDED");
});

test("files that have been deleted are forgotten, and no other is", async () => {
  const { docs, open } = await service("memory", { "in/stays": "", "elsewhere/too": "" });
  const host = open({ retention });
  const count = async (source) =>
    succeeded(await host.run(`fs.Dir(".").files.unseen().len()`, { ...inDocs(source), storage: "rule" })).value;
  expect([await count("in"), await count("elsewhere")]).toEqual([1, 1]);
  // Together these names are four times the room.
  for (let round = 0; round < 14; round++) {
    for (const path of Object.keys(named(1100, (index) => `in/${round}/${`${index}`.padEnd(500, "x")}`)))
      docs.set(path, "");
    expect(await count("in")).toBe(1100);
    docs.delete(`in/${round}`);
  }
  expect([await count("in"), await count("elsewhere")]).toEqual([0, 0]);
});
