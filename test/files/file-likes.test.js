import { createHash } from "node:crypto";
import fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { givesValues } from "../support/cases.js";
import { codeOf, errorOf, mounted } from "../support/host.js";
import { link, scratch } from "../support/scratch.js";

const root = scratch({
  "crew/log.txt": "fair wind\n",
  "crew/.env": "",
  "crew/chart.tar.GZ": Buffer.from([0, 1, 254]),
  "crew/$SHIP": "not a variable",
  "~": "not a home",
  near: link("crew/log.txt"),
  far: link("near"),
  deck: link("crew"),
  broken: link("nothing"),
});
fs.utimesSync(join(root, "crew/log.txt"), new Date("2021-02-03T04:05:06Z"), new Date("2020-01-02T03:04:05.678Z"));
const options = mounted(root, {}, { env: { HOME: "/m", SHIP: "crew" } });

const cases = (rows) => givesValues(rows, options);

describe("files and directories", () => {
  cases([
    [
      `[fs.Dir("crew"), fs.File("crew/log.txt"), fs.File("crew/log.txt").t(), fs.SymLink("near")].map(String)`,
      ['Dir("/m/crew")', 'File("/m/crew/log.txt")', 'TextFile("/m/crew/log.txt")', 'SymLink("/m/near")'],
    ],
    [`[fs.Dir, fs.File, fs.SymLink].map((type) => type.prototype instanceof fs.FileLike)`, [true, true, true]],
    [
      `[fs.File("near").t() instanceof fs.File, fs.Dir(".") instanceof fs.File, new fs.Dir(".") instanceof fs.Dir]`,
      [true, false, true],
    ],
    [
      `class Note extends fs.File { get loud() { return this.name.toUpperCase() } }; new Note("crew/log.txt").loud`,
      "LOG.TXT",
    ],
    [
      `const d = fs.Dir("./crew//"); [d.path, d.name, d.relativePath, d.relpath, d.parent.path]`,
      ["/m/crew", "crew", "crew", "crew", "/m"],
    ],
    [`["~/$SHIP", "~/\${SHIP}", "crew/../crew"].map(fs.Dir)`, ["/m/crew", "/m/crew", "/m/crew"]],
    [
      `[fs.Dir("crew").file("$SHIP").t().content, fs.Dir(".").File("~").name, fs.Dir(".").Dir("crew").name]`,
      ["not a variable", "~", "crew"],
    ],
    [
      `fs.Dir("crew").files.map((f) => [f.stem, f.extension, f.ext])`,
      [
        ["$SHIP", "", ""],
        [".env", "", ""],
        ["chart.tar", "GZ", "GZ"],
        ["log", "txt", "txt"],
      ],
    ],
    [
      `const f = fs.File("crew/chart.tar.GZ"); [f.bytes, f.byteCount, f.size, f.dir, f.isText]`,
      [Uint8Array.of(0, 1, 254), 3, 3, "/m/crew", false],
    ],
    [`const f = fs.File("crew/log.txt"); [f.modTime, f.mtime]`, Array(2).fill(new Date("2020-01-02T03:04:05.678Z"))],
    [
      `const f = fs.File("crew/log.txt"); [f.accessTime, f.atime, f.createTime].map((time) => time instanceof Date)`,
      [true, true, true],
    ],
    [
      `const f = fs.File("crew/log.txt"); [f.hash(), f.hash("md5"), f.hash("SHA-1")]`,
      ["sha256", "md5", "sha1"].map((name) => createHash(name).update("fair wind\n").digest("hex")),
    ],
    [
      `const f = fs.File("crew/log.txt"); [f.equals(fs.Dir("crew").file("log.txt")), f.equals(f.t()), f.equals(f.dir), f.equals(f.path)]`,
      [true, true, false, false],
    ],
    [`JSON.stringify([fs.Dir("crew"), fs.FileSize(5)])`, '["/m/crew",5]'],
  ]);

  test.each([
    `fs.File("crew")`,
    `fs.Dir("crew/log.txt")`,
    `fs.File("gone")`,
    `fs.SymLink("crew")`,
    `fs.File("broken")`,
    `fs.SymLink("broken").target`,
    `fs.File("crew/log.txt/")`,
    `fs.fileLikeKind("gone")`,
    `fs.Dir("$PATH")`,
  ])("%s is NOT_FOUND", async (source) => expect(await codeOf(source, options)).toBe("NOT_FOUND"));

  test("a wrong argument names the method and the argument", async () => {
    expect(await errorOf(`fs.Dir(".").file(5)`, options)).toMatchObject({
      code: "INVALID_ARGUMENT",
      name: "TypeError",
      message: 'Dir.file: the argument "name" must be a string, not the number 5.',
    });
    expect((await errorOf(`fs.Dir(".").walk({ depth: 1 })`, options)).message).toMatch(/options\.depth.*maxDepth/);
  });
});

describe("links", () => {
  cases([
    [
      `const l = fs.SymLink("far"); [l.target, l.finalTarget, fs.SymLink("deck").target].map(String)`,
      ['SymLink("/m/near")', 'File("/m/crew/log.txt")', 'Dir("/m/crew")'],
    ],
    [`[fs.File("far").path, fs.File("far").t().content]`, ["/m/far", "fair wind\n"]],
    [`fs.Dir("deck").files.filterExt("txt")`, ["/m/deck/log.txt"]],
  ]);
});

