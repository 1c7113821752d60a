/** What a newcomer writes. It does what can only have been meant, is refused with advice, or gets a hint. */
import fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { failed, host, mounted, succeeded, valueOf, writable } from "../support/host.js";
import { cli } from "../support/processes.js";
import { contents, scratch } from "../support/scratch.js";
import { unprivilegedHost } from "../support/unprivileged.js";

const TREE = { "a.pdf": "A", "b.pdf": "B", "C.JPG": "C", "Invoices/i.pdf": "I", "old/Invoices/j.pdf": "J" };
const options = { ...writable(scratch(TREE), {}, { env: { HOME: "/m" } }), dryRun: true };
const PRELUDE = `const dir = fs.Dir("."), files = dir.files, f = fs.File("a.pdf");`;
const run = (source) => host.run(`${PRELUDE}\n${source}`, options);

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
    [`files.filterExtention("js")`, /Did you mean \.filterExtension\?/],
    [`files.grep("x")`, /Did you mean \.t\(\)\.grep\?/],
    [`f.content.length`, /Did you mean \.t\(\)\.content\?/],
    [`files.list().map((file) => file.byteCount).sum()`, /^sum is not a function/],
    [`[1].map(String).list()`, /^list is not a function/],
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

describe("a mistake that would lose or spoil files is an error, and nothing is committed", () => {
  test.each([
    [`files.filterModified({ olderThan: input?.age }).delete()`, /no bound/],
    [`files.filterSize({}).delete()`, /no bound/],
    [`files.excludeBase("invoices").delete()`, /but there is "\/m\/Invoices"/],
    [`files.excludeBase(["old", "Invocies"]).delete()`, /but there is "\/m\/Invoices"/],
    [`files.excludeBase("Old/Invoice").delete()`, /but there is "\/m\/old\/Invoices"/],
    [`files.excludeNameRegex(/pdf/).delete()`, /matches only part of "a.pdf"/],
    [`files.excludeNameRegex(/a.pdf|b/).delete()`, /matches only part of "b.pdf"/],
    [`try { files.excludePathRegex("Invoices").take(4).delete() } catch {}`, /Put \^ and \$/],
    [`files.excludeGlob("Inv*").delete()`, /matches the folder "\/m\/Invoices", but nothing in it/],
    [`files.excludeGlob("*.jpg").delete()`, /letter case counts/],
    [`files.excludeGlob("*.pdf,*.gif").delete()`, /Write \["\*\.pdf","\*\.gif"\]/],
    [`files.excludeGlob("Receipts; Invoices").delete()`, /Write \["Receipts","Invoices"\]/],
    [`files.excludeGlob(".pdf").delete()`, /Write \["\*\.pdf"\]/],
    [`files.excludeGlob("*.{pdf, JPG}").delete()`, /space after a comma/],
    [`files.excludeBase("new, old").delete()`, /Write \["new","old"\]/],
    [`files.filterGlob(["*", "!*.jpg"]).delete()`, /letter case counts/],
    [`fs.Dir("old").files.excludeGlob("old/Invoices/**").delete()`, /from the walked directory/],
    [`const keep = flist(["a.pdf"]); files.filter((file) => !(file.name in keep)).delete()`, /contains/],
    [`const keep = dict({ a: 1 }); files.filter((file) => !(file.stem in keep)).delete()`, /contains/],
    [`files.filter((file) => file.extention !== "pdf").delete()`, /Did you mean \.extension\?/],
    [`try { f.naem } catch {}; files.filter((file) => file.naem !== "a.pdf").delete()`, /Did you mean \.name\?/],
    [`files.filter((file) => !(file.byte_count > 0)).delete()`, /Did you mean \.byteCount\?/],
    [`files.filter((file) => !file.lineCount).delete()`, /Did you mean \.t\(\)\.lineCount\?/],
    [`files.moveTo(() => "all.txt", { onConflict: "overwrite" })`, /each overwriting the one before/],
    [
      `files.copyTo("backup/", { onConflict: "overwrite" }); dir.files.copyTo(() => "x.txt", { onConflict: "overwrite" })`,
      /each overwriting/,
    ],
    [`for (const file of files) file.moveTo("all.txt", { onConflict: "overwrite" })`, /each overwriting/],
    [`f.moveTo("PDFs")`, /write "PDFs\/"/],
    [`f.copyTo("PDFs", { onConflict: "rename" })`, /write "PDFs\/"/],
    [`files.filterExt("jpg").moveTo("sorted/Photos")`, /write "sorted\/Photos\/"/],
    [`f.rename(input?.name + ".pdf")`, /has undefined in it/],
    [`f.moveTo(\`\${new Date("x").getFullYear()}/\`)`, /has NaN in it/],
    [`dir.makeDir("a/" + null)`, /has null in it/],
    [`files.zipTo(Promise.resolve() + ".zip")`, /await a promise/],
    [`f.t().content = "x"`, /Use write\(text\), or edit/],
    [`f.content = "x"`, /Use write\(text\), or edit/],
    [`f.mtime = new Date(0)`, /Use setModTime/],
    [`files.zipTo("b.tar.gz")`, /writes a ZIP/],
    [`dir.dirs.zipTo("b.zip")`, /only empty folders/],
    [`f.rename(formatDate(0, "YYYY-mm-DD"))`, /MM is the month/],
    [`f.rename(formatDate(0, "YYYY-mm-DD HH.mm"))`, /MM is the month/],
    [`f.rename(formatDate(0, "Photos YYYY"))`, /\[Photos\]/],
    [`f.t().replace("\\n", "\\r\\n")`, /setLineEnds/],
    [`f.t().replace(/\\r\\n/g, "\\n")`, /setLineEnds/],
  ])("%s", async (source, message) => {
    const root = scratch(TREE);
    const before = contents(root);
    const result = await host.run(`${PRELUDE}\n${source}`, writable(root));
    expect(failed(result)).toMatchObject({ message: expect.stringMatching(message), line: 2 });
    expect(contents(root)).toEqual(before);
  });
});

