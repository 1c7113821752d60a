import fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { failsWith, givesValues } from "../support/cases.js";
import { host, mounted, succeeded, valueOf } from "../support/host.js";
import { link, PROJECT, scratch } from "../support/scratch.js";

const root = scratch({
  "oak.txt": "one\ntwo\n",
  "Ash.TXT": "three\n",
  ".moss": "m",
  "zeal.py": "pass\n\n",
  "grove/elm.txt": "four five\n\nsix",
  "grove/deep/seed.bin": Buffer.from([0, 0, 0, 1]),
  "grove-two/elm.txt": "four five\n\nsix",
  "cafe\u0301/me\u0301nu.md": "# é",
  path: link("grove"),
});
fs.utimesSync(join(root, "grove-two/elm.txt"), 1e9, 1e9);
const options = mounted(root);
const names = (chain) => `fs.Dir(".").${chain}.map((f) => f.relpath).join(" ")`;
const numbers = "fs.FunctionalIterator([3, 1, 4, 1, 5])";

describe("any iterator", () => {
  givesValues([
    [`${numbers}.map((n) => n * n).filter((n) => n % 2).reduce((a, b) => a + b, 100)`, 136],
    [`const it = ${numbers}; [it.list(), it.list(), it.len()]`, [[3, 1, 4, 1, 5], [], 0]],
    [
      `const it = ${numbers}; for (const n of it) if (n === 4) break; [it.next(), [...it], it.next().done]`,
      [{ done: false, value: 1 }, [5], true],
    ],
    [
      `[${numbers}.len(), ${numbers}.sum(), ${numbers}.min(), ${numbers}.max(), ${numbers}.mean(), ${numbers}.max((n) => -n)]`,
      [5, 14, 1, 5, 2.8, 1],
    ],
    [
      `[${numbers}.sort(), ${numbers}.sortDesc(), ${numbers}.sortAsc((n) => n % 2), ${numbers}.topN(2), ${numbers}.topN(2, (n) => -n)]`,
      [
        [1, 1, 3, 4, 5],
        [5, 4, 3, 1, 1],
        [4, 3, 1, 1, 5],
        [5, 4],
        [1, 1],
      ],
    ],
    [
      `[${numbers}.drop(1).take(2), ${numbers}.unique(), ${numbers}.take(2).flatMap((n) => [n, -n]), ${numbers}.mapSelf((n) => n + 1).first()]`,
      [[1, 4], [3, 1, 4, 5], [3, -3, 1, -1], 4],
    ],
    [
      `[${numbers}.some((n) => n > 4), ${numbers}.every((n) => n > 1), ${numbers}.join("-"), ${numbers}.drop(9).first()]`,
      [true, false, "3-1-4-1-5", undefined],
    ],
    [`const seen = []; ${numbers}.forEach((n) => seen.push(n)); seen`, [3, 1, 4, 1, 5]],
    [`${numbers}.take(1).table(["n", "twice"], (n) => [n, 2 * n])`, [{ n: 3, twice: 6 }]],
    [
      `[${numbers}.groupBy((n) => (n % 2 ? "odd" : "even")), ${numbers}.countBy(String), ${numbers}.toList().at(-1)]`,
      [{ odd: [3, 1, 1, 5], even: [4] }, { 3: 1, 1: 2, 4: 1, 5: 1 }, 5],
    ],
    [
      `function* forever() { for (let n = 0; ; ) yield n++ }; fs.FunctionalIterator(forever()).filter((n) => n % 7 === 0).take(3)`,
      [0, 7, 14],
    ],
    [`const thing = {}; fs.FunctionalIterator([thing]).map((x) => x).first() === thing`, true],
    [`fs.FunctionalIterator(["b", "😀", "\\uffff", "a"]).sort()`, ["a", "b", "\uffff", "😀"]],
  ]);

  failsWith([
    [`fs.FunctionalIterator([]).max()`, "ValueError"],
    [`fs.FunctionalIterator([1, "a"]).sort().list()`, "TypeError", /Cannot order/],
    [`fs.FunctionalIterator(5)`, "TypeError", /iterable/],
    [`fs.FunctionalIterator(["a"]).sum()`, "TypeError", /numbers/],
    [`fs.FileIterator([1]).mapName().list()`, "TypeError", /must hold files/],
  ]);

  test("callbacks run item by item, and only for items that are asked for", async () => {
    const source = `
      const calls = [];
      const chain = ${numbers}.filter((n) => calls.push("f" + n)).map((n) => calls.push("m" + n)).take(2);
      calls.push("built");
      for (const _ of chain) calls.push("loop");
      calls.join(" ")`;
    expect(await valueOf(source)).toBe("built f3 m3 loop f1 m1 loop");
  });

  test("topN agrees with a stable sort", async () => {
    const source = `
      const items = Array.from({ length: 500 }, (_, i) => [(i * 7919) % 53, i]);
      const key = ([value]) => value;
      [0, 1, 7, 64, 500, 900].map((n) => String(fs.FunctionalIterator(items).topN(n, key).list()) === String(items.toSorted((a, b) => b[0] - a[0]).slice(0, n)))`;
    expect(await valueOf(source)).toEqual(Array(6).fill(true));
  });
});

