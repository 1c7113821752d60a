/** What the instances of one service agree on, whichever state they share. */
import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { failed, succeeded } from "../support/host.js";
import { inDocs, service, STORES, textsIn } from "../support/instances.js";
import { deferred } from "../support/live.js";

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

describe.each(STORES)("with a %s store", (kind) => {
  test("a plan that one holds is shown and applied by a second, and undone by a third", async () => {
    const { docs, open } = await service(kind, { "a.txt": "one\n", "old/b": "B" });
    const [first, second, third] = [open(), open(), open()];
    const source = `fs.File("a.txt").t().write("two\\n"); fs.File("old/b").moveTo("new/"); fs.Dir("old").delete(); storage.set("n", 1)`;
    const { planId } = succeeded(
      await first.run(source, { ...inDocs(), storage: "s", hold: true, meta: { by: "ann" } }),
    );
    await first.close();
    expect(await second.plans()).toMatchObject([{ planId, meta: { by: "ann" }, summary: { replaced: 1 } }]);
    expect(await second.diff(planId)).toContain("-one\n+two");
    const [{ changeId }, again] = await Promise.all([second.apply(planId), third.apply(planId)]);
    expect([again.changeId, await textsIn(docs)]).toEqual([changeId, { "a.txt": "two\n", "new/b": "B" }]);
    expect([await third.plans(), await third.history()]).toMatchObject([[], [{ changeId, meta: { by: "ann" } }]]);
    expect(succeeded(await third.run(`storage.get("n")`, { storage: "s" })).value).toBe(1);
    await third.undo(changeId);
    expect([await textsIn(docs), await second.history()]).toEqual([{ "a.txt": "one\n", "old/b": "B" }, []]);
    await expect(second.apply(planId)).rejects.toMatchObject({ code: "CONFLICT" });
  });

  test("one key commits once and makes one call, on however many instances", async () => {
    const { docs, open } = await service(kind, { log: "" });
    const [hosts, heard] = [[open(), open(), open()], []];
    const functions = { tell: { afterCommit: true, handler: (key) => heard.push(key) } };
    for (const key of "abcde") {
      const options = { ...inDocs(), functions, idempotencyKey: key, input: key };
      const results = await times(3, (index) =>
        hosts[index].run(`fs.File("log").t().append(input); host.tell(input)`, options),
      );
      expect(results.filter((result) => !succeeded(result).replayed)).toHaveLength(1);
    }
    expect([await textsIn(docs), heard.join("")]).toEqual([{ log: "abcde" }, "abcde"]);
  });

  test("storage counts every run, and unseen() gives each file to one of them", async () => {
    const { docs, open } = await service(kind);
    const hosts = [open(), open(), open()];
    const source = `storage.set("n", (storage.get("n") ?? 0) + 1); [storage.get("n"), fs.Dir(".").files.unseen().mapName().toArray()]`;
    const values = await times(30, async (index) => {
      await docs.set(`f${index}`, "x");
      return succeeded(await hosts[index % 3].run(source, { ...inDocs(), storage: "rule" })).value;
    });
    expect(new Set(values.map(([count]) => count)).size).toBe(30);
    expect(values.flatMap(([, names]) => names).sort()).toEqual(await docs.paths());
  });

  test("ten appends at once all succeed", async () => {
    const { docs, open } = await service(kind, { log: "" });
    const hosts = [open({ runners: 3 }), open({ runners: 3 })];
    for (const result of await times(10, (input) =>
      hosts[input % 2].run(`fs.File("log").t().append("" + input)`, { ...inDocs(), input }),
    ))
      succeeded(result);
    expect([...(await textsIn(docs)).log].sort().join("")).toBe("0123456789");
  });

  test("any text can be a tenant, a key, a value or a name, and two that differ stay apart", async () => {
    const { docs, open } = await service(kind);
    const [writer, reader] = [open(), open()];
    const noise = (length) => randomBytes(length / 2).toString("hex");
    const texts = ["a\0b", "\ud800", "\ud801", "\ufffd", "'; DROP TABLE records; --", "\\u0000", "$1", noise(4000)];
    const path = `${Array.from({ length: 16 }, () => noise(250)).join("/")}/'%_\\"é😀`;
    for (const [index, text] of texts.entries()) {
      const options = {
        ...inDocs(`${index}`),
        tenant: text,
        storage: "s",
        input: { text, path },
        meta: text,
      };
      const source = `storage.set(input.text, input.text); fs.Dir(".").writeFile(input.path, "x"); input.text`;
      const { changeId } = succeeded(await writer.run(source, { ...options, idempotencyKey: text }));
      expect(await reader.run(source, { ...options, idempotencyKey: text })).toMatchObject({
        replayed: true,
        value: text,
      });
      expect(
        succeeded(await reader.run(`storage.keys().map((key) => [key, storage.get(key)])`, options)).value,
      ).toEqual([[text, text]]);
      expect(await reader.history({ tenant: text })).toMatchObject([{ changeId, tenant: text, meta: text }]);
    }
    expect(await docs.paths()).toEqual(texts.map((_, index) => `${index}/${path}`));
  });

  test("large files, many files and a large result come through a plan and an undo whole", async () => {
    const big = randomBytes(9_000_001);
    const { docs, open } = await service(kind, { big, empty: "" });
    const source = `
      fs.File("big").copyTo("copy"); fs.File("big").delete(); fs.File("empty").delete();
      for (let n = 0; n < 1200; n++) fs.Dir(".").writeFile("many/" + n, "file " + n);
      "é".repeat(400_000)`;
    const run = () => open().run(source, { ...inDocs(), hold: true, idempotencyKey: "k" });
    const { planId, value } = succeeded(await run());
    expect(succeeded(await run()).value === value).toBe(true);
    const { changeId } = await open().apply(planId);
    expect([big.equals(await docs.get("copy")), String(await docs.get("many/1199"))]).toEqual([true, "file 1199"]);
    await open().undo(changeId);
    expect([await docs.paths(), big.equals(await docs.get("big"))]).toEqual([["big", "empty"], true]);
  });

  test("a commit that meets another writer's file changes nothing at all", async () => {
    const { docs, open } = await service(kind, { a: "A" });
    const heard = [];
    const functions = {
      meanwhile: () => docs.set("a", "theirs"),
      tell: { afterCommit: true, handler: () => heard.push(1) },
    };
    const source = `fs.File("a").t().write("ours"); fs.Dir(".").writeFile("b", ""); storage.set("n", 1); host.tell(); await host.meanwhile()`;
    const host = open();
    expect(failed(await host.run(source, { ...inDocs(), functions, storage: "s", idempotencyKey: "k" })).code).toBe(
      "CONFLICT",
    );
    expect([await textsIn(docs), await host.history(), await host.deliver({ functions }), heard]).toEqual([
      { a: "theirs" },
      [],
      [],
      [],
    ]);
    expect(succeeded(await host.run(`storage.keys()`, { storage: "s", idempotencyKey: "k" })).value).toEqual([]);
  });
});

test("an apply that is under way when its tenant is forgotten is taken back, and leaves nothing", async () => {
  const { docs, open } = await service("memory", { a: "A" });
  const [entered, gate] = [deferred(), deferred()];
  async function commit(changes, call) {
    entered.resolve();
    await gate.promise;
    return docs.commit(changes, call);
  }
  const [slow, other] = [open({ stores: { docs: { ...docs, commit } } }), open()];
  const tenant = { tenant: "leaver" };
  const { planId } = succeeded(
    await slow.run(`fs.File("a").delete(); storage.set("n", 1)`, { ...inDocs(), ...tenant, storage: "s", hold: true }),
  );
  const applying = slow.apply(planId, tenant).catch((error) => error);
  await entered.promise;
  const forgetting = other.forget("leaver");
  while ((await open().plans(tenant)).length > 0);
  gate.resolve();
  await forgetting;
  expect([(await applying).code, await textsIn(docs), await other.history(tenant)]).toEqual([
    "ABORTED",
    { a: "A" },
    [],
  ]);
  expect(succeeded(await other.run(`storage.keys()`, { ...tenant, storage: "s" })).value).toEqual([]);
});
