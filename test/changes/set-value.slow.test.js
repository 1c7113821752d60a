/** `setValue` changes one value, and no other byte. */
import fs from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { parse as parseJsonc } from "jsonc-parser";
import { describe, expect, test } from "vitest";
import { Document, parse as parseYaml, visit } from "yaml";
import { failed, host, succeeded, writable } from "../support/host.js";
import { scratch } from "../support/scratch.js";

async function set(name, text, keys, value) {
  const root = scratch({ [name]: text });
  const result = await host.run(`fs.File(input.name).t().setValue(input.keys, input.value); 0`, {
    ...writable(root),
    input: { name, keys, value },
  });
  return { ...result, text: fs.readFileSync(join(root, name), "utf8") };
}

const rows = (name, table) =>
  test.each(table)(`${name} %j with %j set to %o`, async (text, keys, value, expected) =>
    expect(succeeded(await set(name, text, keys, value)).text).toBe(expected),
  );

rows("a.json", [
  [`{ "id": 1234567890123456789, "a" : 1.0 }`, "a", 2, `{ "id": 1234567890123456789, "a" : 2 }`],
  [`{ "a": 1.0 }`, "a", 1, `{ "a": 1.0 }`],
  [
    `\ufeff{\r\n\t"a": 1 // one\r\n}`,
    ["b", "c"],
    [2n ** 64n],
    `\ufeff{\r\n\t"a": 1, // one\r\n\t"b": {\r\n\t\t"c": [\r\n\t\t\t18446744073709551616\r\n\t\t]\r\n\t}\r\n}`,
  ],
  [`{\n  "a": 1,\n}\n`, "b", "$&", `{\n  "a": 1,\n  "b": "$&",\n}\n`],
  [`{"a":[1,2]}`, ["a", 2], { b: 1 }, `{"a":[1,2,{"b":1}]}`],
  [`{\n  "a": [1, 2]\n}`, "a", [1, 2, 3], `{\n  "a": [1, 2, 3]\n}`],
  [`{\n    "a": {}\n}`, ["a", "b"], true, `{\n    "a": {\n        "b": true\n    }\n}`],
  [`{\n  "a": 1,\n  // about b\n  "b": 2 // two\n}`, "b", undefined, `{\n  "a": 1\n  // about b\n}`],
  [`{\n  "a": 1,\n  "b": 2\n}`, "a", undefined, `{\n  "b": 2\n}`],
  [`[1, 2, 3]`, 1, undefined, `[1, 3]`],
  [`{"a": 1, "b": 2, "a": 3}`, "a", undefined, `{"b": 2}`],
  [`{"a": 1}`, ["x", "y"], undefined, `{"a": 1}`],
  [`{"a": null}`, ["a", "b"], new Date(0), `{"a": {"b": "1970-01-01T00:00:00.000Z"}}`],
  [`{"editor.tabSize": 2}`, "editor.tabSize", 4, `{"editor.tabSize": 4}`],
  ["", "a", 1, `{\n  "a": 1\n}\n`],
]);

rows("a.yml", [
  ["a:   1   # one\nb: 0x1F\n", "a", "no", `a:   "no"   # one\nb: 0x1F\n`],
  ["a: 'x'\nb: \"y\"", "a", "it's", `a: 'it''s'\nb: "y"`],
  ["a: 1 # one\nb: 2\n", "a", "two\nlines\n", "a: | # one\n  two\n  lines\nb: 2\n"],
  ["a:\n    b: 1\n\n# next\nc: 2\n", ["a", "d", "e"], 3, "a:\n    b: 1\n    d:\n        e: 3\n\n# next\nc: 2\n"],
  ["a:\n- 1\nb:\n", "b", [2, 3], "a:\n- 1\nb:\n- 2\n- 3\n"],
  [
    "a:\r\n  - x: 1\r\n    y: 2\r\n",
    ["a", 1],
    { x: 3, z: 4 },
    "a:\r\n  - x: 1\r\n    y: 2\r\n  - x: 3\r\n    z: 4\r\n",
  ],
  ["- x: 1\n  y: 2\n", [0, "x"], undefined, "- y: 2\n"],
  ["a:\n  b: 1\nc: 2\n", ["a", "b"], undefined, "a: {}\nc: 2\n"],
  ["a: |\n  text\n\nb: 1\n", "a", 5, "a: 5\n\nb: 1\n"],
  ["tags: [a, b] # t\n", ["tags", 2], "c, d", `tags: [a, b, "c, d"] # t\n`],
  ["tags: [a, b]\n", "tags", ["c"], "tags: [c]\n"],
  ["d: &d\n  x: 1\ne:\n  <<: *d\n", ["d", "x"], 2, "d: &d\n  x: 2\ne:\n  <<: *d\n"],
  ["d: &d\n  x: 1\ne:\n  <<: *d\n", ["e", "x"], 2, "d: &d\n  x: 1\ne:\n  <<: *d\n  x: 2\n"],
  ["---\n200: ok\n...\n", 200, "fine", "---\n200: fine\n...\n"],
  ["a: | # note\n  x\n", "a", "y\n", "a: | # note\n  y\n"],
  ["a: 1", "b", "x\ny\n", "a: 1\nb: |\n  x\n  y\n"],
  ["a: 1\n", "a", [1e-7, "=", "\u2028"], 'a: [1.0e-7, "=", "\\u2028"]\n'],
  ["3.10: a\nb: 1\n", "3.10", undefined, "b: 1\n"],
  ["# only a comment", "a", 1, "# only a comment\na: 1\n"],
]);

