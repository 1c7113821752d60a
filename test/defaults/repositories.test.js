/** The folders of version control are read-only. */
import { join } from "node:path";
import { expect, test } from "vitest";
import { zipOf } from "../support/archives.js";
import { failed, host, succeeded, writable } from "../support/host.js";
import { contents, link, scratch } from "../support/scratch.js";

const TREE = {
  "a.txt": "a",
  hooks: link("repo/.git/hooks"),
  "repo/.git/config": "a",
  "repo/.git/hooks/": "",
  "repo/b.txt": "a",
  "module/.git": "gitdir: a",
  "other/c.txt": "a",
  "site.zip": zipOf({ "index.html": "x", ".git/hooks/pre-commit": "x", ".git/config": "x", "sub/.HG": "x" }),
};

test.each([
  `fs.Dir("repo/.git").writeFile("hooks/pre-commit", "x").setExecutable(true)`,
  `fs.Dir("hooks").writeFile("pre-commit", "x")`,
  `fs.File("repo/.git/config").t().write("x")`,
  `fs.File("repo/.git/config").t().append("x")`,
  `fs.File("repo/.git/config").setExecutable(true)`,
  `fs.File("repo/.git/config").setModTime(new Date(0))`,
  `fs.File("repo/.git/config").moveTo("taken")`,
  `fs.File("module/.git").t().replace("a", "b")`,
  `fs.File("module/.git").delete()`,
  `fs.Dir("repo/.git").rename("mine")`,
  `fs.Dir("repo/.git").delete({ recursive: true })`,
  `fs.Dir("other").rename(".git")`,
  `fs.Dir("other").copyTo("repo/.git/hooks/")`,
  `fs.Dir("repo").moveTo("other", { merge: true })`,
  `fs.Dir("repo").copyTo("copy").file(".git/config").t().append("x")`,
  `fs.File("site.zip").extractTo("repo/.git")`,
  `fs.Dir("other").files.zipTo("repo/.git/x.zip")`,
  `fs.Dir("repo").files.delete()`,
  ...[".GIT", ".hg", ".Svn", ".jj", ".git.", ".git ", ".g\u200cit", "GIT~1", ".git::$INDEX_ALLOCATION"].map(
    (name) => `fs.Dir("other").writeFile(${JSON.stringify(`${name}/config`)}, "x")`,
  ),
])("%s is refused, with the filter that leaves it out", async (source) => {
  const root = scratch(TREE);
  const before = contents(root);
  expect(failed(await host.run(source, writable(root)))).toMatchObject({
    code: "PERMISSION_DENIED",
    message: expect.stringContaining("excludeGlob("),
  });
  expect(contents(root)).toEqual(before);
});

test.each([
  [`fs.Dir("repo").moveTo("moved/")`, "moved/repo/.git/config"],
  [`fs.Dir("repo").copyTo("copy")`, "copy/.git/config"],
  [`fs.Dir("repo").delete({ recursive: true })`, "a.txt"],
  [`fs.File("repo/.git/config").copyTo("saved")`, "saved"],
  [`fs.Dir(".").files.excludeGlob(".git").delete()`, "repo/.git/config"],
  [`fs.Dir(".").writeFile(".github/.gitignore", "a")`, ".github/.gitignore"],
])("%s works, and can be undone", async (source, path) => {
  const root = scratch(TREE);
  const before = contents(root);
  const { changeId } = succeeded(await host.run(source, writable(root)));
  expect(contents(root)[path]).toBe("a");
  await host.undo(changeId);
  expect(contents(root)).toEqual(before);
});

test("extractTo leaves such members out, and says so", async () => {
  const source = `fs.File("site.zip").extractTo("site").files.mapName()`;
  const { value, logs } = succeeded(await host.run(source, writable(scratch(TREE))));
  expect(value).toEqual(["index.html"]);
  expect(logs.map(({ text }) => /^Skipped: "(.*?)"/.exec(text)[1])).toEqual([".git", "sub/.HG"]);
});

test("the app can mount the folder itself, but a plugin cannot ask for it", async () => {
  const root = scratch(TREE);
  const source = `fs.Dir("/m/repo/.git").writeFile("note", "").name`;
  const manifest = { name: "p", version: "1.0.0", main: "i.js", permissions: { mounts: { "/m/repo/.git": "write" } } };
  const plugin = await host.loadPlugin(
    { manifest, modules: { "i.js": `export const go = () => ${source}` } },
    writable(root),
  );
  expect(failed(await plugin.call("go")).code).toBe("PERMISSION_DENIED");
  const options = writable(root);
  options.policy.mounts.push({ path: "/m/repo/.git", source: join(root, "repo/.git"), access: "write" });
  expect(succeeded(await host.run(source, options)).value).toBe("note");
});
