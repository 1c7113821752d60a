import fs from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { strFromU8, unzipSync } from "fflate";
import { describe, expect, test } from "vitest";
import { tarOf, zipOf } from "../support/archives.js";
import { codeOf, errorOf, host, limited, succeeded, valueOf, writable } from "../support/host.js";
import { age, contents, link, scratch, snapshot } from "../support/scratch.js";

const EXTRACT = 'fs.File("a").extractTo("out")';
const TREE = { "d/": "", "d/é.txt": "one\n", "empty/": "", top: "two\n" };
const inside = (root) => contents(join(root, "out"));
const withTime = (text) => [text, { mtime: new Date(1e12) }];

describe.each([
  ["zip", zipOf(Object.fromEntries(Object.entries(TREE).map(([name, text]) => [name, withTime(text)])))],
  ["tar", tarOf(Object.entries(TREE))],
  ["tar.gz", gzipSync(tarOf([["./", ""], ...Object.entries(TREE).map(([name, text]) => [`./${name}`, text])]))],
])("a %s archive", (_, a) => {
  test("lists its members", async () => {
    expect(await valueOf('fs.File("a").archiveEntries().list()', writable(scratch({ a })))).toEqual([
      { path: "d", kind: "dir", byteCount: 0 },
      { path: "d/é.txt", kind: "file", byteCount: 4 },
      { path: "empty", kind: "dir", byteCount: 0 },
      { path: "top", kind: "file", byteCount: 4 },
    ]);
  });

  test("is extracted with its times and no set-id mode, with a diff and an undo", async () => {
    const root = age(scratch({ a }));
    const before = snapshot(root);
    const source = `${EXTRACT}.file("top").t().content`;
    const { value, diff, changeId } = succeeded(await host.run(source, { ...writable(root), diff: true }));
    expect([value, inside(root)]).toEqual(["two\n", TREE]);
    expect(diff).toContain("+++ b/m/out/top\n@@ -0,0 +1 @@\n+two\n");
    const { mode, mtimeMs } = fs.statSync(join(root, "out/top"));
    expect([mode & 0o7000, mtimeMs]).toEqual([0, 1e12]);
    await host.undo(changeId);
    expect(snapshot(root)).toEqual(before);
  });

  test("is extracted by a plan that was held", async () => {
    const root = scratch({ a });
    await host.apply(succeeded(await host.run(EXTRACT, { ...writable(root), hold: true })).planId);
    expect([inside(root), fs.statSync(join(root, "out/top")).mtimeMs]).toEqual([TREE, 1e12]);
  });

  test("that is cut short stages nothing, even if the script goes on", async () => {
    const root = scratch({ a: a.subarray(0, a.length * 0.6) });
    const source = `try { ${EXTRACT} } catch (error) { [error.code, error.message] }`;
    const { value, changes } = succeeded(await host.run(source, writable(root)));
    expect([value, changes]).toEqual([["DECODE_ERROR", expect.stringMatching(/"\/m\/a" is damaged/)], []]);
  });
});

test.each([
  ["error", "CONFLICT", { same: "1", other: "old" }],
  ["skip", undefined, { same: "1", other: "old", fresh: "3" }],
  ["overwrite", undefined, { same: "1", other: "2", fresh: "3" }],
  ["rename", undefined, { same: "1", "same 2": "1", other: "old", "other 2": "2", fresh: "3" }],
  ["deduplicate", undefined, { same: "1", other: "old", "other 2": "2", fresh: "3" }],
])("onConflict %s decides for each file", async (onConflict, code, after) => {
  const root = scratch({ a: zipOf({ fresh: "3", same: "1", other: "2" }), "out/same": "1", "out/other": "old" });
  const { error } = await host.run(`fs.File("a").extractTo("out", { onConflict: "${onConflict}" })`, writable(root));
  expect([error?.code, inside(root)]).toEqual([code, after]);
});

