/** Names that a disk answers to, and does not list. */
import { describe, expect, test } from "vitest";
import { codeOf, mounted, newHost, failed, valueOf, writable } from "../support/host.js";
import { contents } from "../support/scratch.js";
import { disk, sh } from "./disks.js";

const DENY = { deny: ["secret-keys.json", "private-folder", "documents-long/diary.txt"] };

function withShortNames(kind) {
  const root = disk(kind).folder({
    "secret-keys.json": "secret",
    "private-folder/a": "secret",
    "documents-long/diary.txt": "secret",
    "documents-long/open.txt": "open",
    "readonly-part/a": "kept",
    "state-folder/x": "secret",
  });
  const shortNames = {
    "secret-keys.json": "SECRET~1.JSO",
    "private-folder": "PLAIN",
    "documents-long": "DOCUME~1",
    "readonly-part": "READON~1",
    "state-folder": "STATE-~1",
  };
  for (const [name, short] of Object.entries(shortNames))
    sh(`setfattr -n system.ntfs_dos_name -v '${short}' ${name}; test -e '${short}'`, root);
  return root;
}

describe("on NTFS with short names and streams", () => {
  const kind = "NTFS with Windows's names";

  test("no other spelling reaches what is denied", async () => {
    const root = withShortNames(kind);
    sh("echo secret > secret-keys.json:extra; ln -s SECRET~1.JSO link", root);
    const before = contents(root);
    for (const source of [
      `fs.File("SECRET~1.JSO").t().content`,
      `fs.File("link").t().content`,
      `fs.File("PLAIN/a").t().content`,
      `fs.Dir("PLAIN").files.list()`,
      `fs.File("DOCUME~1/diary.txt").t().content`,
      `fs.File("secret-keys.json:extra").t().content`,
      `fs.File("SECRET~1.JSO:extra").t().content`,
      `fs.Dir(".").writeFile("SECRET~1.JSO", "x", { onConflict: "overwrite" })`,
      `fs.Dir(".").writeFile("secret-keys.json:new", "x")`,
      `fs.Dir(".").writeFile("SECRET~1.JSO:new", "x")`,
      `fs.Dir(".").writeFile("PLAIN/b", "x")`,
      `fs.File("documents-long/open.txt").moveTo("PLAIN/")`,
    ])
      expect(await codeOf(source, writable(root, DENY)), source).toBe("PERMISSION_DENIED");
    const globs = `["SECRET~1.JSO", "PLAIN/*", "DOCUME~1/diary.txt"].flatMap((glob) => [...fs.Dir(".").glob(glob)])`;
    expect([await valueOf(globs, mounted(root, DENY)), contents(root)]).toEqual([[], before]);
  });

  test("nor gets around an inner mount, or into the state directory", async () => {
    const root = withShortNames(kind);
    const mounts = [
      { path: "/m", source: root, access: "write" },
      { path: "/m/readonly-part", source: `${root}/readonly-part` },
    ];
    expect(await codeOf(`fs.File("READON~1/a").delete()`, { policy: { mounts } })).toBe("PERMISSION_DENIED");
    const own = newHost({ stateDir: `${root}/state-folder` });
    expect(failed(await own.run(`fs.File("STATE-~1/x").t().content`, mounted(root))).code).toBe("PERMISSION_DENIED");
  });

  test("a mount that hides nothing takes short names", async () => {
    expect(await valueOf(`fs.File("DOCUME~1/open.txt").t().content`, mounted(withShortNames(kind)))).toBe("open");
  });
});

test.each(["exFAT", "NTFS"])("on %s, another letter case finds only what is not denied", async (kind) => {
  const options = writable(disk(kind).folder({ "Docs/Open.txt": "open", "Docs/key": "secret" }), {
    deny: ["key", "new"],
  });
  expect(await valueOf(`fs.File("DOCS/open.TXT").t().content`, options)).toBe("open");
  for (const name of ["KEY", "key.", "key. ."])
    expect(await codeOf(`fs.File("docs/${name}").t().content`, options)).toBe("PERMISSION_DENIED");
  expect(await codeOf(`fs.Dir(".").writeFile("new.", "")`, options)).toBe("PERMISSION_DENIED");
});

test("where such a spelling is a file of its own, it can be read", async () => {
  const root = disk().folder({ key: "secret", "key.": "1", "key:x": "2", "KEY~1": "3" });
  const source = `["key.", "key:x", "KEY~1"].map((name) => fs.File(name).t().content)`;
  expect(await valueOf(source, mounted(root, { deny: ["key"] }))).toEqual(["1", "2", "3"]);
});

test("and there it can be made and moved", async () => {
  const root = disk().folder({ "in/key: notes": "1" });
  await valueOf(`fs.Dir("in").moveTo("out").writeFile("key.", "2")`, writable(root, { deny: ["key"] }));
  expect(contents(root)).toEqual({ "out/": "", "out/key: notes": "1", "out/key.": "2" });
});
