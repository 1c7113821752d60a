/** What comes out of an archive has its member's mode, less the umask and any set-id bit. */
import fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { tarOf, zipOf } from "../support/archives.js";
import { host, succeeded, valueOf, writable } from "../support/host.js";
import { scratch, snapshot } from "../support/scratch.js";

const MODES = { "private/": 0o700, "private/key": 0o600, run: 0o755, setuid: 0o6777, plain: 0o644 };
const typeOf = (name) => (name.endsWith("/") ? 0o40000 : 0o100000);
const ARCHIVES = {
  tar: tarOf(
    Object.entries(MODES).map(([name, mode]) => [name, { mode, type: name.endsWith("/") ? "Directory" : "File" }]),
  ),
  zip: zipOf(
    Object.fromEntries(
      Object.entries(MODES).map(([name, mode]) => [name, ["", { os: 3, attrs: (typeOf(name) | mode) * 0x10000 }]]),
    ),
  ),
};
const modeAt = (...path) => fs.statSync(join(...path)).mode & 0o7777;

describe.each(Object.entries(ARCHIVES))("a %s file", (_kind, archive) => {
  test.each([false, true])("gives its modes (held first: %s)", async (hold) => {
    const root = scratch({ archive });
    const source = `fs.File("archive").extractTo("out").file("run").isExecutable`;
    const { value, planId } = succeeded(await host.run(source, { ...writable(root), hold }));
    if (hold) await host.apply(planId);
    expect(value).toBe(true);
    for (const [name, mode] of Object.entries(MODES))
      expect(modeAt(root, "out", name), name).toBe(mode & 0o777 & ~process.umask());
  });

  test("widens nobody's access to a file that it overwrites", async () => {
    const root = scratch({ archive, "private/key": "old", run: "old", plain: "old" });
    for (const [name, mode] of Object.entries({ "private/key": 0o644, run: 0o644, plain: 0o600 }))
      fs.chmodSync(join(root, name), mode);
    const before = snapshot(root)["private/key"];
    const { changeId } = succeeded(
      await host.run(`fs.File("archive").extractTo(".", { onConflict: "overwrite" })`, writable(root)),
    );
    expect(["private/key", "run", "plain"].map((name) => modeAt(root, name))).toEqual([0o600, 0o755, 0o600]);
    await host.undo(changeId);
    expect(snapshot(root)["private/key"]).toBe(before);
  });

  test("leaves a member private when it is copied or made executable in the same run", async () => {
    const root = scratch({ archive });
    await valueOf(
      `const key = fs.File("archive").extractTo("out").file("private/key"); key.copyTo("copy"); key.setExecutable(true)`,
      writable(root),
    );
    expect([modeAt(root, "copy"), modeAt(root, "out/private/key")]).toEqual([0o600, 0o700]);
  });
});

test("a ZIP file from Windows gives the modes of new files", async () => {
  const root = scratch({ archive: zipOf({ a: "" }) });
  await valueOf(`fs.File("archive").extractTo("out")`, writable(root));
  expect(modeAt(root, "out/a")).toBe(0o666 & ~process.umask());
});