describe("walks", () => {
  givesValues(
    [
      [
        names("files"),
        ".moss Ash.TXT oak.txt zeal.py cafe\u0301/me\u0301nu.md grove/elm.txt grove/deep/seed.bin grove-two/elm.txt",
      ],
      [names("dirs"), ". cafe\u0301 grove grove/deep grove-two"],
      [
        `fs.Dir("grove").fileLikes.map(String)`,
        ['Dir("/m/grove")', 'File("/m/grove/elm.txt")', 'Dir("/m/grove/deep")', 'File("/m/grove/deep/seed.bin")'],
      ],
      [`fs.Dir("grove").fileLikes.mapByteCount()`, [14, 4]],
      [names("children"), ".moss Ash.TXT oak.txt path zeal.py cafe\u0301 grove grove-two"],
      [names("walk({ maxDepth: 1, hidden: false })"), "Ash.TXT oak.txt zeal.py"],
      [names(`glob(["**/*.txt", ".m*", "!grove-two"])`), ".moss oak.txt grove/elm.txt"],
      [names(`glob(["path/*", "path", "path/elm.txt"])`), ""],
      [
        `fs.Dir("grove").glob(["../oak.txt", "/m/*.py", "{elm,ivy}.txt"])`,
        ["/m/oak.txt", "/m/zeal.py", "/m/grove/elm.txt"],
      ],
    ],
    options,
  );

  test("names are in code-point order, not in that of UTF-16 units", async () => {
    const directory = scratch({ "😀": "", "\uff5e": "", b: "", B: "", "a b": "", a: "" });
    expect(await valueOf(`fs.Dir(".").files.mapName()`, mounted(directory))).toEqual([
      "B",
      "a",
      "a b",
      "b",
      "\uff5e",
      "😀",
    ]);
  });

  test("gitignore rules apply from each directory, and from those above", async () => {
    const directory = scratch({
      ".gitignore": "\ufeff*.log\r\nout/\r\n",
      ".git/HEAD": "",
      "out/a": "",
      "a.log": "",
      "src/.gitignore": "!keep.log\n/b",
      "src/keep.log": "",
      "src/b": "",
      "src/c.log": "",
      "src/x/b": "",
    });
    const walk = (path) =>
      valueOf(`fs.Dir("${path}").walk({ gitignore: true }).map((f) => f.relpath)`, mounted(directory));
    expect(await walk(".")).toEqual([".gitignore", "src/.gitignore", "src/keep.log", "src/x/b"]);
    expect(await walk("src")).toEqual(["src/.gitignore", "src/keep.log", "src/x/b"]);
  });

  test("an entry that vanishes during a walk is skipped", async () => {
    const directory = scratch({ a: "1", b: "22", c: "333", "d/e": "4" });
    const functions = {
      remove: () => ["b", "d"].forEach((name) => fs.rmSync(join(directory, name), { recursive: true, force: true })),
    };
    const source = `const sizes = []; for (const f of fs.Dir(".").files) { sizes.push(f.byteCount); await host.remove() }; sizes`;
    expect(await valueOf(source, { ...mounted(directory), functions })).toEqual([1, 3]);
  });

  test("a tree deeper than the descriptors that a runner keeps open is walked whole", async () => {
    const files = Object.fromEntries(Array.from({ length: 150 }, (_, depth) => [`${"a/".repeat(depth)}z/f`, "x"]));
    expect(await valueOf(`fs.Dir(".").files.sort().t().mapCc().sum()`, mounted(scratch(files)))).toBe(150);
  });
});

