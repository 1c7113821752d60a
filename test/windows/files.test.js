/** What a file has on Windows besides its bytes, and the other programs that may hold it. */
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import { memoryStore } from "fluentbox";
import { describe, expect, test } from "vitest";
import { failed, host, mounted, newHost, succeeded, valueOf, writable } from "../support/host.js";
import {
  cli,
  isRunning,
  LIBRARY,
  runnersOf,
  runnerWith,
  startNode,
  WITHOUT_KOFFI,
  wrappingLibc,
} from "../support/processes.js";
import { age, contents, OTHER_DEVICE, scratch, sleep, snapshot, until } from "../support/scratch.js";
import { attributesOf, hold, setAttributes, SHARE } from "../support/win32.js";
import { allRecords } from "../support/state.js";

const EDIT = `fs.File("a.txt").t().write("new")`;
const [READ_ONLY, HIDDEN, SYSTEM, OFFLINE] = [0x1, 0x2, 0x4, 0x1000];
const DRIVES = [["the same drive", undefined], ...(OTHER_DEVICE ? [["another drive", OTHER_DEVICE]] : [])];

describe.each(DRIVES)("with the state directory on %s, an edit and its undo keep", (_where, drive) => {
  async function keeps(prepare, look) {
    const [own, root] = [newHost({ stateDir: scratch({}, drive) }), scratch({ "a.txt": "old" })];
    const path = join(root, "a.txt");
    prepare(path);
    const before = look(path);
    const { changeId, logs } = succeeded(await own.run(EDIT, writable(root)));
    expect([fs.readFileSync(path, "utf8"), look(path), logs]).toEqual(["new", before, []]);
    await own.undo(changeId);
    expect([fs.readFileSync(path, "utf8"), look(path)]).toEqual(["old", before]);
  }

  test("the attributes", () =>
    keeps(
      (path) => expect(setAttributes(path, HIDDEN | SYSTEM)).toBeTruthy(),
      (path) => attributesOf(path) & (HIDDEN | SYSTEM),
    ));

  test("the mark of the web, and any other stream", () =>
    keeps(
      (path) =>
        ["Zone.Identifier", "other"].forEach((name) =>
          fs.writeFileSync(`${path}:${name}`, `[ZoneTransfer]\r\n${name}`),
        ),
      (path) => ["Zone.Identifier", "other"].map((name) => fs.readFileSync(`${path}:${name}`, "utf8")),
    ));

  test.each([[["/grant", "*S-1-5-32-546:R"]], [["/inheritance:d"]], [[]]])("the ACL after icacls %j", (args) =>
    keeps(
      (path) => execFileSync("icacls", [path, ...args]),
      (path) => execFileSync("icacls", [path], { encoding: "utf8" }),
    ),
  );
});

test("an edit is refused where it would lose a stream", async () => {
  const root = age(scratch({ "a.txt": "old" }));
  const before = snapshot(root);
  // To this runner, the disk has streams, the old file has a mark of the web, and no new file can be given one.
  const runnerPath = runnerWith(
    wrappingLibc(`(name, call) => (...args) => {
      if (name === "NtCreateFile" && args[7] === 2) globalThis.hasMade = /\\.part/.test(args[2].toString("utf16le", 64, 64 + args[2].readUInt16LE(48)));
      if (name === "NtQueryInformationFile" && args[4] === 22) {
        args[2].fill(0, 0, 24).writeUInt32LE(args[2].write(":Zone.Identifier:$DATA", 24, "utf16le"), 4);
        return args[1].writeUInt32LE(globalThis.hasMade ? 0 : 68, 8), 0;
      }
      const isStream = name === "NtCreateFile" && args[2].readUInt16LE(48) > 0 && args[2].readUInt16LE(64) === 58;
      if (isStream && args[7] !== 1) return 0xc00000bb;
      if (isStream) args[2].writeUInt16LE(0, 48);
      const status = call(...args);
      if (name === "NtQueryVolumeInformationFile" && args[4] === 5) args[2][2] |= 4;
      return status;
    }`),
  );
  expect(failed(await newHost({ runnerPath }).run(EDIT, writable(root))).message).toMatch(
    /without losing its streams.*Nothing was changed/,
  );
  expect(snapshot(root)).toEqual(before);
});

