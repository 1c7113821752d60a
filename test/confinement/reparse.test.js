/** Windows's own structures, as pure functions, since Wine makes none of them. The bytes follow [MS-FSCC] and [MS-DTYP]. */
import { expect, test } from "vitest";
import { hasOwnEntries, streamsIn } from "../../host/disk/windows/attributes.ts";
import { kindFor, targetIn } from "../../host/disk/windows/reparse.ts";

const [DIRECTORY, REPARSE_POINT] = [0x10, 0x400];
const [JUNCTION, SYMBOLIC_LINK] = [0xa0000003, 0xa000000c];
const numbers = (Type, ...values) => Buffer.from(Type.from(values).buffer);
const wide = (text) => Buffer.from(text, "utf16le");

test.each([
  ["a junction", JUNCTION, "link", "link"],
  ["a symbolic link", SYMBOLIC_LINK, "link", "link"],
  ["a cloud placeholder", 0x9000001a, "file", "dir"],
  ["another cloud's placeholder", 0x9000701a, "file", "dir"],
  ["a deduplicated file", 0x80000013, "file", "dir"],
  ["a link of WSL", 0xa000001d, "other", "other"],
  ["an app's alias", 0x8000001b, "other", "other"],
  ["a DFS link", 0x8000000a, "other", "other"],
  ["a projected file", 0x9000001c, "other", "other"],
  ["a socket", 0x80000023, "other", "other"],
  ["a third party's", 0x00000123, "other", "other"],
])("%s is taken for what it is", (_what, tag, asFile, asDirectory) => {
  expect([kindFor(REPARSE_POINT, tag), kindFor(REPARSE_POINT | DIRECTORY, tag)]).toEqual([asFile, asDirectory]);
  // Without the attribute, that field of a listing holds a size.
  expect(kindFor(0, tag)).toBe("file");
});

test.each([
  [JUNCTION, undefined, "\\??\\C:\\data\\in", "C:\\data\\in"],
  [JUNCTION, undefined, "\\??\\Volume{1}\\", "\\??\\Volume{1}\\"],
  [JUNCTION, undefined, "data", "\\data"],
  [SYMBOLIC_LINK, 0, "\\??\\UNC\\server\\share\\a", "\\\\server\\share\\a"],
  [SYMBOLIC_LINK, 1, "..\\a\\b", "../a/b"],
  [SYMBOLIC_LINK, 1, "\\a", "/a"],
])(
  "a link's target is the name that Windows would follow, not the one that it shows (%#)",
  (tag, flags, target, expected) => {
    const shown = wide("harmless");
    const header = [
      numbers(Uint32Array, tag, 0),
      numbers(Uint16Array, shown.length, 2 * target.length, 0, shown.length),
    ];
    const data = Buffer.concat([
      ...header,
      numbers(Uint32Array, ...(flags === undefined ? [] : [flags])),
      shown,
      wide(target),
    ]);
    expect(targetIn(data)).toBe(expected);
  },
);

test("a file's streams are all but its contents", () => {
  const stream = (next, name, size) =>
    Buffer.concat([numbers(Uint32Array, next, 2 * name.length, size, 0, 0, 0), wide(name)], next || undefined);
  expect(streamsIn(Buffer.concat([stream(40, "::$DATA", 5), stream(0, ":Zone.Identifier:$DATA", 26)]))).toEqual([
    { name: "Zone.Identifier", size: 26 },
  ]);
  expect(streamsIn(Buffer.alloc(0))).toEqual([]);
});

test("an ACL is the file's own if it is protected, or has an entry that was not inherited", () => {
  const descriptor = (control, ...flags) =>
    Buffer.concat([
      numbers(Uint16Array, 1, control),
      numbers(Uint32Array, 0, 0, 0, 20),
      numbers(Uint16Array, 2, 8 + 8 * flags.length, flags.length, 0),
      ...flags.map((each) => numbers(Uint16Array, each << 8, 8, 0, 0)),
    ]);
  expect(
    [descriptor(0x8404, 0x10, 0x13), descriptor(0x8404, 0x10, 0), descriptor(0x9404, 0x10)].map(hasOwnEntries),
  ).toEqual([false, true, true]);
});
