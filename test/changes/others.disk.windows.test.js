/** Changes beside other programs and other runs. What needs a disk of its own is in test/disks. */
import fs from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { failed, host, limited, mounted, newHost, succeeded, valueOf, writable } from "../support/host.js";
import { contents, fill, OTHER_DEVICE, scratch } from "../support/scratch.js";
import { recordsAt } from "../support/state.js";

function holdOpen(root, name) {
  const fd = fs.openSync(join(root, name), "a");
  onTestFinished(() => fs.closeSync(fd));
  return (text) => void fs.writeSync(fd, text);
}

describe.runIf(OTHER_DEVICE)("a file that another program has open for writing", () => {
  test.each([`moveTo("/far/")`, `t().write("new")`, `delete()`])("is not lost to %s", async (call) => {
    const [root, far] = [scratch({ "v.mp4": "1" }), scratch({}, OTHER_DEVICE)];
    const [write, options] = [holdOpen(root, "v.mp4"), writable(root)];
    options.policy.mounts.push({ path: "/far", source: far, access: "write" });
    const result = await newHost({ stateDir: scratch({}, OTHER_DEVICE) }).run(`fs.File("v.mp4").${call}`, options);
    write("2");
    expect(failed(result)).toMatchObject({
      code: "CONFLICT",
      reason: "open",
      path: "/m/v.mp4",
      message: expect.stringMatching(/"\/m\/v.mp4" is open (for writing )?in another program/),
    });
    expect([contents(root), contents(far)]).toEqual([{ "v.mp4": "12" }, {}]);
  });

  test("keeps all its lines when a script appends to it, even those written during the run", async () => {
    const root = scratch({ log: "1\n" });
    const write = holdOpen(root, "log");
    const options = { ...writable(root), functions: { meddle: () => write("2\n") } };
    const { changeId } = succeeded(
      await host.run(`fs.File("log").t().append("ours\\n"); await host.meddle()`, options),
    );
    write("3\n");
    await expect(host.undo(changeId)).rejects.toMatchObject({ code: "CONFLICT" });
    expect(contents(root)).toEqual({ log: "1\n2\nours\n3\n" });
  });

  test("is not taken away by the undo of the run that made it", async () => {
    const root = scratch();
    const { changeId } = succeeded(await host.run(`fs.Dir(".").writeFile("log", "")`, writable(root)));
    holdOpen(root, "log");
    await expect(host.undo(changeId)).rejects.toMatchObject({ code: "CONFLICT", reason: "open", path: "/m/log" });
  });
});

test("two runs that each make one directory both succeed", async () => {
  const root = scratch();
  const arrived = [];
  const meet = () => new Promise((resolve) => arrived.push(resolve) === 2 && arrived.forEach((go) => go()));
  const own = newHost({ runners: 2 });
  const source = `fs.Dir(".").makeDir("out/deep").writeFile(input, ""); await host.meet()`;
  (
    await Promise.all(["a", "b"].map((input) => own.run(source, { ...writable(root), input, functions: { meet } })))
  ).forEach(succeeded);
  expect(fs.readdirSync(join(root, "out/deep"))).toEqual(["a", "b"]);
});

test("but a run does not carry off a directory that it only thought was its own", async () => {
  const root = scratch();
  const functions = { meddle: () => void fill(root, { "out/theirs": "" }) };
  const result = await host.run(`fs.Dir(".").makeDir("out").rename("mine"); await host.meddle()`, {
    ...writable(root),
    functions,
  });
  expect([failed(result).code, contents(root)]).toEqual(["CONFLICT", { "out/": "", "out/theirs": "" }]);
});

test("two hard links are one file, and an edit that parts them says so", async () => {
  const root = scratch({ a: "same", c: "same" });
  fs.linkSync(join(root, "a"), join(root, "b"));
  expect(await valueOf(`fs.Dir(".").files.duplicates()`, mounted(root))).toEqual([["/m/a", "/m/c"]]);
  const { logs } = succeeded(await host.run(`fs.File("a").t().append("!")`, writable(root)));
  expect(logs).toEqual([{ level: "warn", from: "fluentbox", text: expect.stringContaining(`hard links of "/m/a"`) }]);
});

test("a renamed folder can be undone after it has gained a file, or been deleted and restored", async () => {
  const root = scratch({ "old/f": "F" });
  const own = newHost({ stateDir: scratch({}, OTHER_DEVICE) });
  const rename = async () => succeeded(await own.run(`fs.Dir("old").rename("new")`, writable(root))).changeId;
  const first = await rename();
  await own.undo(succeeded(await own.run(`fs.Dir("new").delete({ recursive: true })`, writable(root))).changeId);
  await own.undo(first);
  const second = await rename();
  fill(root, { "new/a": "" });
  await own.undo(second);
  expect(Object.keys(contents(root))).toEqual(["old/", "old/a", "old/f"]);
});

test("what an undo removes is kept for the full time, however old the change was", async () => {
  const [root, stateDir] = [scratch(), scratch()];
  const own = newHost({ stateDir });
  const { changeId } = succeeded(await own.run(`fs.Dir(".").writeFile("f", "LAST COPY")`, writable(root)));
  await own.undo(changeId);
  fs.renameSync(
    recordsAt(stateDir, ["undone", changeId]),
    recordsAt(stateDir, ["undone", changeId.replace(/^\d{4}/, "2001")]),
  );
  await own.prune();
  expect(Object.values(contents(stateDir))).toContain("LAST COPY");
});

describe("the work is linear", () => {
  test("in files of one name that are deduplicated", async () => {
    const root = scratch(
      Object.fromEntries(Array.from({ length: 300 }, (_, i) => [`${i}/f`, String(1000 + (i % 200))])),
    );
    const source = `fs.Dir(".").files.moveTo("all/", { onConflict: "deduplicate" }); fs.Dir("all").files.len()`;
    expect(await valueOf(source, { ...limited({ readBytes: 3 * 300 * 4 }, writable(root)), dryRun: true })).toBe(200);
  });

  test("in appends to a read-only file", async () => {
    const root = scratch({ f: "" });
    fs.chmodSync(join(root, "f"), 0o444);
    await valueOf(
      `const f = fs.File("f").t(); for (let i = 0; i < 2000; i++) f.append("x")`,
      limited({ writeBytes: 2000 }, writable(root)),
    );
    expect(fs.statSync(join(root, "f"))).toMatchObject({ size: 2000, mode: 0o100444 });
  });
});
