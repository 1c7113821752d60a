/** What a newcomer writes. It does what can only have been meant, is refused with advice, or is warned of once. */
import fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { failed, host, mounted, succeeded, valueOf, writable } from "../support/host.js";
import { cli } from "../support/processes.js";
import { contents, scratch } from "../support/scratch.js";
import { unprivilegedHost } from "../support/unprivileged.js";

const TREE = { "a.pdf": "A", "b.pdf": "B", "C.JPG": "C", "Invoices/i.pdf": "I", "old/Invoices/j.pdf": "J" };
const options = { ...writable(scratch(TREE), {}, { env: { HOME: "/m" } }), dryRun: true };
const run = (source) =>
  host.run(`const dir = fs.Dir("."), files = dir.files, f = fs.File("a.pdf");\n${source}`, options);

describe("what can mean only one thing does it, with no warning", () => {
  test.each([
    [`files.excludeGlob("Invoices")`, "C.JPG a.pdf b.pdf"],
    [`files.excludeGlob("old/Invoices")`, "C.JPG a.pdf b.pdf i.pdf"],
    [`files.filterGlob(["*.pdf", "!Invoices"])`, "a.pdf b.pdf"],
    [`files.excludeGlob("~/Invoices/**")`, "C.JPG a.pdf b.pdf j.pdf"],
    [`fs.Dir("old").glob("$HOME/*.pdf")`, "a.pdf b.pdf"],
    [`files.excludeExt("*.pdf")`, "C.JPG"],
    [`files.slice(1, 3)`, "a.pdf b.pdf"],
    [`files.slice(-3, -1).filterExtension("pdf")`, "b.pdf i.pdf"],
    [`files.slice(4)`, "j.pdf"],
    [`files.mapPath().filter((path) => !fs.relativePath(path, "~/old").startsWith(".."))`, "j.pdf"],
    [`files.filter((file) => fs.matchesGlob("~/" + file.relativePath, "old/**"))`, "j.pdf"],
    [`files.filterNameRegex(/\\w\\.pdf|C/).take(2)`, "a.pdf b.pdf"],
    [`await files.filterGlob("a*"), JSON.stringify(f), \`\${f}\`, f.then, dir.files.filterGlob("*.gif")`, ""],
    [`for (const file of files) break; dir.glob("a*")`, "a.pdf"],
  ])("%s", async (source, names) => {
    const { value, logs } = succeeded(await run(source));
    expect([value.map((path) => path.split("/").at(-1)).join(" "), logs]).toEqual([names, []]);
  });
});