test("a folder that refuses hard links as OneDrive's does is a disk without links", async () => {
  const root = scratch({ "a.txt": "old", b: "B" });
  const runnerPath = runnerWith(
    wrappingLibc(
      `(name, call) => (...args) => name === "NtSetInformationFile" && args[4] === 11 ? 0xc000cf19 : call(...args)`,
    ),
  );
  const own = newHost({ runnerPath });
  const { changeId } = succeeded(await own.run(`${EDIT}; fs.File("b").rename("c")`, writable(root)));
  expect(contents(root)).toEqual({ "a.txt": "new", c: "B" });
  await own.undo(changeId);
  expect(contents(root)).toEqual({ "a.txt": "old", b: "B" });
});

test("a read-only file stays so when it is copied, moved, deleted and restored", async () => {
  const [own, root] = [newHost({ stateDir: scratch({}, OTHER_DEVICE) }), scratch({ a: "A", b: "B" })];
  for (const name of ["a", "b"]) setAttributes(join(root, name), READ_ONLY);
  const readOnly = () => fs.readdirSync(root).filter((name) => attributesOf(join(root, name)) & READ_ONLY);
  const { changeId } = succeeded(
    await own.run(`fs.File("a").copyTo("c"); fs.File("a").rename("d"); fs.File("b").delete()`, writable(root)),
  );
  expect(readOnly()).toEqual(["c", "d"]);
  await own.undo(changeId);
  expect([readOnly(), contents(root)]).toEqual([["a", "b"], { a: "A", b: "B" }]);
});

test("a file whose contents are offline is listed, and is not read", async () => {
  const root = scratch({ a: "A" });
  setAttributes(join(root, "a"), OFFLINE);
  expect(await valueOf(`fs.File("a").byteCount`, mounted(root))).toBe(1);
  expect(failed(await host.run(`fs.File("a").t().content`, mounted(root))).message).toContain("not on this device");
});

test.runIf(OTHER_DEVICE)("a tree is moved across drives by a plan, with its times, and comes back", async () => {
  const [here, there] = [age(scratch({ "d/a": "A", "d/e/b": "B" })), scratch({}, OTHER_DEVICE)];
  const before = snapshot(here);
  const mounts = Object.entries({ "/here": here, "/there": there }).map(([path, source]) => ({
    path,
    source,
    access: "write",
  }));
  const { planId } = succeeded(await host.run(`fs.Dir("d").moveTo("/there/")`, { policy: { mounts }, hold: true }));
  const { changeId } = await host.apply(planId);
  expect([snapshot(here), snapshot(there)]).toEqual([{}, before]);
  await host.undo(changeId);
  expect([snapshot(here), snapshot(there)]).toEqual([before, {}]);
});

describe("a file that another program holds", () => {
  const HELD = [
    ["read", `fs.File("a.txt").t().content`, SHARE.nothing],
    ["edited", EDIT, SHARE.reading],
    ["edited while it is written to", EDIT, SHARE.all, { writes: true }],
    ["moved", `fs.File("a.txt").moveTo("d/")`, SHARE.reading],
    ["deleted", `fs.File("a.txt").delete()`, SHARE.reading],
  ];

  test.each(HELD)("is a conflict when it is %s, and nothing changes", async (_verb, source, share, how) => {
    const root = scratch({ "a.txt": "old" });
    const release = hold(join(root, "a.txt"), share, how);
    const error = failed(await host.run(`fs.Dir(".").writeFile("first", ""); ${source}`, writable(root)));
    expect(error).toMatchObject({
      code: "CONFLICT",
      message: expect.stringMatching(/"\/m\/a.txt" is open .*in another program/),
    });
    release();
    expect(contents(root)).toEqual({ "a.txt": "old" });
  });

  test.each(HELD)("is %s if it is let go in a moment", { retry: 2 }, async (_verb, source, share, how) => {
    const root = scratch({ "a.txt": "old" });
    const release = hold(join(root, "a.txt"), share, how);
    // A runner that has just waited in vain has less patience.
    await sleep(300);
    succeeded(await host.run(`console.log(); ${source}`, { ...writable(root), onLog: () => setTimeout(release, 400) }));
  });

  test("does not keep a walk that skips errors from the others", async () => {
    const root = scratch({ a: "A", b: "B" });
    hold(join(root, "a"), SHARE.nothing);
    expect(
      await valueOf(`fs.Dir(".").walk({ onError: "skip" }).t().map((file) => file.content).list()`, mounted(root)),
    ).toEqual(["B"]);
  });
});

