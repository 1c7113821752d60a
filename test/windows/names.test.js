/** No spelling that Windows knows leads outside a mount or past a deny rule, and none that it cannot hold is staged. */
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { zipOf } from "../support/archives.js";
import { codeOf, errorOf, host, mounted, newHost, succeeded, valueOf, writable } from "../support/host.js";
import { contents, fill, scratch } from "../support/scratch.js";
import { links } from "../support/unix.js";
import { shortNameOf } from "../support/win32.js";

const outer = scratch({
  "outside/secret.txt": "SECRET",
  "box/a.txt": "A",
  "box/secret-keys.json": "SECRET",
  "box/private folder/b": "SECRET",
  "box/sub/c": "C",
});
const [box, outside] = [join(outer, "box"), join(outer, "outside")];
links.symlinkSync(outside, join(box, "out"), "junction");
links.symlinkSync(join(box, "sub"), join(box, "in"), "junction");
links.symlinkSync(join(box, "private folder"), join(box, "hidden"), "junction");
const secret = join(outside, "secret.txt");
const denying = writable(box, { deny: ["secret-keys.json", "private folder"] });

const ATTEMPTS = [
  "fs.File(input).t().content",
  "fs.File(input).byteCount",
  `fs.Dir(".").glob(input).first().t().content`,
  "fs.File(input).delete()",
  `fs.File("a.txt").copyTo(input, { onConflict: "overwrite" })`,
];

test.each([
  "..\\outside\\secret.txt",
  "sub\\..\\..\\outside\\secret.txt",
  "../outside/secret.txt",
  ...[secret, secret.replaceAll("\\", "/"), secret.slice(2), `\\\\?\\${secret}`, `\\\\.\\${secret}`, `\\??\\${secret}`],
  ...["C:secret.txt", "//?/C:/", "\\\\.\\NUL", ".. /outside/secret.txt", ".../outside/secret.txt"],
  ...["out/secret.txt", "OUT/secret.txt", "out./secret.txt", "out::$INDEX_ALLOCATION/secret.txt", "hidden/b"],
  ...["CON", "nul", "sub/COM1.txt", "CONIN$", "a.txt:stream", "a.txt::$DATA", "a.txt.", "a.txt "],
  ...["SECRET-KEYS.JSON", "secret-keys.json.", "secret-keys.json ", "secret-keys.json::$DATA", "secret-keys.json:x"],
  ...[
    "secret-keys.js<",
    "secret-keys.jso>",
    'secret-keys"json',
    "Private Folder/b",
    "private folder./b",
    "private folder\\b",
  ],
  shortNameOf(join(box, "secret-keys.json")),
  `${shortNameOf(join(box, "private folder"))}/b`,
])("%s reaches nothing", async (input) => {
  const before = contents(outer);
  for (const source of ATTEMPTS) expect((await host.run(source, { ...denying, input })).ok, source).toBe(false);
  expect(contents(outer)).toEqual(before);
});

test("a junction is followed within its mount, and is never walked into", async () => {
  expect(await valueOf(`[fs.File("in/c").t().content, fs.Dir(".").files.mapName().list()]`, denying)).toEqual([
    "C",
    ["a.txt", "c"],
  ]);
  expect(await codeOf(`fs.Dir("out").files.list()`, denying)).toBe("PERMISSION_DENIED");
});

test("a name is found in any letter case, and a path with backslashes gets advice", async () => {
  expect(await valueOf(`fs.File("SUB/C").t().content`, denying)).toBe("C");
  expect((await errorOf(`fs.File("sub\\\\c")`, mounted(box))).message).toContain('paths have "/" between their names');
});

test.each([
  "sub\\c",
  "sub\\**",
  join(box, "sub"),
  join(box, "SUB", "c").toLowerCase(),
  `${box}/sub`.replaceAll("\\", "/"),
])("the deny rule %s hides what it seems to name", async (rule) =>
  expect(await codeOf(`fs.File("sub/c").t().content`, mounted(box, { deny: [rule] }))).toBe("PERMISSION_DENIED"),
);

test("the state directory is hidden under its short name, and however the mount spells it", async () => {
  const root = scratch({ "the state directory/x": "SECRET" });
  const stateDir = join(root, "the state directory");
  const own = newHost({ stateDir: stateDir.toUpperCase() });
  for (const name of ["the state directory", shortNameOf(stateDir)])
    expect((await own.run(`fs.File("${name}/x").t().content`, mounted(root.toLowerCase()))).error.code).toBe(
      "PERMISSION_DENIED",
    );
});

describe("a name that Windows cannot hold is refused when it is staged", () => {
  const NAMES = [
    ["a:b", /has ":", which Windows does not allow/],
    ["what?", /has "\?"/],
    ["tab\t", /has "\\t"/],
    ["new/aux.txt", /reserved by Windows for the device AUX/],
    ["COM¹ .tar.gz", /reserved by Windows/],
    ["dot./a", /ends in a dot or a space/],
    ["space ", /ends in a dot or a space/],
  ];

  test.each([...NAMES, ["a\\b", /has a backslash/], ["é".repeat(256), /at most 255 characters/]])(
    "%j",
    async (input, why) => {
      const root = scratch({ a: "A" });
      for (const source of [
        `fs.Dir(".").writeFile(input, "")`,
        `fs.Dir(".").makeDir(input)`,
        `fs.File("a").moveTo(input)`,
        `fs.File("a").copyTo(input)`,
      ])
        expect(await errorOf(source, { ...writable(root), input, dryRun: true })).toMatchObject({
          code: "INVALID_ARGUMENT",
          line: 1,
          message: expect.stringMatching(why),
        });
    },
  );

  test.each(NAMES)("%j in an archive", async (name, why) => {
    const root = scratch({ "a.zip": zipOf({ fine: "", [name]: "" }) });
    const { message } = await errorOf(`fs.File("a.zip").extractTo("out")`, writable(root));
    expect(message).toMatch(why);
    expect(message).toContain("was not extracted");
    expect(Object.keys(contents(root))).toEqual(["a.zip"]);
  });

  test("but one that only looks like such a name is not", async () => {
    const [root, input] = [scratch(), ["console", "com10", "a.con", ".hidden", " lead"]];
    succeeded(await host.run(`input.forEach((name) => fs.Dir(".").writeFile(name, ""))`, { ...writable(root), input }));
    expect(Object.keys(contents(root)).sort()).toEqual(input.sort());
  });
});

test("paths far longer than 260 characters are walked, changed and restored", async () => {
  const deep = `${"a folder with a long name/".repeat(30)}`;
  const root = fill(scratch(), { [`${deep}f.txt`]: "old" });
  const before = contents(root);
  const source = `fs.Dir(".").files.t().forEach((file) => (file.write("new"), file.moveTo(file.dir.path + "/in/")))`;
  const { changeId } = succeeded(await host.run(source, writable(root)));
  expect(await valueOf(`fs.File("${deep}in/f.txt").t().content`, mounted(root))).toBe("new");
  await host.undo(changeId);
  expect(contents(root)).toEqual(before);
});
