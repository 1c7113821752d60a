/** Disks that fill up, go read-only, or are pulled out. */
import fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { failed, host, newHost, succeeded } from "../support/host.js";
import { runnerWith, wrappingLibc } from "../support/processes.js";
import { contents, scratch } from "../support/scratch.js";
import { disk, everything, mounting, sh, warningsOf } from "./disks.js";

test.each(["exFAT", "NTFS", "ext4"])("a move to %s that fills it up is rolled back", async (kind) => {
  const stick = disk(kind, "8M");
  const [home, to] = [
    disk().folder(Object.fromEntries([..."abc"].map((name) => [name, name.repeat(1e6)]))),
    stick.folder(),
  ];
  stick.fillUp(2_500_000);
  const before = everything(home);
  const error = failed(await host.run(`fs.Dir("/home").files.moveTo("/to/")`, mounting({ home, to })));
  expect(error).toMatchObject({ code: "IO_ERROR", message: expect.stringMatching(/no space.*Nothing was changed/) });
  expect([everything(home), contents(to)]).toEqual([before, {}]);
});

test("what a run deletes makes room for what it then copies", async () => {
  const stick = disk("tmpfs", "2M");
  const [home, to] = [scratch({ new: "n".repeat(15e5) }), stick.folder({ old: "o".repeat(15e5) })];
  succeeded(await host.run(`fs.File("/to/old").delete(); fs.File("/home/new").copyTo("/to/")`, mounting({ home, to })));
  expect(fs.readdirSync(to)).toEqual(["new"]);
});

test("a rename on a disk that has gone read-only fails that run, and no other", async () => {
  const on = disk();
  const [root, stateDir] = [on.folder({ a: "A" }), scratch()];
  const own = newHost({ stateDir });
  sh(`mount -o remount,ro ${on.path}`);
  expect(failed(await own.run(`fs.File("a").rename("b")`, mounting({ m: root }))).message).toMatch(
    /read-only.*Nothing was changed/,
  );
  expect(await own.run(`fs.File("a").t().content`, mounting({ m: root }))).toMatchObject({ value: "A", logs: [] });
  expect(fs.readdirSync(join(stateDir, "pending"))).toEqual([]);
});

test("a commit whose disk is pulled out waits for it to return, and until then runs are warned", async () => {
  const [on, stateDir] = [disk(), scratch()];
  sh("rmdir lost+found; echo A > a; echo B > b", on.path);
  const before = contents(on.path);
  const pull = `(await import("node:child_process")).execFileSync`;
  const runnerPath = runnerWith(`const run = ${pull};
    ${wrappingLibc(`(name, call) => name !== "unlinkat" ? call : (...args) => {
      if (args[1] !== "b") return call(...args);
      run("/bin/umount", ["-l", ${JSON.stringify(on.path)}]);
      process.kill(process.pid, "SIGKILL");
    }`)}`);
  const options = mounting({ m: on.path });
  expect(failed(await newHost({ stateDir, runnerPath }).run(`fs.Dir(".").files.delete()`, options)).code).toBe(
    "RUNNER_CRASHED",
  );
  const next = newHost({ stateDir });
  expect(warningsOf(succeeded(await next.run("1", options)))).toMatch(/not mounted/);
  expect([failed(await next.run(`fs.Dir(".").makeDir("x")`, options)).code, contents(on.path)]).toEqual([
    "IO_ERROR",
    {},
  ]);
  on.plug();
  expect([succeeded(await next.run("1", options)).logs, contents(on.path)]).toEqual([[], before]);
});

test.each([
  ["ext4", "the same"],
  ["ext4", "another"],
  ["tmpfs", "the same"],
  ["tmpfs", "another"],
])("an undo needs no room on the state directory's %s, which is %s device", async (kind, where) => {
  const full = disk(kind, "8M");
  const root = (where === "the same" ? full : disk()).folder({ a: "A", b: "B", c: "C", log: "1", "d/e": "E" });
  const [own, before] = [newHost({ stateDir: full.folder() }), everything(root)];
  const source = `fs.File("a").rename("z").copyTo("y"); fs.File("b").t().write("x".repeat(9e4)); fs.File("c").delete();
    fs.File("log").t().append("2"); fs.Dir("d").delete({ recursive: true }); fs.Dir(".").writeFile("n/new", "x".repeat(9e4))`;
  const { changeId } = succeeded(await own.run(source, mounting({ m: root })));
  full.fillUp();
  await own.undo(changeId);
  expect(everything(root)).toEqual(before);
});