test("a runner that never yields ends with its app", async () => {
  const source = `import { createHost } from "${LIBRARY}";
    await createHost().run("console.log(); Array.prototype.indexOf.call({ length: 2 ** 50 }, 1)", { onLog: () => console.log("busy") })`;
  const app = startNode(["--input-type=module", "-e", source]);
  await until(() => app.stdout);
  const [runner] = runnersOf(app.child.pid);
  expect(isRunning(runner)).toBe(true);
  app.child.kill("SIGKILL");
  await until(() => !isRunning(runner));
});

test("without koffi, a mount of a disk is refused, and a store is changed, previewed and undone", async () => {
  const docs = memoryStore({ "a.txt": "old", "d/b": "B" });
  const own = newHost({ runnerPath: runnerWith(WITHOUT_KOFFI), stores: { docs } });
  expect(failed(await own.run("fs.Dir('.')", mounted(scratch())))).toMatchObject({
    code: "INVALID_POLICY",
    message: expect.stringContaining("koffi"),
  });
  const source = `${EDIT}; fs.File("d/b").copyTo("c"); fs.Dir("d").delete({ recursive: true }); storage.set("a", 1)`;
  const { planId, diff } = succeeded(
    await own.run(source, { ...writable("", { store: "docs" }), hold: true, diff: true, storage: "s" }),
  );
  expect(diff).toContain("+new");
  const { changeId } = await own.apply(planId);
  expect(["a.txt", "c", "d/b"].map((path) => docs.get(path)?.toString())).toEqual(["new", "B", undefined]);
  await own.undo(changeId);
  expect(["a.txt", "c", "d/b"].map((path) => docs.get(path)?.toString())).toEqual(["old", undefined, "B"]);
});

test("the command takes a Windows path, says where it is mounted, and keeps its state under LOCALAPPDATA", async () => {
  const [root, LOCALAPPDATA] = [
    scratch({ "My Files/a.txt": "old", "rules/main.js": `import "./lib.js"`, "rules/lib.js": EDIT }),
    scratch(),
  ];
  const [directory, options] = [join(root, "My Files"), { cwd: root, env: { LOCALAPPDATA, XDG_STATE_HOME: "" } }];
  const guestPath = `/${directory[0].toLowerCase()}${directory.slice(2).replaceAll("\\", "/")}`;
  expect(await cli(["eval", "fs.currentPath()", "--read", `${directory}\\`], options)).toMatchObject({
    stdout: `${guestPath}\n`,
    stderr: `${directory} is mounted at ${guestPath}\n`,
  });
  expect((await cli(["eval", EDIT, "--read", directory], options)).stderr).toContain(`add: --write "${directory}"`);
  for (const script of ["rules\\main.js", join(root, "rules", "main.js")]) {
    const run = await cli(["run", script, "--modules", ".\\rules", "--write", `${directory}::/files`], options);
    expect([run.status, contents(directory)], run.stderr).toEqual([0, { "a.txt": "new" }]);
    expect(allRecords(join(LOCALAPPDATA, "fluentbox"), "history")).toHaveLength(1);
    expect([(await cli(["undo"], options)).status, contents(directory)]).toEqual([0, { "a.txt": "old" }]);
  }
});