test.each([
  ["..", zipOf({ ok: "", "../x": "" })],
  [".. further in", tarOf([["d/../../x", ""]])],
  [".. with backslashes", zipOf({ "..\\x": "" })],
  ["an absolute name", tarOf([["/m/x", ""]])],
  ["a drive", zipOf({ "C:/x": "" })],
  ["a denied name", zipOf({ ok: "", "d/.env": "" })],
  ["a denied directory", zipOf({ "secrets/keys/x": "" })],
  ["a link that is there", zipOf({ "way/x": "" })],
  ["a hard link to the outside", tarOf([["x", { type: "Link", linkpath: "../elsewhere/kept" }]])],
])("nothing is extracted from an archive that leads out by %s", async (_, a) => {
  const root = scratch({ a, "elsewhere/kept": "1", "out/way": link("../elsewhere") });
  const before = contents(root);
  const source = `try { ${EXTRACT} } catch (error) { [error.code, error.message] }`;
  expect(await valueOf(source, writable(root, { deny: [".env", "secrets"] }))).toEqual([
    "PERMISSION_DENIED",
    expect.stringContaining('"/m/a"'),
  ]);
  expect(contents(root)).toEqual(before);
});

test.each(["error", "rename"])("a file member named after the directory itself is refused, with %s", async (how) => {
  const root = scratch({ a: zipOf({ ".": "x" }) });
  const before = contents(root);
  const source = `try { fs.File("a").extractTo("out", { onConflict: "${how}" }).path } catch (error) { error.code }`;
  expect([await valueOf(source, writable(root)), contents(root)]).toEqual(["PERMISSION_DENIED", before]);
});

test("an archive's own links and devices are left out with a warning, and a hard link is a copy", async () => {
  const a = tarOf([
    ["way", { type: "SymbolicLink", linkpath: ".." }],
    ["way/x", "1"],
    ["pipe", { type: "FIFO" }],
    ["twin", { type: "Link", linkpath: "way/x" }],
  ]);
  const root = scratch({ a });
  const { logs } = succeeded(await host.run(EXTRACT, writable(root)));
  expect([inside(root), logs.length]).toEqual([{ "way/": "", "way/x": "1", twin: "1" }, 2]);
});

test("quotas are charged as it inflates", async () => {
  const many = Object.fromEntries(Array.from({ length: 500 }, (_, i) => [i, ""]));
  const root = scratch({ a: zipOf({ zeros: new Uint8Array(6e7) }), many: zipOf(many) });
  const { error, usage } = await host.run(EXTRACT, limited({ writeBytes: 1e6 }, writable(root)));
  expect([error.code, error.message]).toEqual(["QUOTA_EXCEEDED", expect.stringContaining("/m/a")]);
  expect(usage.writeBytes).toBeLessThan(2e6);
  expect(await codeOf('fs.File("many").extractTo("out")', limited({ changes: 50 }, writable(root)))).toBe(
    "QUOTA_EXCEEDED",
  );
  expect(Object.keys(contents(root))).toEqual(["a", "many"]);
});

const altered = (bytes, change) => (change(bytes, bytes.indexOf("PK\x01\x02")), bytes);
test.each([
  ["text", "words", /not a zip, tar or tar.gz/],
  ["one compressed file", gzipSync("words"), /not a zip/],
  ["compressed twice", gzipSync(gzipSync(tarOf([["x", "1"]]))), /not a zip/],
  ["locked", altered(zipOf({ x: ["1".repeat(40), { level: 0 }] }), (bytes, at) => (bytes[at + 8] |= 1)), /./],
  [
    "sparse",
    tarOf([
      ["p", { type: "ExtendedHeader", body: "22 GNU.sparse.major=1\n" }],
      ["x", "1"],
    ]),
    /sparse/,
  ],
  [
    "oddly named",
    tarOf([
      ["p", { type: "ExtendedHeader", body: "12 path=a\nb\n" }],
      ["a?b", "1"],
    ]),
    /line break/,
  ],
  ["not named in UTF-8", tarOf([["caf\ufffd", "1"]]), /not UTF-8/],
  ["altered", altered(zipOf({ x: ["1", { level: 0 }] }), (bytes) => bytes[31]++), /checksum/],
  ["larger than it says", altered(zipOf({ x: "1".repeat(999) }), (bytes, at) => (bytes[at + 25] = 0)), /damaged/],
])("what is %s is a DECODE_ERROR", async (_, a, cause) => {
  expect(await errorOf(EXTRACT, writable(scratch({ a })))).toMatchObject({
    code: "DECODE_ERROR",
    message: expect.stringMatching(cause),
  });
});

test.each([
  [
    "a label",
    tarOf([
      ["label", { type: "TapeVolumeHeader" }],
      ["x", "1"],
    ]),
  ],
  ["padding", Buffer.concat([zipOf({ x: "1" }), Buffer.alloc(300)])],
])("an archive may have %s", async (_, a) =>
  expect(await valueOf(`${EXTRACT}.files.mapName()`, writable(scratch({ a })))).toEqual(["x"]),
);

