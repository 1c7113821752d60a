/** A deny rule hides what its author meant it to, through whichever mount a script looks. */
import { join } from "node:path";
import { memoryStore } from "fluentbox";
import { expect, test } from "vitest";
import { errorOf, host, newHost, succeeded, valueOf } from "../support/host.js";
import { cli } from "../support/processes.js";
import { scratch } from "../support/scratch.js";

const FILES = { ".env": "", "out/.env": "", "out/a.key": "", "out/a.txt": "", "out/out/b": "", "out/sub/.ENV": "" };
const root = scratch(FILES);
const nested = (deny, path = "/data/out", source = join(root, "out")) => ({
  policy: {
    mounts: [
      { path: "/data", source: root, deny },
      { path, source, access: "write" },
    ],
    cwd: path,
  },
});
const VISIBLE = `fs.Dir(".").files.map((file) => file.relativePath).join(" ")`;

test.each([
  [[".env"], "a.key a.txt out/b"],
  [["out/*.key", "/data/out/sub"], ".env a.txt out/b"],
  [[join(root, "out/a.txt")], ".env a.key out/b sub/.ENV"],
  [["out"], ".env a.key a.txt sub/.ENV"],
  [["/data/out"], ".env a.key a.txt out/b sub/.ENV"],
  [["out/**"], ""],
])("of the outer rules %j, an inner mount shows %j", async (deny, visible) => {
  expect(await valueOf(VISIBLE, nested(deny))).toBe(visible);
  expect(await valueOf(VISIBLE, nested(deny, "/elsewhere"))).toBe(visible);
});

test.each([
  `fs.File(".env").bytes`,
  `fs.fileExists("sub/.env")`,
  `fs.Dir(".").writeFile("new/.env", "")`,
  `fs.Dir("sub").moveTo("moved")`,
])("%s is refused there", async (source) =>
  expect((await errorOf(source, nested([".env"]))).code).toBe("PERMISSION_DENIED"),
);

test("an inner mount of another tree has only its own rules", async () =>
  expect(await valueOf(VISIBLE, nested([".env"], "/data/out", scratch({ ".env": "" })))).toBe(".env"));

test("the outer rules hold for a plugin that asks only for a part of the inner mount", async () => {
  const manifest = { name: "p", version: "1.0.0", main: "i.js", permissions: { mounts: { "/data/out/sub": "read" } } };
  const plugin = await host.loadPlugin(
    { manifest, modules: { "i.js": `export const go = () => ${VISIBLE}` } },
    nested(["out/sub/.env"]),
  );
  expect(succeeded(await plugin.call("go")).value).toBe("");
});

test("they hold in a store", async () => {
  const mounts = [
    { path: "/data", store: "docs", source: "", deny: [".env"] },
    { path: "/data/out", store: "docs", source: "out", access: "write" },
  ];
  const own = newHost({ stores: { docs: memoryStore(FILES) } });
  expect(succeeded(await own.run(VISIBLE, { policy: { mounts, cwd: "/data/out" } })).value).toBe("a.key a.txt out/b");
});

test.each([
  [".env,*.key", "a.txt out/b"],
  [" .env; *.{key,txt}", "out/b"],
  ["*,v", ".env a.key a.txt out/b sub/.ENV"],
])("the rule %j leaves %j, in a policy and on the command line", async (rule, visible) => {
  const source = join(root, "out");
  expect(await valueOf(VISIBLE, { policy: { mounts: [{ path: "/m", source, deny: [rule] }] } })).toBe(visible);
  expect((await cli(["eval", VISIBLE, "--read", source, "--deny", rule])).stdout.trim()).toBe(visible);
});
