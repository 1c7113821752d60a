/** What Python defines but is a slip in a rule keeps its value, and commits nothing. */
import { describe, expect, test } from "vitest";
import { failed, newHost, succeeded, writable } from "../support/host.js";
import { contents, scratch } from "../support/scratch.js";

const host = newHost();
const TREE = { "docs/": "", "docs/a.txt": "A", "docs/b.txt": "BB", "docs/c.pdf": "CCC" };
const DELETE = `dir.delete({ recursive: true })`;

async function run(source, options) {
  const root = scratch(TREE);
  const result = await host.run(`const dir = fs.Dir("docs"), files = dir.files;\n${source}`, {
    ...writable(root),
    ...options,
  });
  return { result, after: contents(root) };
}

async function expectRefused(source, message, options) {
  const { result, after } = await run(source, options);
  expect(failed(result)).toMatchObject({ code: "INVALID_ARGUMENT", line: 3, message: expect.stringMatching(message) });
  expect(after).toEqual(TREE);
}

describe("an iterator that has been used up", () => {
  test.each([
    `files.len()`,
    `files.list()`,
    `for (const file of files);`,
    `[...files]`,
    `files.mapByteCount().sum()`,
    `files.filterExtension("gif").len()`,
    `files.filterText().sortDesc().take(1).list()`,
    `files.topN(1).first()`,
    `files.max()`,
    `files.slice(1).len()`,
    `files.duplicates().first()`,
    `files.some((file) => false)`,
    `files.some((file) => true)`,
    `files.filterText().every((file) => false)`,
    `files.first()`,
    `files.mapName().first((name) => name === "c.pdf")`,
    `files.len(); await new Promise((done) => setTimeout(done, 5))`,
  ])("by %s makes no empty backup", (first) => expectRefused(`${first};\nfiles.zipTo("b.zip");\n${DELETE}`, /used up/));

  test("in part, by a look at it, makes no copy that lacks a file", () =>
    expectRefused(`if (files.first())\nfiles.filterText().copyTo("backup/");\n${DELETE}`, /would lack/));

  test("is noticed by a chain that was made earlier, and in a callback", async () => {
    await expectRefused(
      `const pdfs = files.filterExt("pdf"); files.len();\npdfs.copyTo("backup/");\n${DELETE}`,
      /used up/,
    );
    const source = `const keep = fs.FunctionalIterator(["b.txt"]);\nfiles.filter((file) => !keep.some((name) => name === file.name)).take(9).delete()`;
    await expectRefused(source, /used up/);
  });

  test.each([
    [DELETE, { dryRun: true }],
    [DELETE, { hold: true }],
    [`storage.set("a", 1)`, { storage: "s" }],
    [`host.notify()`, { functions: { notify: { afterCommit: true, handler() {} } } }],
  ])("fails a run that does %s with %j", (effect, options) =>
    expectRefused(`files.len();\nfiles.len();\n${effect}`, /used up/, options),
  );

  test("gives nothing to a run that has nothing to commit, with a hint", async () => {
    const { value, logs } = succeeded((await run(`[files.len(), files.len(), files.len()]`)).result);
    expect([value, logs]).toEqual([
      [3, 0, 0],
      [{ level: "warn", from: "fluentbox", text: expect.stringMatching(/used up.*script\.js:2/) }],
    ]);
  });
});