rows("a.md", [
  [
    "---\r\ntitle: A # t\r\n---\r\nBody\r\n---\r\n",
    "draft",
    false,
    "---\r\ntitle: A # t\r\ndraft: false\r\n---\r\nBody\r\n---\r\n",
  ],
  ["---\ndate: 2024-01-02\n---\n", "date", "2025-03-04", "---\ndate: 2025-03-04\n---\n"],
  ["\ufeff# Title\r\n", "tags", ["a"], "\ufeff---\r\ntags:\r\n  - a\r\n---\r\n# Title\r\n"],
  ["---\na: 1\n---\nBody", "a", undefined, "---\n---\nBody"],
  ["Body", "a", undefined, "Body"],
]);

test.each([
  ["a.json", `{"a": 1`, "a", 2, "DECODE_ERROR", /not valid JSON.*line 1/],
  ["a.json", `{"a": 1}`, ["a", "b"], 2, "INVALID_ARGUMENT", /single value at \["a"\]/],
  ["a.json", `{"a": [1]}`, ["a", 5], 2, "INVALID_ARGUMENT", /from 0 to 1/],
  ["a.json", `{"a": {"b": 1}}`, "a.b", 2, "INVALID_ARGUMENT", /\["a","b"\]/],
  ["a.json", `{}`, "a", NaN, "INVALID_ARGUMENT", /NaN/],
  ["a.json", `{}`, [], 1, "INVALID_ARGUMENT", /one key/],
  ["a.yaml", "a: 1\n---\na: 2\n", "a", 3, "DECODE_ERROR", /2 YAML documents/],
  ["a.yaml", "d: &d {x: 1}\ne: *d\n", ["e", "x"], 2, "INVALID_ARGUMENT", /alias \*d/],
  ["a.yaml", "d: &d {x: 1}\ne: *d\n", "d", undefined, "INVALID_ARGUMENT", /anchor/],
  ["a.yaml", "d: &d {x: {y: 1}}\ne: {<<: *d}\n", ["e", "x", "z"], 2, "INVALID_ARGUMENT", /<</],
  ["a.md", "---\na: 1\nb: [\n---\n", "a", 2, "DECODE_ERROR", /line [34]/],
  ["a.md", "+++\na = 1\n+++\n", "a", 2, "INVALID_ARGUMENT", /TOML/],
  ["a.yaml", "x: &d\n  r: 1\ns:\n  <<: *d\n", "x", 5, "INVALID_ARGUMENT", /anchor/],
  ["a.md", "\n---\na: 1\n---\n", "a", 2, "INVALID_ARGUMENT", /very top/],
  ["a.toml", "[a]\nb = 1\n", "a", 2, "INVALID_ARGUMENT", /Use edit/],
])("%s %j refuses %j", async (name, text, keys, value, code, message) => {
  const result = await set(name, text, keys, value);
  expect([failed(result), result.text]).toMatchObject([{ code, message: expect.stringMatching(message) }, text]);
});

test.each([
  ["---\r\ntitle: A\r\ntags: [x]\r\n---\r\nBody", { title: "A", tags: ["x"] }],
  ["+++\ntitle = 'A'\n+++\n", { title: "A" }],
  ["---\n---\n", {}],
  ["---\nA paragraph.\n---\n", {}],
  ["Body\n---\na: 1\n---\n", {}],
])("the front matter of %j", async (text, expected) =>
  expect(
    succeeded(await host.run(`fs.File("a.md").t().frontMatter()`, writable(scratch({ "a.md": text })))).value,
  ).toEqual(expected),
);

