import fs from "node:fs";
import fc from "fast-check";
import iconv from "iconv-lite";
import { describe, expect, test } from "vitest";
import { errorOf, mounted, valueOf } from "../support/host.js";
import { scratch } from "../support/scratch.js";

const ALL = `({ content: f.content, chars: [f.charCount, f.cc], words: f.words, wordCount: [f.wordCount, f.wc], lines: f.lines, lineCount: [f.lineCount, f.lc],
  lineLens: f.lineLens, maxLineLen: f.maxLineLen, empty: [f.emptyLines, f.emptyLineCount], nonEmpty: [f.nonEmptyLines, f.nonEmptyLineCount] })`;

function expected(content) {
  const lines = content.split("\n");
  if (lines.at(-1) === "") lines.pop();
  const wordsOf = (text) => text.split(/[ \t\n\x1c\u0085\u00a0\u3000]+/).filter(Boolean);
  const lineLens = lines.map((line) => [...line].length);
  const [empty, nonEmpty] = [true, false].map((blank) =>
    lines.filter((line) => (wordsOf(line).length === 0) === blank),
  );
  const twice = (count) => [count, count];
  return {
    content,
    chars: twice([...content].length),
    words: wordsOf(content),
    wordCount: twice(wordsOf(content).length),
    lines,
    lineCount: twice(lines.length),
    lineLens,
    maxLineLen: lineLens.reduce((a, b) => Math.max(a, b), 0),
    empty: [empty, empty.length],
    nonEmpty: [nonEmpty, nonEmpty.length],
  };
}

const withFile = (bytes) => mounted(scratch({ f: bytes }));
const read = (bytes, args = "", what = ALL) => valueOf(`const f = fs.File("f").t(${args}); ${what}`, withFile(bytes));
const marked = (text, encoding) => iconv.encode(text, encoding, { addBOM: true });

const CLEAN = "Le café ouvre à l’aube,\n \t\nprès du vieux marché où l’été s’achève.\n";

