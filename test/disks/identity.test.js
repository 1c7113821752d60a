/** One file, reached in two ways. */
import fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { failed, host, newHost, succeeded } from "../support/host.js";
import { contents, fill, PROJECT, sleep } from "../support/scratch.js";
import { disk, everything, mounting, sh } from "./disks.js";

const REMOVE_DUPLICATES = fs.readFileSync(join(PROJECT, "examples/rules/remove-duplicates.js"), "utf8");
const files = (root) => Object.values(contents(root)).filter(Boolean);

describe.each(["exFAT", "NTFS"])("on %s", (kind) => {
  test.each([
    `fs.Dir(".").files.moveTo((f) => f.extension + "/", { onConflict: "deduplicate" })`,
    `fs.File("PDF/tax.pdf").moveTo("pdf/TAX.PDF", { onConflict: "overwrite" })`,
    `fs.File("PDF/tax.pdf").copyTo("pdf/", { onConflict: "overwrite" })`,
    `for (const [, copy] of fs.FileIterator([fs.File("PDF/tax.pdf"), fs.File("pdf/Tax.pdf")]).duplicates()) copy.delete()`,
  ])("the only copy survives %s", async (source) => {
    const root = disk(kind).folder({ "PDF/tax.pdf": "only copy" });
    expect([succeeded(await host.run(source, mounting({ m: root }))).changes, files(root)]).toEqual([
      [],
      ["only copy"],
    ]);
  });

  test("two files are not each dropped as a copy of the other", async () => {
    const root = disk(kind).folder({ "A/f": "same", "B/f": "same" });
    await host.run(
      `for (const [from, to] of ["Ab", "Ba"]) fs.File(from + "/f").moveTo(to + "/", { onConflict: "deduplicate" })`,
      mounting({ m: root }),
    );
    expect(files(root)).toContain("same");
  });

  test.each([
    ["photo.jpg", "PHOTO.jpg"],
    ["album", "Album"],
  ])("%s becomes %s, and that can be undone", async (from, to) => {
    const on = disk(kind);
    const root = on.folder({ "photo.jpg": "P", "album/a": "A" });
    const before = everything(root);
    const { changeId } = succeeded(await host.run(`fs.FileLike("${from}").rename("${to}")`, mounting({ m: root })));
    // This NTFS driver lists every name in lower case.
    expect(fs.readdirSync(root)).toContain(kind === "NTFS" ? from : to);
    await host.undo(changeId);
    expect(everything(root)).toEqual(before);
  });

  test("a change can be undone after the disk has been unplugged", async () => {
    const on = disk(kind);
    const [home, stick] = [disk().folder({ a: "A" }), on.folder({ "d/b": "B" })];
    sh("chmod 600 a; chown 1000:2000 a; setfattr -n user.x -v y a", home);
    const before = [everything(home), contents(stick)];
    const { changeId } = succeeded(
      await host.run(`fs.File("/home/a").moveTo("/stick/"); fs.Dir("/stick/d").rename("e")`, mounting({ home, stick })),
    );
    on.unplug();
    await sleep(200);
    on.plug();
    await host.undo(changeId);
    expect([everything(home), contents(stick)]).toEqual(before);
  });
});

test("a folder that is also mounted inside the tree holds no copies of its own files", async () => {
  const root = disk().folder({ "photos/a": "only copy", "view/": "" });
  sh("mount --bind photos view", root);
  expect(succeeded(await host.run(REMOVE_DUPLICATES, mounting({ m: root }))).changes).toEqual([]);
  expect(
    succeeded(
      await host.run(`fs.File("view/a").moveTo("photos/", { onConflict: "deduplicate" })`, mounting({ m: root })),
    ).changes,
  ).toEqual([]);
});

test("a directory can be moved into another mount of its own disk", async () => {
  const root = disk().folder({ "d/f": "F", "real/": "", "view/": "" });
  sh("mount --bind real view", root);
  succeeded(await host.run(`fs.Dir("d").moveTo("view/")`, mounting({ m: root })));
  expect(contents(join(root, "real"))).toEqual({ "d/": "", "d/f": "F" });
});

test("commits that reach one folder by different mounts do not interleave", async () => {
  const names = Array.from({ length: 30 }, (_, i) => `f${i}`);
  const on = disk();
  const [whole, part] = [on.folder(Object.fromEntries(names.map((name) => [`sub/${name}`, "0"]))), on.folder()];
  sh(`mount --bind ${whole}/sub ${part}`);
  const source = `for (const name of input) { const f = fs.File(name).t(); f.write(String(Number(f.content) + 1)) }`;
  const [one, other] = [newHost(), newHost()];
  let committed = 0;
  for (let round = 0; round < 10; round++) {
    const results = await Promise.all([
      one.run(source, { ...mounting({ m: whole }), input: names.map((name) => `sub/${name}`) }),
      other.run(source, { ...mounting({ m: part }), input: names.toReversed() }),
    ]);
    expect(results.some(({ ok }) => ok)).toBe(true);
    committed += results.filter(({ ok }) => ok).length;
  }
  expect(new Set(files(part))).toEqual(new Set([String(committed)]));
});

test.each(["whole-second ext4", "exFAT"])(
  "on %s, an edit within the second that keeps the size is a conflict",
  async (kind) => {
    const on = disk(kind);
    await sleep(1000 - (Date.now() % 1000));
    const root = on.folder({ f: "mine" });
    const functions = { meddle: () => void fill(root, { f: "your" }) };
    const source = `const f = fs.File("f").t(), text = f.content; await host.meddle(); f.write(text + "!")`;
    expect([failed(await host.run(source, { ...mounting({ m: root }), functions })).code, files(root)]).toEqual([
      "CONFLICT",
      ["your"],
    ]);
  },
);

test.each(["ext4", "whole-second ext4", "exFAT"])(
  "on %s, undo leaves a folder that has taken a renamed one's place",
  async (kind) => {
    const root = disk(kind).folder({ "old/f": "ours" });
    const { changeId } = succeeded(await host.run(`fs.Dir("old").rename("new")`, mounting({ m: root })));
    sh("rm -r new; mkdir new; echo theirs > new/f", root);
    await expect(host.undo(changeId)).rejects.toMatchObject({ code: "CONFLICT" });
    expect(contents(root)).toEqual({ "new/": "", "new/f": "theirs\n" });
  },
);