test.each(["p.tar", "p.tar.gz", "p.tgz"])("tarTo packs %s, which extracts to the same files", async (name) => {
  const files = { "d/é.txt": "one\n", [`d/${"long".repeat(40)}`]: "x".repeat(1e6), empty: "" };
  const root = scratch(Object.fromEntries(Object.entries(files).map(([path, text]) => [`p/${path}`, text])));
  await valueOf(`void fs.Dir("p").files.tarTo("${name}").extractTo("out")`, writable(root));
  expect(inside(root)).toEqual(contents(join(root, "p")));
  expect(fs.readFileSync(join(root, name))[0] === 0x1f).toBe(name.endsWith("gz"));
});

test("the refusal of a hard link names the member and its target", async () => {
  const a = tarOf([["h.txt", { type: "Link", linkpath: "../other.txt" }]]);
  expect((await errorOf(EXTRACT, writable(scratch({ a })))).message).toMatch(/"h.txt".* link to "..\/other.txt"/);
});

describe("zipTo", () => {
  test.each([
    ['fs.Dir("p").children', ["a", "d/", "d/b", "d/e/", "d/e/c.key"]],
    ['fs.FileIterator([fs.Dir("p/d/e"), fs.File("p/d/e/c.key")])', ["p/d/e/", "p/d/e/c.key"]],
    ['fs.Dir("p").fileLikes.excludeGlob("*.key")', ["p/", "a", "d/", "d/b", "d/e/"]],
  ])("packs what is in the folders of %s, unless their walk has given that", async (entries, names) => {
    const root = scratch({ "p/a": "A", "p/d/b": "B", "p/d/e/c.key": "C", "p/d/.env": "" });
    const { logs } = succeeded(await host.run(`${entries}.zipTo("p.zip")`, writable(root, { deny: [".env"] })));
    expect([Object.keys(unzipSync(fs.readFileSync(join(root, "p.zip")))), logs]).toEqual([names, []]);
  });

  test("refuses a walk's folders without their files", async () => {
    const { error } = await host.run(`fs.Dir("p").dirs.zipTo("p.zip")`, writable(scratch({ "p/d/b": "B" })));
    expect(error.code).toBe("INVALID_ARGUMENT");
  });

  const members = (path) =>
    Object.fromEntries(Object.entries(unzipSync(fs.readFileSync(path))).map(([name, it]) => [name, strFromU8(it)]));

  test("packs files under their paths from the walk, staged ones too, and is undone", async () => {
    const root = age(scratch({ "logs/é.log": "one".repeat(4e5), "logs/old/b.log": "", "logs/.env": "secret" }));
    const before = snapshot(root);
    const source = 'fs.Dir("logs").writeFile("new", "2"); fs.Dir("logs").files.zipTo("logs/z/all.zip").path';
    const { value, changeId } = succeeded(await host.run(source, writable(root, { deny: [".env"] })));
    expect(value).toBe("/m/logs/z/all.zip");
    expect(members(join(root, "logs/z/all.zip"))).toEqual({ "é.log": "one".repeat(4e5), "old/b.log": "", new: "2" });
    await host.undo(changeId);
    expect(snapshot(root)).toEqual(before);
  });

  test("keeps an archive that is there unless it is told otherwise, and never packs itself", async () => {
    const root = scratch({ a: "1", "z.zip": "old" });
    expect(await codeOf('fs.Dir(".").files.zipTo("z.zip")', writable(root))).toBe("CONFLICT");
    expect(await codeOf('fs.Dir(".").files.zipTo("z/")', writable(root))).toBe("INVALID_ARGUMENT");
    await valueOf('fs.Dir(".").files.zipTo("z.zip", { onConflict: "overwrite" })', writable(root));
    expect(members(join(root, "z.zip"))).toEqual({ a: "1" });
  });

  test("cannot carry off what may only be listed", async () => {
    const mounts = [
      { path: "/in", source: scratch({ a: "1" }), access: "list" },
      { path: "/out", source: scratch(), access: "write" },
    ];
    expect(await codeOf('fs.Dir("/in").files.zipTo("/out/z.zip")', { policy: { mounts } })).toBe("PERMISSION_DENIED");
  });
});