describe("a file reads the same however it was saved", () => {
  test.each([
    ["UTF-8", CLEAN, ""],
    ["CRLF", CLEAN.replaceAll("\n", "\r\n"), ""],
    ["CR", CLEAN.replaceAll("\n", "\r"), ""],
    ...["utf-8", "utf-16le", "utf-16be", "utf-32le", "utf-32be"].flatMap((encoding) => [
      [`${encoding} with a mark`, marked(CLEAN, encoding), ""],
      [`${encoding} with a mark, named`, marked(CLEAN, encoding), `"${encoding.toUpperCase()}"`],
      [`${encoding} with no mark, named`, iconv.encode(CLEAN, encoding), `"${encoding}"`],
    ]),
    ["UTF-16 with no mark, detected", iconv.encode(CLEAN, "utf-16be"), `"auto"`],
    ["windows-1252, named", iconv.encode(CLEAN, "cp1252"), `"cp1252"`],
  ])("%s", async (_name, bytes, args) => expect(await read(bytes, args)).toEqual(expected(CLEAN)));

  test.each([
    ["shift_jis", "これは日本語の文章です。ファイルを読み込んで、行の数を数えます。\n".repeat(4)],
    ["windows-1251", "Это обычный русский текст, который сохранили в старой кодировке.\n".repeat(4)],
    ["gbk", "这是一个用旧编码保存的中文文件，我们要读取它并且统计行数。\n".repeat(2)],
  ])("auto finds %s", async (encoding, text) =>
    expect(await read(iconv.encode(text, encoding), `"auto"`, "f.content")).toBe(text),
  );

  test.each(["", "\n", "no end", "a\0b\n", "😀\u00a0x\x1cy\u0085z\u3000\ufeff\n"])("%j", async (text) =>
    expect(await read(text)).toEqual(expected(text)),
  );

  test("the encoding is the one named, or the one that the mark gives", async () => {
    const encodings = [
      ["a", ""],
      [marked("a", "utf-16be"), ""],
      ["a", `"latin1"`],
    ].map(([bytes, args]) => read(bytes, args, "f.encoding"));
    expect(await Promise.all(encodings)).toEqual(["utf-8", "utf-16be", "latin1"]);
  });

  test("characters and line ends that straddle two chunks are read whole", async () => {
    const piece = fc.constantFrom("😀", "é", "語", "\r\n", "\r", "\n", " ", "a");
    const cases = fc.tuple(
      fc.constantFrom("utf-8", "utf-16le", "utf-16be", "gb18030"),
      fc.array(piece, { minLength: 8, maxLength: 12 }),
      fc.nat(12),
    );
    const property = fc.asyncProperty(cases, async ([encoding, pieces, back]) => {
      const text = "x".repeat((encoding.startsWith("utf-16") ? 2 ** 17 : 2 ** 18) - back) + pieces.join("");
      expect(await read(iconv.encode(text, encoding), `"${encoding}"`)).toEqual(expected(text.replace(/\r\n?/g, "\n")));
    });
    await fc.assert(property, { seed: 11, numRuns: 40 });
  });

  test("grep agrees with testing each line", async () => {
    const lines = fc.array(fc.stringMatching(/^[ab \u2028]{0,4}$/), { maxLength: 8 });
    const patterns = fc.constantFrom("a", "^b", "a$", "^$", "a\\sb", "[^a]b", "\\bb", "a(?!b)", "b*", "^.a");
    const property = fc.asyncProperty(lines, patterns, async (given, pattern) => {
      const wanted = given.flatMap((line, index) => (new RegExp(pattern).test(line) ? [index + 1] : []));
      const options = { ...withFile(given.map((line) => `${line}\n`).join("")), input: pattern };
      expect(await valueOf(`fs.Dir(".").files.t().grep(input).map((match) => match.lineNumber)`, options)).toEqual(
        wanted,
      );
    });
    await fc.assert(property, { seed: 12, numRuns: 150 });
  });
});

describe("what does not decode", () => {
  test.each([
    [
      "a legacy code page",
      iconv.encode(CLEAN, "cp1252"),
      "",
      /"\/m\/f" is not valid utf-8 at byte offset 6\..*t\("windows-1252"\)/,
    ],
    ["UTF-16 with no mark", iconv.encode("plain\n", "utf-16le"), "", /offset 1\. It looks like utf-16le/],
    ["Cyrillic UTF-16 with no mark", iconv.encode("два слова\n", "utf-16be"), "", /utf-16be/],
    ["Chinese UTF-16 with no mark", iconv.encode("你好世界\r\n你好世界\r\n", "utf-16le"), "", /utf-16le/],
    ["Thai UTF-16 with no mark", iconv.encode("สวัสดี โลก", "utf-16le"), "", /utf-16le/],
    ["UTF-32 with no mark", iconv.encode("plain\n", "utf-32be"), "", /utf-32be/],
    ["a mark that contradicts the name", marked(CLEAN, "utf-8"), `"latin1"`, /It looks like utf-8/],
    [
      "UTF-8 with a stray byte, which auto must not take for a code page",
      Buffer.concat([Buffer.from(CLEAN), Buffer.of(0xe9)]),
      `"auto"`,
      /not valid utf-8.*damaged/,
    ],
    ["a character cut off at the end", Buffer.from("ab€").subarray(0, 4), "", /offset 2/],
    ["a bad byte far into the file", Buffer.concat([Buffer.alloc(600_000, "a"), Buffer.of(0xff)]), "", /offset 600000/],
    ["half a UTF-16 pair", Buffer.from("\ufeffa\ud800b", "utf16le"), "", /utf-16le at byte offset 4/],
    ["a byte that the code page lacks", Buffer.from([0x61, 0x81]), `"cp1252"`, /offset 1/],
    ["a cut Shift JIS character", Buffer.from([0x61, 0x93]), `"shift_jis"`, /offset 1/],
  ])("%s is an error that says why, or reads as empty if asked", async (_name, bytes, encoding, message) => {
    for (const member of ["content", "lineCount", "wordCount", "lines.list()"]) {
      expect(await errorOf(`fs.File("f").t(${encoding}).${member}`, withFile(bytes))).toMatchObject({
        code: "DECODE_ERROR",
        message: expect.stringMatching(message),
      });
    }
    expect(await read(bytes, `${encoding || "undefined"}, false`)).toEqual(expected(""));
  });

  test("making a text file reads nothing, so it succeeds for a binary one", async () => {
    const options = withFile(Buffer.of(0x89, 0, 0));
    expect(
      await valueOf(
        `[fs.File("f").textFile().name, fs.Dir(".").files.t().len(), fs.Dir(".").files.t("utf-8", false).mapLc().sum()]`,
        options,
      ),
    ).toEqual(["f", 1, 0]);
  });

  test("an unknown encoding is refused at once", async () => {
    expect((await errorOf(`fs.File("f").t("klingon")`, withFile(""))).message).toMatch(/"klingon" is not an encoding/);
  });
});