describe("file iterators", () => {
  givesValues(
    [
      [names(`files.filterExtension(".txt")`), "Ash.TXT oak.txt grove/elm.txt grove-two/elm.txt"],
      [names(`files.excludeExt(["txt", "md", ""])`), "zeal.py grove/deep/seed.bin"],
      [names(`files.filterBase("grove")`), "grove/elm.txt grove/deep/seed.bin"],
      [names(`files.filterExt("txt").excludeBasePath([fs.Dir("grove")])`), "Ash.TXT oak.txt grove-two/elm.txt"],
      [names(`files.filterGlob("*m.txt")`), "grove/elm.txt grove-two/elm.txt"],
      [names(`files.includeGlob(["grove/*", "/m/*.py", "*oss"])`), ".moss zeal.py grove/elm.txt"],
      [names(`dir("grove").files.filterGlob("deep/**")`), "grove/deep/seed.bin"],
      [names(`files.filterGlob(["*.{txt,bin}", "!grove-two/**", "!deep/"])`), "oak.txt grove/elm.txt"],
      [
        names(`files.filterGlob("caf\u00e9/*").filterNameRegex("m\u00e9nu.md").filterBase("caf\u00e9")`),
        "cafe\u0301/me\u0301nu.md",
      ],
      [names(`files.filterNameRegex(["oak", /a.h\\.txt/gi, "e|zeal.py"])`), "Ash.TXT zeal.py"],
      [names(`files.filterPathRegex("/m/grove/.*").excludePathRegex(/.*bin/)`), "grove/elm.txt"],
      [
        names(
          `files.includeOrExcludeGlob("*.txt", true).includeOrExcludeBasePath("grove", false).includeOrExcludePathRegex(".*oak.*", false)`,
        ),
        "grove-two/elm.txt",
      ],
      [names(`files.filterSize({ min: 6, max: "8B" })`), "Ash.TXT oak.txt zeal.py"],
      [names(`files.filterModified({ olderThan: "30d" })`), "grove-two/elm.txt"],
      [`fs.Dir(".").files.filterModified({ newerThan: new Date(2e12) }).len()`, 0],
      [names(`files.topN(3)`), "grove/elm.txt grove-two/elm.txt oak.txt"],
      [`fs.Dir(".").files.duplicates()`, [["/m/grove-two/elm.txt", "/m/grove/elm.txt"]]],
      [`fs.FileIterator(["oak.txt", "oak.txt", "grove/elm.txt", "path/elm.txt"].map(fs.File)).duplicates()`, []],
      [
        `const files = () => fs.Dir("grove").files; [files().mapPath(), files().mapName(), files().mapByteCount(), files().filterText().len()]`,
        [["/m/grove/elm.txt", "/m/grove/deep/seed.bin"], ["elm.txt", "seed.bin"], [14, 4], 1],
      ],
      [
        `["mapCharCount", "mapCc", "mapWordCount", "mapWc", "mapLineCount", "mapLc", "mapEmptyLineCount", "mapNonEmptyLineCount"].map((name) => fs.Dir(".").files.filterExt("txt").textFileIterator()[name]().sum())`,
        [42, 42, 9, 9, 9, 9, 2, 7],
      ],
      [names(`files.filterText().t().filterContent(/five\\s+six/)`), "grove/elm.txt grove-two/elm.txt"],
      [names(`files.filterText().t().filterContent("^tw")`), "oak.txt"],
      [
        `fs.Dir(".").files.excludeBase("grove-two").filterText().t().grep(/^(two|six)$/g)`,
        [
          { file: "/m/oak.txt", lineNumber: 2, text: "two" },
          { file: "/m/grove/elm.txt", lineNumber: 3, text: "six" },
        ],
      ],
      [`fs.Dir(".").files.filterExt("py").t().grep("^$").map((match) => match.lineNumber)`, [2]],
      [
        `const files = fs.Dir(".").files; [files.filter(() => 1), files.sort(), files.take(1), files.map(String), files.t().sortDesc()].map((it) => it.constructor.name)`,
        ["FileIterator", "FileIterator", "FileIterator", "FunctionalIterator", "TextFileIterator"],
      ],
      [
        `[fs.Dir(".").files.t() instanceof fs.FileIterator, fs.Dir(".").files instanceof fs.FunctionalIterator]`,
        [true, true],
      ],
    ],
    options,
  );

  failsWith(
    [
      [`fs.Dir(".").files.filterNameRegex("(")`, "INVALID_ARGUMENT", /not a valid regular expression/],
      [`fs.Dir(".").files.filterSize({ min: "big" })`, "INVALID_ARGUMENT", /range\.min.*10MB/],
      [`fs.Dir(".").files.filterModified({ olderThan: 30 })`, "INVALID_ARGUMENT", /30d/],
      [`fs.Dir(".").glob("{1..9999}{1..9999}").list()`, "INVALID_ARGUMENT", /too many/],
    ],
    options,
  );

  test("every filter has its include, filterNot and exclude forms", async () => {
    const source = `
      const values = { Extension: "py", Ext: "py", BasePath: "grove/deep", Base: "grove/deep", Glob: "*.py", NameRegex: ".*py", PathRegex: ".*py" };
      Object.entries(values).map(([name, value]) => ["filter", "include", "filterNot", "exclude"].map((verb) => fs.Dir(".").files[verb + name](value).len()))`;
    expect(await valueOf(source, options)).toEqual(Array(7).fill([1, 1, 7, 7]));
  });

  test.each([
    `excludeBasePath("grove")`,
    `filterExt("txt").t().excludeGlob("grove/**")`,
    `filterGlob("grove-two/*")`,
    `filterBase("grove-two")`,
  ])("%s keeps the walk out of what it leaves out", async (chain) => {
    const listed = [];
    succeeded(
      await host.run(`fs.Dir(".").files.${chain}.len()`, { ...options, onAudit: ({ path }) => listed.push(path) }),
    );
    expect(listed).toContain("/m/grove-two");
    expect(listed).not.toContain("/m/grove");
  });
});

test("line counts over node_modules agree with an independent count, in a few bridge calls", async () => {
  const source = join(PROJECT, "node_modules");
  const expected = {};
  for (const entry of fs.readdirSync(source, { recursive: true, withFileTypes: true })) {
    if (!entry.isFile() || !/.\.js$/i.test(entry.name)) continue;
    const path = join(entry.parentPath, entry.name);
    const lines = fs.readFileSync(path, "utf8").split(/\r\n|\r|\n/);
    expected[`/m${path.slice(source.length)}`] = lines.length - Number(lines.at(-1) === "");
  }
  const files = `fs.Dir(".").files.filterExtension("js").t()`;
  expect(await valueOf(`dict(${files}.map((f) => [f.path, f.lineCount]))`, mounted(source))).toEqual(expected);
  const { value, usage } = succeeded(await host.run(`${files}.mapLineCount().sum()`, mounted(source)));
  expect(value).toBe(Object.values(expected).reduce((a, b) => a + b));
  expect(usage.bridgeCalls).toBeLessThanOrEqual(12);
});
