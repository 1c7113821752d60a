import fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { mounted, newHost, succeeded } from "../support/host.js";
import { LIBRARY, runnerWith, startNode, WITHOUT_KOFFI, wrappingLibc } from "../support/processes.js";
import { scratch } from "../support/scratch.js";

const NO_CHDIR = `process.chdir = () => { throw new Error("chdir") };`;

test.runIf(process.platform === "linux")("on Linux, only a runner without koffi changes its directory", async () => {
  const run = (prelude) =>
    newHost({ runnerPath: runnerWith(prelude) }).run(
      `fs.File("d/f").copyTo("e/").t().content`,
      mounted(scratch({ "d/f": "text" }), { access: "write" }),
    );
  expect(succeeded(await run(NO_CHDIR)).value).toBe("text");
  expect(succeeded(await run(WITHOUT_KOFFI)).value).toBe("text");
  expect((await run(WITHOUT_KOFFI + NO_CHDIR)).ok).toBe(false);
});

test("both systems give the same names, order, sizes and times", async () => {
  const names = ["b", "B", "a b", "a.b", "\xe9", "\uff5e", "\u{1f600}", "z".repeat(255), ".h"];
  const root = scratch(Object.fromEntries([...names, ...Array(3000).keys()].map((name) => [name, `${name}`])));
  fs.writeFileSync(Buffer.from(`${root}/\xff\xfe`, "latin1"), "");
  fs.utimesSync(join(root, "b"), new Date(-86_400_500), new Date(2 ** 42));
  fs.truncateSync(join(root, "B"), 2 ** 33 + 1);
  const source = `fs.Dir(".").files.map((f) => [f.name, f.byteCount, f.modTime, f.accessTime, f.createTime])`;
  const [native, portable] = await Promise.all(
    ["", WITHOUT_KOFFI].map((prelude) => newHost({ runnerPath: runnerWith(prelude) }).run(source, mounted(root))),
  );
  expect(succeeded(native).value).toHaveLength(3010);
  expect(native.value).toEqual(portable.value);
});

test("a move between two deep directories, more than are ever open at once, lands where it should", async () => {
  const [from, to] = ["a/".repeat(150), "b/".repeat(150)];
  const root = scratch({ [`${from}f`]: "moved", [to]: "" });
  succeeded(await newHost().run(`fs.File("${from}f").moveTo("${to}")`, mounted(root, { access: "write" })));
  expect([fs.readdirSync(join(root, from)), fs.readdirSync(join(root, to))]).toEqual([[], ["f"]]);
});

test.runIf(process.platform === "linux")(
  "a C library without statx, getdents64 or renameat2, as musl is, still serves",
  async () => {
    const lacking = wrappingLibc(
      `(name, call) => { if (/^(statx|getdents64|renameat2)$/.test(name)) throw new Error("No such symbol."); return call; }`,
    );
    const run = newHost({ runnerPath: runnerWith(NO_CHDIR + lacking) }).run(
      `fs.Dir("d").rename("e").files.map((f) => f.byteCount)`,
      mounted(scratch({ "d/f": "text" }), { access: "write" }),
    );
    expect(succeeded(await run).value).toEqual([4]);
  },
);

test.runIf(process.platform === "linux")("an app is warned once if its runners fall back to Node's calls", async () => {
  const [options, runnerPath] = [mounted(scratch()), runnerWith(WITHOUT_KOFFI)].map((it) => JSON.stringify(it));
  const source = `import { createHost } from "${LIBRARY}"; const host = createHost({ runners: 2, runnerPath: ${runnerPath} });
    await Promise.all([1, 2, 3].map(() => host.run("fs.Dir('.').files.len()", ${options})));`;
  expect(
    (await startNode(["--input-type=module", "-e", source]).ended).stderr.match(/koffi did not load/g),
  ).toHaveLength(1);
});