describe("functions on paths", () => {
  cases([
    [
      `["crew", "crew/log.txt", "near", "broken", "gone"].map((p) => [fs.dirExists(p), fs.fileExists(p), fs.symlinkExists(p), fs.fileLikeExists(p)].map(Number).join(""))`,
      ["1001", "0101", "0011", "0011", "0000"],
    ],
    [`["crew", "crew/log.txt", "near"].map(fs.fileLikeKind)`, ["dir", "file", "symlink"]],
    [`[fs.expandPath("~/$SHIP/../$OTHER"), fs.baseName("/a/b.c"), fs.currentPath()]`, ["/m/$OTHER", "b.c", "/m"]],
    [`[fs.relativePath("/m/a/b"), fs.relativePath("/a/b", "/a/c"), fs.relativePath("/m")]`, ["a/b", "../b", "."]],
    [`[fs.pathIsAbsolute("/a"), fs.pathIsAbsolute("a"), fs.pathIsRelative("a")]`, [true, false, true]],
    [`[fs.matchesBasePath("crew/a", "~"), fs.matchesBasePath("/m2/a", ["/m", "/x"])]`, [true, false]],
    [
      `[fs.matchesGlob("x/ba.txt", "*a.txt"), fs.matchesGlob("x/y", ["y/*", "x/*"]), fs.matchesGlob("/a/b", "/a/c")]`,
      [true, true, false],
    ],
    [`[fs.matchesRegex("aa.txt", "a+\\\\.txt"), fs.matchesRegex("baa.txt", /a+\\.txt/)]`, [true, false]],
    [`[fs.chomp("a\\r\\n"), fs.chomp("a\\n\\n"), fs.isEmpty(" \\t"), fs.isEmpty("a")]`, ["a", "a\n", true, false]],
    [`fs.mounts()`, [{ path: "/m", access: "read" }]],
  ]);
});

describe("sizes", () => {
  cases([
    [
      `[0, 999, 1000, 1536, 2.5e9, 3e15].map(fs.FileSize).map(String)`,
      ["0B", "999B", "1KB", "1.536KB", "2.5GB", "3000TB"],
    ],
    [
      `const s = fs.FileSize(1536), U = fs.FileSizeUnit; [s.sizeBytes, s.sizeF(U.KIB), s.size(U.KIB), s.size(U.AUTO, 1), s.size(U.BYTE)]`,
      [1536, 1.5, "1.5KiB", "1.5KB", "1536B"],
    ],
    [
      `["KB", "MB", "GB", "TB"].map((unit) => fs.FileSize(2e12).size(fs.FileSizeUnit[unit]))`,
      ["2000000000KB", "2000000MB", "2000GB", "2TB"],
    ],
    [
      `["MIB", "GIB", "TIB"].map((unit) => fs.FileSize(2 ** 41).size(fs.FileSizeUnit[unit]))`,
      ["2097152MiB", "2048GiB", "2TiB"],
    ],
    [
      `const s = fs.FileSize("2 MiB"); [s > 2e6, s < fs.FileSize("3MB"), s.plus(1), s.equals(2097152), s + 1]`,
      [true, true, 2097153, true, 2097153],
    ],
    [`String(fs.Dir("crew").files.map((f) => f.size).sum())`, "27B"],
  ]);
});

describe("tables", () => {
  const table = `fs.Table({ Port: ["Oslo", "東京"], Ships: [3, 12] })`;
  cases([
    [
      table,
      [
        { Port: "Oslo", Ships: 3 },
        { Port: "東京", Ships: 12 },
      ],
    ],
    [
      `const t = ${table}; [t.colNames, t.colName(1), t.col("Port"), t.col(1), t.row(0), t.row(-1, true), t.value(1, "Ships"), t.nRows, t.nCols]`,
      [["Port", "Ships"], "Ships", ["Oslo", "東京"], [3, 12], ["Oslo", 3], { Port: "東京", Ships: 12 }, 12, 2, 2],
    ],
    [`fs.Table(["Port", "Ships"]).addRow(["Oslo", 3]).addRows([{ Ships: 12, Port: "東京" }]).equals(${table})`, true],
    [`String(${table})`, "Port  Ships\n----  -----\nOslo      3\n東京     12"],
    [`String(fs.Table(["a"]).addRow(["x\\n\\x1b[2J"]))`, "a\n----------\nx\\n\\x1b[2J"],
    [
      `fs.Table({ "=a": ["=1+1", "+x", "-x", " @y", "\\tz", -5, 'a,"b"\\n'] }).toCSV()`,
      `'=a\n'=1+1\n'+x\n'-x\n' @y\n"'\tz"\n-5\n"a,""b""\n"\n`,
    ],
    [`fs.Table({ a: ["x|y\\n<b>"] }).toMarkdown()`, "| a |\n| --- |\n| x\\|y<br>\\<b\\> |"],
  ]);

  test.each([
    `fs.Table([])`,
    `fs.Table(["a", "a"])`,
    `fs.Table(["a"]).addRow([1, 2])`,
    `fs.Table(["a"]).addRow({ b: 1 })`,
    `fs.Table({ a: [1], b: [] })`,
  ])("%s is refused", async (source) => expect(await codeOf(source)).toBe("INVALID_ARGUMENT"));
});

test.each([
  ["~/x", {}, /"HOME" was to be expanded, set it in the policy's env/],
  ["$A/${B}", { A: "/m" }, /"B" was to be expanded/],
  ["~/$A", { HOME: "/m", A: "x" }, /no directory at "\/m\/x"\.$/],
])("a missing %s says which name, if any, is not set", async (input, env, message) => {
  const error = await errorOf("fs.Dir(input)", { ...mounted(root, {}, { env }), input });
  expect(error).toMatchObject({ code: "NOT_FOUND", message: expect.stringMatching(message) });
});