describe("a stage that is thrown away", () => {
  test.each([
    `files.map((f) => f.copyTo("backup/"))`,
    `files.filterText().map((f) => f.copyTo("backup/")).filter(Boolean)`,
    `await files.flatMap(async (f) => [f.copyTo("backup/")])`,
    `if (dir) dir && files.map((f) => f.copyTo("backup/"))`,
    `[dir].forEach((each) => each.files.map((f) => f.copyTo("backup/")))`,
    `function backUp() { return files.map((f) => f.copyTo("backup/")) }; backUp()`,
    `files.excludeExtension("pdf")`,
    `const copies = files.map((f) => f.copyTo("backup/"))`,
    `const backUp = () => fs.Dir("docs").files.map((f) => f.copyTo("backup/")); backUp()`,
    `Object.values({ dir }).forEach(function (each) { return each.files.map((f) => f.copyTo("backup/")) })`,
    `dir.files.map((f) => f.copyTo("backup/")); 1; await new Promise((done) => setTimeout(done, 5))`,
  ])("%s commits nothing", (statement) => expectRefused(`1;\n${statement};\n${DELETE}`, /forEach/));

  test("is found in TypeScript, and in a script with a return", async () => {
    const source = `const n: number = 1;\nconst m: string = ""; files.map((f: any): any => f.copyTo("backup/"));\nreturn ${DELETE}`;
    await expectRefused(source, /forEach/, { filename: "rule.ts" });
  });

  test("is not saved by being the script's value, if changes come after it", () =>
    expectRefused(`1;\nfiles.map((f) => f.copyTo("backup/"));\nconst count = dir.files.delete();`, /forEach/));

  test("is harmless if there is nothing to commit", async () =>
    expect(succeeded((await run(`files.map((f) => f.delete()); 1`)).result)).toMatchObject({ value: 1, changes: [] }));
});

test.each([
  `for (let batch; (batch = files.take(2).list()).length > 0;) batch.forEach((file) => file.delete())`,
  `for (let batch; (batch = files.filterText().take(9).list()).length > 0;) batch.forEach((file) => file.delete())`,
  `for (let file; (file = files.first());) file.delete(); files.first()`,
  `for (let step; !(step = files.next()).done;) step.value.delete(); files.len()`,
  `files.delete(); files.next()`,
  `const kept = files.first(); files.delete(); kept.delete()`,
  `files.next(); files.copyTo("docs/c/"); dir.dir("c").delete({ recursive: true }); dir.files.delete()`,
  `while (files.take(2).some((file) => (file.delete(), true)));`,
  `const names = flist(["a"]), keys = dict({ a: 1 }).keys(); files.filter(() => names.some(Boolean) && keys.some(Boolean)).delete()`,
  `const none = files.filterExt("gif"); none.len(); none.delete(); dir.files.delete()`,
  `const unused = dir.files.map((file) => file.name); files.delete()`,
  `const copies = dir.files.map((file) => file.copyTo("b/")); if (input) copies.list(); files.delete()`,
  `(() => { const names = dir.files.map((file) => file.name); if (input) names.list() })(); files.delete()`,
  `const names = () => dir.files.mapName(); const kept = names(); files.delete()`,
  `const all = [dir].map((each) => each.files.mapName()); files.delete()`,
  `dir.writeFile("x.zip", ""); dir.files.filterText().sortAsc().zipTo("docs/x.zip", { onConflict: "skip" }); files.delete()`,
  `const counts = Counter("ab").items(); counts.len(); counts.len(); [1].map(String); files.delete()`,
  `files.map((file) => file.delete())`,
  `const kept = []; [dir].forEach((each) => kept.push(each.files.mapName())); files.delete()`,
  `[dir].map(function (each) { return each.files.mapName() }); files.delete()`,
  `const deleted = files.map((file) => file.delete()); dir.makeDir("d").delete(); deleted`,
])("%s is correct, and is committed with no warning", async (source) => {
  const { result, after } = await run(source);
  expect([succeeded(result).logs, after]).toEqual([[], { "docs/": "" }]);
});

test.each([
  [`files.map((file, n) => n)`, [0, 1, 2]],
  [`const label = (file, index) => index; files.filter((_, at) => at > 0).map(label)`, [0, 1]],
  [`const options = (file, given) => given ?? "none"; files.take(1).map(options)`, ["none"]],
  [`fs.FunctionalIterator(["10", "10"]).map(parseInt).map(String).map(JSON.parse)`, [10, 10]],
])("a callback that asks for an index gets one: %s", async (source, value) =>
  expect(succeeded((await run(source)).result)).toMatchObject({ value, logs: [] }),
);
