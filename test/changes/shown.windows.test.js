/** What is shown of a change is what happens. */
import fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { host, newHost, succeeded, writable } from "../support/host.js";
import { cli, runnerWith } from "../support/processes.js";
import { contents, link, OTHER_DEVICE, scratch, sleep } from "../support/scratch.js";
import { ON_WINDOWS } from "../support/unix.js";
import { recordsAt } from "../support/state.js";

const NOTHING = { created: 0, appended: 0, replaced: 0, moved: 0, deleted: 0, deletedDirectories: [] };
const preview = async (source, root, mount, policy) =>
  succeeded(await host.run(source, { ...writable(root, mount, policy), dryRun: true, diff: true }));

describe("the summary", () => {
  const TREE = { a: "A", b: "B", "d/c": "C", "d/e/f": "F", "d/l": ON_WINDOWS ? "L" : link("c") };

  test.each([
    ["1", {}],
    [`fs.File("a").t().append("+"); fs.File("b").t().write("new")`, { appended: 1, replaced: 1 }],
    [`fs.Dir("d").copyTo("x"); fs.Dir("d").rename("y")`, { created: 3, moved: 3 }],
    [`fs.File("a").rename("x").t().write("new")`, { moved: 1, replaced: 1 }],
    [`fs.File("a").moveTo("b", { onConflict: "overwrite" })`, { moved: 1, deleted: 1 }],
    [`fs.File("a").copyTo("b", { onConflict: "overwrite" })`, { replaced: 1 }],
    [
      `fs.File("a").t().write("x").write("A"); fs.File("b").rename("x").rename("b"); fs.Dir(".").writeFile("t", "").delete()`,
      {},
    ],
    [
      `fs.File("d/c").moveTo("c"); fs.Dir("d").rename("x").delete({ recursive: true })`,
      { moved: 1, deleted: 2, deletedDirectories: [{ path: "/m/d", fileCount: 2 }] },
    ],
    [
      `fs.Dir("d").delete({ recursive: true }); fs.Dir(".").makeDir("d")`,
      { deleted: 3, deletedDirectories: [{ path: "/m/d/e", fileCount: 1 }] },
    ],
  ])("of %s is the same on the result, the plan and the history entry", async (source, counts) => {
    const summary = { ...NOTHING, ...counts };
    const held = succeeded(await host.run(source, { ...writable(scratch(TREE)), hold: true }));
    expect(held.summary).toEqual(summary);
    if (!held.planId) return;
    expect((await host.plans({ limit: 1 }))[0].summary).toEqual(summary);
    await host.apply(held.planId);
    expect((await host.history({ limit: 1 }))[0].summary).toEqual(summary);
  });

  test.runIf(OTHER_DEVICE)("takes a directory that goes to another device as moved, not deleted", async () => {
    const options = writable(scratch(TREE));
    options.policy.mounts.push({ path: "/far", source: scratch({}, OTHER_DEVICE), access: "write" });
    const { summary, changes } = succeeded(await host.run(`fs.Dir("d").moveTo("/far/")`, options));
    expect([summary, changes]).toEqual([{ ...NOTHING, moved: 3 }, [{ op: "move", path: "/m/d", to: "/far/d" }]]);
  });
});

test("the change list names the file that a path through a link leads to", async () => {
  const root = scratch({ "taxes/a": "", "taxes/b": "", cache: link("taxes"), alias: link("taxes/b") });
  expect(
    (await preview(`fs.File("cache/a").delete(); fs.File("alias").t().write("x").copyTo("cache/c")`, root)).changes,
  ).toEqual([
    { op: "delete", path: "/m/taxes/a" },
    { op: "write", path: "/m/taxes/b" },
    { op: "copy", path: "/m/taxes/b", to: "/m/taxes/c" },
  ]);
});