test("JSON is read through a mark, and a mistake in it is placed", async () => {
  expect(await read(marked('{"a": [1],\r\n"__proto__": 2}', "utf-16le"), "", "Object.entries(f.json())")).toEqual([
    ["a", [1]],
    ["__proto__", 2],
  ]);
  expect((await errorOf(`fs.File("f").t().json()`, withFile('{"a": 1,\n:}'))).message).toMatch(
    /"\/m\/f" is not valid JSON.*line 2, column 1/,
  );
  expect((await errorOf(`fs.File("f").t().json()`, withFile("[1,\n  NaN]"))).message).toMatch(
    /"NaN" at line 2, column 3/,
  );
});

describe("odd names", () => {
  test("one with decomposed accents is named as the cause, if it is asked for composed", async () => {
    const error = await errorOf(`fs.File("caf\u00e9")`, mounted(scratch({ "cafe\u0301": "" })));
    expect(error.message).toMatch(/accents are decomposed/);
  });

  test("a .gitignore that is not UTF-8 still applies", async () => {
    const root = scratch({ ".gitignore": Buffer.from("# café\n*.log\n", "latin1"), "a.log": "" });
    expect(await valueOf(`fs.Dir(".").walk({ gitignore: true }).mapName()`, mounted(root))).toEqual([".gitignore"]);
  });

  test.each(["a [1] (copy)", "back\\slash", "$HOME", "{a,b}", "!x", "line\nbreak"])(
    "a folder named %j is walked and globbed",
    async (name) => {
      const options = { ...mounted(scratch({ [`${name}/f.txt`]: "x" }), {}, { env: { HOME: "/m" } }), input: name };
      const source = `const d = fs.Dir(".").dir(input); [d.files.filterGlob("./*.txt"), d.glob("*.txt"), fs.Dir(".").files.filterBase(d).filterGlob("**/*.txt")]`;
      expect(await valueOf(source, options)).toEqual(Array(3).fill([`/m/${name}/f.txt`]));
    },
  );

  test.runIf(process.platform === "linux")("a name that is not UTF-8 is listed, and opens", async () => {
    const root = scratch({ "\ufffd": "real" });
    const odd = Buffer.from(`${root}/caf\xe9`, "latin1");
    fs.mkdirSync(odd);
    fs.writeFileSync(Buffer.concat([odd, Buffer.from("/\xff.txt", "latin1")]), "odd");
    const source = `[fs.Dir(".").files.map((f) => [f.path, fs.File(f.path).t().content]), fs.Dir(".").glob("*/*.txt").len()]`;
    expect(await valueOf(source, mounted(root))).toEqual([
      [
        ["/m/\ufffd", "real"],
        ["/m/caf\udce9/\udcff.txt", "odd"],
      ],
      1,
    ]);
  });
});