describe("parse, set, and compare all the rest", () => {
  const key = fc.constantFrom("a", "b", "c", "no", "x y", "1");
  const scalar = fc.constantFrom(
    1,
    -2.5,
    true,
    null,
    "",
    "text",
    "yes",
    "a: b",
    "# not",
    "two\nlines",
    "end\n",
    " lead",
    "é'\"",
    "[x]",
    "// c",
  );
  const { data } = fc.letrec((tie) => ({
    data: fc.oneof(
      { maxDepth: 3 },
      scalar,
      fc.array(tie("data"), { maxLength: 3 }),
      fc.dictionary(key, tie("data"), { maxKeys: 3, noNullPrototype: true }),
    ),
  }));
  const documents = fc.dictionary(key, data, { minKeys: 1, noNullPrototype: true });
  const picks = fc.array(fc.nat(3), { minLength: 1, maxLength: 4 });

  /** Keys that lead into a document, and what the document is once the value there is set. */
  function follow(document, choices, value) {
    const expected = structuredClone(document);
    const keys = [];
    let [parent, at] = [undefined, expected];
    for (const choice of choices) {
      if (typeof at !== "object" || at === null) break;
      keys.push(Array.isArray(at) ? Math.min(choice, at.length) : (Object.keys(at)[choice] ?? "new"));
      [parent, at] = [at, at[keys.at(-1)]];
    }
    if (value !== undefined) parent[keys.at(-1)] = value;
    else if (Array.isArray(parent)) parent.splice(keys.at(-1), 1);
    else delete parent[keys.at(-1)];
    return { keys, expected, isLeaf: typeof at !== "object" || at === null, isNew: at === undefined };
  }

  function check(name, write, read, seed) {
    const property = fc.asyncProperty(
      documents,
      picks,
      fc.option(data, { nil: undefined, freq: 3 }),
      fc.nat(63),
      async (document, choices, value, style) => {
        const before = write(document, style);
        const { keys, expected, isLeaf, isNew } = follow(document, choices, value);
        const { text } = succeeded(await set(name, before, keys, value));
        expect(read(text)).toEqual(expected);
        const [notes, oldNotes] = [text, before].map((each) => each.match(/note\d+/g) ?? []);
        // A JSON value that is removed takes the comment on its line with it.
        const gone = name === "a.json" && value === undefined && oldNotes.find((note) => !notes.includes(note));
        if (isLeaf) expect(notes).toEqual(oldNotes.filter((note) => note !== gone));
        // When a value is added, the old text is all there, in its order.
        if (isNew)
          expect([...text].reduce((at, character) => at + Number(character === before[at]), 0)).toBe(before.length);
        expect(/(?<!\r)\n/.test(text) && text.includes("\r\n")).toBe(false);
      },
    );
    return fc.assert(property, { seed, numRuns: 400 });
  }
  const withEnds = (text, style) => (style & 1 ? text.replaceAll("\n", "\r\n") : text);

  test("JSON", () => {
    function write(document, style) {
      let number = 0;
      let text = JSON.stringify(document, null, [0, 2, 4, "\t"][(style >> 1) & 3]);
      if (style & 8) text = text.replace(/([^[{,\s])(\n\s*[\]}])/g, "$1,$2");
      if (style & 16)
        text = text.replace(/\n/g, () => (style & 32 ? ` // note${number++}\n` : ` /* note${number++} */\n`));
      return withEnds(text, style);
    }
    function read(text) {
      const errors = [];
      const value = parseJsonc(text, errors, { allowTrailingComma: true });
      expect(errors).toEqual([]);
      return value;
    }
    return check("a.json", write, read, 72);
  });

  test("YAML", () => {
    function write(value, style) {
      let number = 0;
      const document = new Document(value);
      if (style & 16)
        visit(document, {
          Scalar: (place, node) =>
            void (place !== "key" && !/\n/.test(node.value) && (node.comment = ` note${number++}`)),
        });
      const options = {
        indent: style & 2 ? 4 : 2,
        indentSeq: !(style & 4),
        collectionStyle: style & 8 && style & 32 ? "flow" : "any",
      };
      return withEnds(document.toString(options), style);
    }
    return check("a.yaml", write, (text) => parseYaml(text.replaceAll("\r\n", "\n")), 73);
  });
});
