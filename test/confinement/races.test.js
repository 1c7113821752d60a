import fs from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { host, mounted, newHost, succeeded, writable } from "../support/host.js";
import { runnerWith, startNode } from "../support/processes.js";
import { contents, link, scratch, until } from "../support/scratch.js";

/** A mount in which another process keeps swapping `door` between a directory and a link to the outside. */
async function contested() {
  const outer = scratch({
    "box/room/file": "inside",
    "box/trap": link("../outside"),
    "outside/file": "SECRET",
    "outside/SECRET-NAME": "",
  });
  const box = join(outer, "box");
  const swapper = startNode(
    [
      "-e",
      `const { renameSync } = require("fs"); console.log();
      for (const end = Date.now() + 60000; Date.now() < end; ) for (const name of ["room", "trap"]) try { renameSync(name, "door"); renameSync("door", name) } catch {}`,
    ],
    { cwd: box },
  );
  onTestFinished(() => (swapper.child.kill("SIGKILL"), swapper.ended));
  await until(() => swapper.stdout);
  return { box, outside: join(outer, "outside") };
}

/** Reads and lists through `door` until something from outside shows, or it has got in often enough. */
const probe = (entries) => `
  const seen = Counter();
  const attempts = [() => fs.File("door/file").t().content, () => fs.Dir("door").files.mapName().join(), () => fs.Dir(".").files.t().grep("S").first()?.text, () => fs.Dir(".").glob("door/*").mapName().join()];
  for (let i = 0; seen.at("inside") < ${entries} && !seen.keys().some((key) => /SECRET/.test(key)); i++) {
    try { seen.update([attempts[i % 8 < 4 ? 0 : i % 4]() ?? ""]) } catch (error) { seen.update([error.code]) }
    if (i % 16 === 0) await new Promise((resolve) => setTimeout(resolve));
  }
  seen`;

test("nothing outside is read or listed while a directory is swapped for a link", async () => {
  const { box } = await contested();
  const { value } = succeeded(await host.run(probe(300), mounted(box)));
  expect(Object.keys(value).join()).not.toContain("SECRET");
  expect(value.inside).toBe(300);
  expect(value.PERMISSION_DENIED).toBeGreaterThan(0);
});

test("the same probe does get out when the runner checks a path and then opens it", async () => {
  const checkThenOpen = `
    import fs from "node:fs";
    const { openSync } = fs;
    // The resolver has just seen a directory there. This opens it by its path, trusting that check.
    fs.openSync = (path, flags, mode) => openSync(path, flags & fs.constants.O_DIRECTORY ? flags & ~fs.constants.O_NOFOLLOW : flags, mode);`;
  const { box } = await contested();
  const { value } = succeeded(await newHost({ runnerPath: runnerWith(checkThenOpen) }).run(probe(1e9), mounted(box)));
  expect(Object.keys(value).join()).toContain("SECRET");
});

test("nothing outside is changed while a directory is swapped for a link", async () => {
  const { box, outside } = await contested();
  const before = contents(outside);
  const changes = [
    `door.writeFile("new", "x", { onConflict: "rename" })`,
    `door.file("file").t().write("x")`,
    `door.file("file").copyTo("loot", { onConflict: "rename" })`,
    `door.makeDir("made")`,
  ];
  const codes = new Set();
  for (let i = 0; i < 300; i++) {
    const source = `for (let tries = 0; ; tries++) try { const door = fs.Dir("door"); ${changes[i % 4]}; break } catch (error) { if (tries > 50) throw error }`;
    codes.add((await host.run(source, writable(box))).error?.code);
  }
  expect(contents(outside)).toEqual(before);
  for (const name of fs.readdirSync(box).filter((each) => each.startsWith("loot")))
    expect(fs.readFileSync(join(box, name), "utf8")).not.toBe("SECRET");
  expect(codes).toContain("CONFLICT");
});

test("a directory that becomes a link between the script and its commit is a conflict", async () => {
  const outer = scratch({ "box/room/file": "inside", "outside/file": "SECRET" });
  const swap = () => {
    fs.renameSync(join(outer, "box/room"), join(outer, "box/moved"));
    fs.symlinkSync("../outside", join(outer, "box/room"));
  };
  const result = await host.run(`fs.Dir("room").writeFile("new", "x"); await host.swap()`, {
    ...writable(join(outer, "box")),
    functions: { swap },
  });
  expect([result.error.code, contents(join(outer, "outside"))]).toEqual(["CONFLICT", { file: "SECRET" }]);
});