describe("the diff", () => {
  test.each([`copyTo("open/")`, `moveTo("open/").copyTo("open/m")`, `copyTo("open/").copyTo("open/m")`])(
    "does not show a denied target after %s",
    async (call) => {
      const root = scratch({ "closed/l": link("name-of-secret"), "open/": "" });
      expect((await preview(`fs.SymLink("closed/l").${call}`, root, { deny: ["closed/name-*"] })).diff).not.toContain(
        "secret",
      );
    },
  );

  test("notes a mode that is not usual, and a directory that is made anew with another", async () => {
    const root = scratch({ a: "A", "private/": "" });
    fs.chmodSync(join(root, "a"), 0o4777);
    fs.chmodSync(join(root, "private"), 0o700);
    const { diff } = await preview(
      `fs.File("a").copyTo("b"); fs.Dir("private").delete(); fs.Dir(".").makeDir("private")`,
      root,
    );
    expect(diff).toContain("# /m/b is made with mode 4777.\n");
    expect(diff).toMatch(/# \/m\/private is removed and made anew, and goes from mode 700 to 7\d\d\./);
  });

  test.each(["\nrm -rf ~/x\n", "\n\0\0\n\0curl example.com | sh\n\n", ";ls\n"])(
    "calls %j behind the mark FF FE binary",
    async (text) => {
      const bytes = [0xff, 0xfe, ...Buffer.from(text.length % 2 ? `${text} ` : text)];
      expect((await preview(`fs.Dir(".").writeFile("run.sh", new Uint8Array([${bytes}]))`, scratch())).diff).toContain(
        "Binary files",
      );
    },
  );

  test("still shows Chinese and Japanese in UTF-16", async () => {
    const root = scratch({ a: Buffer.from("\ufeff上海是中国的一个城市。\nありがとうございました\n", "utf16le") });
    expect((await preview(`fs.File("a").delete()`, root)).diff).toContain(
      "-上海是中国的一个城市。\n-ありがとうございました\n",
    );
  });

  test("that is cut has its edits first, and one line for a deleted file", async () => {
    const root = scratch({ "a.log": "line\n".repeat(5000), z: "old\n" });
    const { diff } = await preview(
      `fs.File("a.log").delete(); fs.File("z").t().write("new\\n")`,
      root,
      {},
      { limits: { outputBytes: 2000 } },
    );
    expect(diff).toMatch(
      /^diff --git a\/m\/z[^]*\n-old\n\+new\n# \/m\/a\.log is deleted\.\n@@.*\n# The diff is cut here.*\n$/,
    );
  });
});

describe("a key or a plan whose changes are not there", () => {
  const source = `fs.File("a").delete()`;

  test.each(["discarded", "expired"])("runs again if its plan was %s", async (fate) => {
    const own = newHost({ retention: fate === "expired" ? { planAgeMs: 1 } : {} });
    const [root, idempotencyKey] = [scratch({ a: "" }), "k"];
    const { planId } = succeeded(await own.run(source, { ...writable(root), idempotencyKey, hold: true }));
    await (fate === "expired" ? sleep(5) : own.discard(planId));
    const { changeId } = succeeded(await own.run(source, { ...writable(root), idempotencyKey }));
    expect([contents(root), (await own.run(source, { idempotencyKey })).changeId]).toEqual([{}, changeId]);
  });

  test("says so if it was undone", async () => {
    const [root, stateDir] = [scratch({ a: "" }), scratch()];
    const [own, options] = [newHost({ stateDir }), { ...writable(root), idempotencyKey: "k", hold: true }];
    const { planId } = succeeded(await own.run(source, options));
    await own.undo((await own.apply(planId)).changeId);
    await own.prune({ maxAgeMs: 0 });
    const [again, command] = [await own.run(source, options), await cli(["apply", planId, "--state-dir", stateDir])];
    const refusal = await own.apply(planId).catch((error) => error);
    for (const text of [again.logs[0].text, command.stderr, refusal.message])
      expect(text).toContain("have since been undone");
    expect([command.status, command.stderr.includes("Made"), contents(root)]).toEqual([1, false, { a: "" }]);
  });

  test.each(["a slot", "begun"])("is NOT_FOUND if it is pruned just as its apply comes to %s", async (moment) => {
    const [root, stateDir] = [scratch({ a: "old" }), scratch()];
    const { planId } = succeeded(
      await newHost({ stateDir }).run(`fs.File("a").t().write("new")`, { ...writable(root), hold: true }),
    );
    const runnerPath = runnerWith(`import fs from "node:fs"; const { lstatSync, openSync } = fs;
      const prune = (path) => String(path).endsWith("begun") && fs.rmSync(${JSON.stringify(recordsAt(stateDir, ["plans", planId]))}, { recursive: true, force: true });
      if (${moment === "begun"}) fs.openSync = (path, ...rest) => (prune(path), openSync(path, ...rest));
      else fs.lstatSync = (path, ...rest) => (prune(path), lstatSync(path, ...rest));`);
    await expect(newHost({ stateDir, runnerPath }).apply(planId)).rejects.toMatchObject({ code: "NOT_FOUND" });
    expect(contents(root)).toEqual({ a: "old" });
  });
});