describe("what is sure to be wrong is refused, with what to write", () => {
  test.each([
    [`files.moveTo("PDFs")`, /write "PDFs\/"/],
    [`files.moveTo("PDFs", { onConflict: "overwrite" })`, /write "PDFs\/"/],
    [`for (const file of files) file.moveTo("PDFs", { onConflict: "overwrite" })`, /write "PDFs\/"/],
    [`files.copyTo("all.pdf", { onConflict: "overwrite" })`, /end, a destination is the file's new name/],
    [`f.moveTo(f.dir + "/x/")`, /Dir\("\/m"\).*\.path/],
    [`fs.fileExists(f + ".bak")`, /\.path/],
    [`dir.writeFile(\`\${{}}.txt\`, "")`, /\[object Object\]/],
    [`files.excludeExt("*.{pdf,jpg}")`, /\["pdf", "jpg"\]/],
    [`formatDate(0, "yyyy-MM-dd")`, /Write "YYYY-MM-DD"/],
    [`formatDate(0, "%Y-%m-%d")`, /Write "YYYY-MM-DD"/],
    [`formatDate(0, "yyyyMMdd_HHmm a")`, /Write "YYYYMMDD_HHmm A"/],
    [`files.filterExtention("js")`, /filterExtention is not a function\. Did you mean \.filterExtension\?/],
    [`files.grep("x")`, /Did you mean \.t\(\)\.grep\?/],
    [`f.content.length`, /Did you mean \.t\(\)\.content\?/],
    [`files.list().map((file) => file.byteCount).sum()`, /before list\(\)/],
    [`[1].map(String).list()`, /leave out \.list\(\)/],
    [`flist().push(1)`, /Did you mean \.append\?/],
    [`fs.readFileSync("a.pdf")`, /not Node's fs/],
    [`f.t().replace(/a/, "b")`, /g flag/],
    [`f.name = "b";\nexport default 1`, /Use rename/],
  ])("%s", async (source, message) => expect(failed(await run(source)).message).toMatch(message));

  test("so is ~ in a glob when there is no HOME", async () =>
    expect(failed(await host.run(`fs.Dir(".").files.excludeGlob("~/a/**")`, mounted(scratch()))).message).toMatch(
      /no HOME/,
    ));
});

describe("what a working program could mean keeps its result, and is warned of once, with its line", () => {
  test.each([
    [`files.excludeNameRegex(/\\.pdf$/).len()`, 5, /must match a whole name/],
    [`files.excludeBasePath("Receipts").len()`, 5, /nothing at the base path "\/m\/Receipts"/],
    [`files.excludeGlob("Inv*").len()`, 5, /matches the folder "\/m\/Invoices", but nothing in it/],
    [`files.filterGlob("Invoices").len()`, 0, /matches the folder/],
    [`files.excludeGlob("*.jpg").len()`, 5, /letter case counts/],
    [`fs.Dir("old").files.excludeGlob("old/Invoices/**").len()`, 1, /from the walked directory/],
    [`files.excludeExt("pdf, jpg").len()`, 5, /taken for one extension/],
    [`files.filterModified({ olderThan: input?.age }).len()`, 5, /no bound/],
    [`files.filterSize({ min: "2MB", max: "1MB" }).len()`, 0, /Swap them/],
    [`files.filter((file) => file.lineCount > 0).len()`, 0, /File has no member "lineCount".*\.t\(\)\.lineCount/],
    [`dir.size`, undefined, /mapByteCount/],
    [`f.byte_count`, undefined, /Did you mean \.byteCount/],
    [`Counter("aab").a`, undefined, /get\("a"\)/],
    [`"a" in dict({ a: 1 })`, false, /contains/],
    [`files.map((file, index) => index).first()`, undefined, /enumerate/],
    [`[files.len(), files.len(), files.len()]`, [5, 0, 0], /used up/],
    [`files.filterExt("jpg").moveTo("Photos")`, 1, /end the destination with "\/"/],
    [`files.moveTo(() => "one.pdf", { onConflict: "overwrite" })`, 5, /each overwriting the one before/],
    [`f.t().content = "x"; f.t().content`, "A", /Use write\(text\), or edit/],
    [`f.mtime = new Date(0); f.modTime > 0`, true, /Use setModTime/],
    [`Object.entries(files.countBy((file) => file.extension))`, [], /items\(\)/],
    [`files.zipTo("b.tar.gz").name`, "b.tar.gz", /writes a ZIP/],
    [`f.moveTo(\`\${input}/\`).path`, "/m/undefined/a.pdf", /value that is missing/],
    [`formatDate(0, "YYYY-mm-DD", "UTC")`, "1970-00-01", /MM is the month/],
    [`formatDate(0, "Photos YYYY", "UTC")`, "P12oto0 1970", /\[Photos\]/],
  ])("%s", async (source, value, warning) => {
    const result = succeeded(await run(source));
    expect([result.value, result.logs]).toEqual([value, [{ level: "warn", text: expect.stringMatching(warning) }]]);
    expect(result.logs[0].text).toMatch(/\(script\.js:2\)$/);
  });

  test("the command shows it beside the plan", async () => {
    const { stderr } = await cli([
      "eval",
      `fs.Dir(".").files.excludeBase("nope").delete()`,
      "--write",
      scratch({ a: "" }),
      "--dry-run",
    ]);
    expect(stderr).toMatch(/^Changes.*\n.*delete.*\nWarning: There is nothing at the base path[^\n]*\nDry run/);
  });
});

test("a rule that numbers its files changes nothing the second time", async () => {
  const root = scratch({ a: "1", b: "2", c: "3" });
  const run = () => host.run(`fs.Dir(".").files.moveTo((f) => "day.jpg", { onConflict: "rename" })`, writable(root));
  succeeded(await run());
  expect(await run()).toMatchObject({ value: 0, changes: [] });
});

test("a walk that skips errors skips the files that its chain cannot read", async () => {
  const root = scratch({ a: "same", b: "same", locked: "same" });
  fs.chmodSync(root, 0o755);
  fs.chmodSync(join(root, "locked"), 0);
  const source = `const files = () => fs.Dir(".").walk({ onError: "skip" });
    [files().duplicates().first().length, files().t().grep("sa|x").len(), files().filterText().len()]`;
  const own = await unprivilegedHost(
    scratch(),
    `fs.Dir(".").files.duplicates().len(); fs.Dir(".").files.t().grep("ab").len()`,
  );
  const { value, logs } = succeeded(await own.run(source, mounted(root)));
  expect([value, logs.map(({ text }) => /^Skipped.*locked/.test(text))]).toEqual([
    [2, 2, 2],
    [true, true, true],
  ]);
  expect(contents(root).locked).toBe("same");
});

test.each([
  [
    `const t = fs.Table({ a: [1, 2], b: [3, 4] }); [t[0], t[-1], [...t]]`,
    [
      [1, 3],
      [2, 4],
      [
        [1, 3],
        [2, 4],
      ],
    ],
  ],
  [`[fs.matchesCompiledRegex("a.txt", /.*txt/), fs.matchesCompiledRegex("a.txt", [/txt/])]`, [true, false]],
  [`[cycle([1, 2]).take(5), cycle([])]`, [[1, 2, 1, 2, 1], []]],
  [
    `class D extends dict { missing(key) { return key + this.length() } }; const d = new D({ a: 1 }); [d.at("a"), d.at("b"), d.get("b")]`,
    [1, "b1", undefined],
  ],
  [`class D extends defaultdict { __missing__() { return 7 } }; new D(() => 1).at("x")`, 7],
  [
    `const keys = dict({ a: 1, b: 2 }).keys(); [keys.intersection("bc"), keys.difference("a"), keys.union("c").length(), keys.isSubset("abc")]`,
    [["b"], ["b"], 3, true],
  ],
])("as in Python: %s", async (source, value) => expect(await valueOf(source)).toEqual(value));

test("a table takes its columns from the rows of a CSV file", async () =>
  expect(
    await valueOf(
      `fs.File("a").t().csv().table(["name", "id"]).row(0)`,
      mounted(scratch({ a: "id,name,age\n1,Ann,3\n" })),
    ),
  ).toEqual(["Ann", "1"]));

test("an edit that meets a picture advises leaving it out", async () => {
  const gif = Buffer.from(
    "47494638396101000100800000000000ffffff21f90401000000002c00000000010001000002024401003b",
    "hex",
  );
  const { message } = failed(
    await host.run(
      `fs.Dir(".").files.t().map((file) => file.replace("a", "b")).sum()`,
      writable(scratch({ "a.gif": gif })),
    ),
  );
  expect([message.includes("filterText()"), message.includes("auto")]).toEqual([true, false]);
});
