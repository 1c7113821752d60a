/** Disks that fill up, go read-only, or are pulled out. */
import fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { failed, host, newHost, succeeded } from "../support/host.js";
import { CLI, runnerWith, startNode, WITHOUT_WALLS, wrappingLibc } from "../support/processes.js";
import { contents, PROJECT, scratch, sleep, until } from "../support/scratch.js";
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
    ${WITHOUT_WALLS}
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

test("a late failure takes back a folder that was renamed and then deleted, and never reaches an append", async () => {
  const [root, readOnly] = [disk().folder({ "d/e/f": "F", n: "", log: "1" }), disk()];
  sh(`chmod 555 d; mount -o remount,ro ${readOnly.path}`, root);
  const [before, log] = [everything(root), fs.openSync(join(root, "log"), "a")];
  const source = `fs.File("log").t().append("ours"); fs.Dir("d").rename("r").delete({ recursive: true });
    fs.File("n").rename("n1").rename("n2").rename("n3").moveTo("/ro/"); await host.write()`;
  const result = await host.run(source, {
    ...mounting({ m: root, ro: readOnly.path }),
    functions: { write: () => fs.writeSync(log, "2") },
  });
  fs.closeSync(log);
  expect(failed(result).message).toMatch(/Nothing was changed/);
  expect([{ ...everything(root), log: before.log }, contents(root).log]).toEqual([before, "12"]);
});

test("watch hears of a disk that is mounted in its tree, or mounted again", async () => {
  const [on, other] = [disk(), disk()];
  const rule = join(
    scratch({ "rule.js": `console.log("RUN"); fs.Dir(".").files.filterExt("in").delete()` }),
    "rule.js",
  );
  fs.mkdirSync(join(on.path, "sub"));
  const watcher = startNode([CLI, "watch", rule, "--write", on.path, "--settle", "200ms"]);
  await until(() => watcher.stderr.includes("RUN"));
  for (const change of [() => (on.unplug(), on.plug()), () => sh(`mount --bind ${other.path} sub`, on.path)]) {
    change();
    await sleep(3000);
    fs.writeFileSync(join(on.path, "sub/late.in"), "");
    await until(() => !fs.existsSync(join(on.path, "sub/late.in")));
  }
  watcher.child.kill();
  expect((await watcher.ended).status).toBe(0);
});

test("a commit works where /tmp is read-only, and has the folder of locks in it", async () => {
  const on = disk("tmpfs");
  sh("mkdir tmp tmp/.fluentbox-locks-0 files state; touch files/a", on.path);
  // In a namespace of its own, the disk is at /mnt, and its folder tmp stands in for the real one.
  const mounts = `mount --bind ${on.path} /mnt; mount --bind /mnt/tmp /tmp; mount -o remount,ro,bind /tmp`;
  const project = `mount --bind ${PROJECT} /media`;
  const command = `${process.execPath} /media/dist/cli.cjs eval "fs.Dir(\\".\\").files.delete()" --write /mnt/files --state-dir /mnt/state`;
  expect([sh(`unshare -m sh -ec '${project}; ${mounts}; ${command}'`), contents(join(on.path, "files"))]).toEqual([
    "1\n",
    {},
  ]);
});