describe("a correct program gets what it meant, with no error and no warning", () => {
  test.each([
    [`files.excludeExt("pdf,jpg").len()`, 0],
    [`files.filterExt(" *.gif; .JPG ").len()`, 1],
    [`files.excludeBase(["Receipts", "old2", "old/2024", "new/Invoices"]).len()`, 5],
    [`dir.dir("old").makeDir("Keep").writeFile("a", ""); dir.dir("old").files.excludeBase("Keep").len()`, 1],
    [`dir.writeFile("e\\u0301/a", ""); dir.files.excludeBase("\\u00e9").len()`, 5],
    [`[files.excludeNameRegex(/^pdf$/).len(), dir.files.excludeNameRegex([/pdf/, /.*pdf/]).len()]`, [5, 1]],
    [`files.excludeGlob("[A-B]*.pdf").len()`, 5],
    [`[files.excludeGlob(["*.jpg", "*.JPG"]).len(), dir.files.filterGlob(["*", "!*.jpg", "!*.JPG"]).len()]`, [4, 4]],
    [`files.excludeBase(["Invoice", "invoices", "Invoices"]).len()`, 4],
    [`dir.writeFile("prod.env", ""); dir.files.excludeGlob(".env").len()`, 6],
    [
      `dir.writeFile("old, new/a", ""); [dir.files.excludeBase("old, new").len(), dir.files.excludeGlob("old, new").len()]`,
      [5, 5],
    ],
    [`const counts = Counter(["a"]); ["a", "key", "item"].map((word) => counts[word] ?? 0)`, [1, 0, 0]],
    [
      `[dir.writeFile("undefined-behavior.md", "").name, f.rename("null.txt").name]`,
      ["undefined-behavior.md", "null.txt"],
    ],
    [`f.t().replace("absent", "x")`, 0],
    [`f.t().replace("A", "$$$&"); f.t().content`, "$A"],
    [
      `Object.entries(files.countBy((file) => file.extension))`,
      [
        ["JPG", 1],
        ["pdf", 4],
      ],
    ],
    [`const counts = Counter("aab"); Object.keys(counts).map((key) => counts[key])`, [2, 1]],
    [`[Object.values(flist("ab")), Object.entries(namedtuple("P", "x")(1))]`, [["a", "b"], [["x", 1]]]],
    [`[f.next, f.length, f.type, f.x, f.anything, flist().splice, "_private" in flist()].some(Boolean)`, false],
    [`dir.children.filter((entry) => entry.extension === "pdf" || entry.dirs || entry.size > 9).len()`, 4],
    [`f.tag = 1; f.nam ?? f.tag`, 1],
    [`[f.copyTo("./plain").name, f.rename("PDFs").name]`, ["plain", "PDFs"]],
    [`f.copyTo("x.pdf"); fs.File("b.pdf").copyTo("x.pdf", { onConflict: "overwrite" }).t().content`, "B"],
    [`formatDate(0, "YYYY-MM-DD HHmm [mm-DD]", "UTC")`, "1970-01-01 0000 mm-DD"],
  ])("%s", async (source, value) => expect(succeeded(await run(source))).toMatchObject({ value, logs: [] }));

  test.each(["[object Object].pdf", "undefined.pdf", "NaN/a.pdf"])("with a user's file named %s", async (name) => {
    const source = `const file = fs.File(input);
      fs.Dir(".").writeFile("notes/" + file.relativePath + ".txt", String(fs.fileExists(file.path + ".part")));
      file.copyTo("backup/");
      fs.Dir(".").files.filterExt("pdf").moveTo((each) => "old/" + each.relativePath)`;
    const result = await host.run(source, { ...writable(scratch({ [name]: "" })), input: name });
    expect(succeeded(result)).toMatchObject({ value: 2, logs: [] });
  });
});

describe("what can only do less than was meant keeps its result, and gets one hint with its line", () => {
  test.each([
    [`files.filterNameRegex(/\\.pdf$/).len()`, 0, /must match a whole name/],
    [`files.filterGlob("Invoices").len()`, 0, /matches the folder/],
    [`files.t().filterContent(/\\r$/).len()`, 0, /lineEnds/],
    [`files.filterGlob("*.jpg").len()`, 0, /letter case counts/],
    [`files.filterSize({ min: "2MB", max: "1MB" }).len()`, 0, /Swap them/],
    [`files.filter((file) => file.basename === "a.pdf").len()`, 0, /Did you mean \.name/],
  ])("%s", async (source, value, warning) => {
    const result = succeeded(await run(source));
    expect([result.value, result.logs]).toEqual([
      value,
      [{ level: "warn", from: "fluentbox", text: expect.stringMatching(warning) }],
    ]);
    expect(result.logs[0].text).toMatch(/\(script\.js:2\)$/);
  });

  test("the command shows it beside the plan", async () => {
    const source = `fs.Dir(".").files.filterGlob(["a", "B"]).delete()`;
    const { stderr } = await cli(["eval", source, "--write", scratch({ a: "", b: "" }), "--dry-run"]);
    expect(stderr).toMatch(/^Changes.*\n.*delete.*\nWarning: The glob "B" matched nothing[^\n]*\nDry run/);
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
