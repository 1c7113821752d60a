import { expect, test } from "vitest";
import { codeOf, limited, valueOf, writable } from "../support/host.js";
import { contents, scratch } from "../support/scratch.js";

test("writeLines writes a line for each string, and keeps a file that is there", async () => {
  const root = scratch();
  await valueOf(`fs.Dir(".").writeLines("a", ["e", ""]); void fs.Dir(".").writeLines("b", [])`, writable(root));
  expect(await codeOf(`fs.Dir(".").writeLines("a", ["x"])`, writable(root))).toBe("CONFLICT");
  expect(contents(root)).toEqual({ a: "e\n\n", b: "" });
});

test("lines without end meet the quota, and leave nothing", async () => {
  const root = scratch();
  const source = `fs.Dir(".").writeLines("a", cycle(["x".repeat(1000)]))`;
  expect(await codeOf(source, limited({ writeBytes: 2 ** 22 }, writable(root)))).toBe("QUOTA_EXCEEDED");
  expect(contents(root)).toEqual({});
});

test("table() has a column for each key of any record", async () => {
  expect(await valueOf(`flist([{ a: 1 }, { b: "x", a: 2 }]).table().toCSV()`)).toMatch(/^a,b\r?\n1,\r?\n2,x\s*$/);
});

test("setValue removes a key with the comment on its line", async () => {
  const root = scratch({
    "a.json": '{\n  // Stays.\n  "a": 1, // Of a.\n  "b": 2, // Of b.\n  "c": 3 /* Of c. */\n}\n',
  });
  await valueOf(
    `const t = fs.File("a.json").t(); t.setValue("a", undefined); void t.setValue("c", undefined)`,
    writable(root),
  );
  expect(contents(root)["a.json"]).toBe('{\n  // Stays.\n  "b": 2 // Of b.\n}\n');
});
