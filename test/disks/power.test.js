/**
 * The power is cut before each call that changes a disk: the runner copies the images just then, and each set of copies
 * is mounted later. A disk may first commit its own journal, which saves its names but not its files' contents.
 */
import fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { newHost, succeeded } from "../support/host.js";
import { runnerWith, WITHOUT_WALLS, wrappingLibc } from "../support/processes.js";
import { age, contents, link, scratch } from "../support/scratch.js";
import { disk, mounting } from "./disks.js";

const TREE = { a: "A", b: "B", log: "1", text: "old", "d/c": "C", "d/l": link("c") };
const SCRIPT = `
  const t = fs.File("a").rename("t"); fs.File("b").rename("a"); t.rename("b").setModTime(1e12);
  fs.File("log").t().append("2"); fs.File("text").t().write("new"); fs.Dir(".").writeFile("n/made", "M");
  fs.File("d/c").copyTo("copy"); fs.Dir("d").delete({ recursive: true })`;
const AFTER = { a: "B", b: "A", copy: "C", log: "12", "n/": "", "n/made": "M", text: "new" };

/** While it is armed, each call leaves a copy of each image in `cuts`. */
function cuttingRunner(disks, committing) {
  const cuts = scratch();
  const runnerPath = runnerWith(`
    import fs from "node:fs";
    import { execFileSync } from "node:child_process";
    const real = { ...fs }, cuts = ${JSON.stringify(cuts)};
    let count = 0;
    function cut() {
      if (!real.existsSync(cuts + "/armed")) return;
      for (const path of ${JSON.stringify(committing.map(({ path }) => path))}) {
        const fd = real.openSync(path + "/unrelated", "a");
        real.writeSync(fd, "x");
        real.fsyncSync(fd);
        real.closeSync(fd);
      }
      ${JSON.stringify(disks.map(({ image }) => image))}.forEach((image, index) => execFileSync("/bin/cp", ["--sparse=always", image, cuts + "/" + count + "-" + index]));
      count++;
    }
    for (const name of ["fsyncSync", "renameSync", "ftruncateSync"]) fs[name] = (...args) => (cut(), real[name](...args));
    ${WITHOUT_WALLS}
    ${wrappingLibc(`(name, call) => /^(link|unlink|rename|mkdir)at/.test(name) ? (...args) => (cut(), call(...args)) : call`)}`);
  return {
    runnerPath,
    /** Gives the sets of copies, and last of all one from just after `work`. */
    async during(work) {
      fs.writeFileSync(join(cuts, "armed"), "");
      await work();
      fs.rmSync(join(cuts, "armed"));
      const count = fs.readdirSync(cuts).length / disks.length;
      disks.forEach(({ image }, index) => fs.copyFileSync(image, join(cuts, `${count}-${index}`)));
      return Array.from({ length: count + 1 }, (_, cut) => disks.map((_disk, index) => join(cuts, `${cut}-${index}`)));
    },
  };
}

describe.each([
  ["on one disk, of which only what was synced survives", 1, []],
  ["on one disk, whose names run ahead of its contents", 1, [0]],
  ["with the files' disk ahead of the state directory's", 2, [0]],
  ["with the state directory's disk ahead of the files'", 2, [1]],
])("%s", (_name, diskCount, ahead) => {
  function machine() {
    const disks = Array.from({ length: diskCount }, () => disk("ext4", "8M"));
    const [root, stateDir] = [age(disks[0].folder(TREE)), disks.at(-1).folder()];
    const reboot = (images = []) => disks.forEach((each, index) => (each.unplug(), each.plug(images[index])));
    reboot();
    const before = contents(root);
    const run = async (host) => succeeded(await host.run(SCRIPT, mounting({ m: root })));

    /** The host is closed afterwards, as a loss of power would leave no process to hold a lock. */
    async function cutsDuring(work) {
      const { runnerPath, during } = cuttingRunner(
        disks,
        ahead.map((index) => disks[index]),
      );
      const host = newHost({ stateDir, runnerPath });
      return during(() => work(host)).finally(() => host.close());
    }

    /** After each cut the change must stand and be undoable, or have left no trace. `last` is whether it stands at the end. */
    async function check(cuts, last) {
      const host = newHost({ stateDir });
      const stood = [];
      for (const [cut, images] of cuts.entries()) {
        reboot(images);
        const [entry] = await host.history();
        stood.push(entry !== undefined);
        if (entry) expect(contents(root), `cut ${cut}`).toEqual(AFTER);
        if (entry) await host.undo(entry.changeId);
        expect(contents(root), `cut ${cut}`).toEqual(before);
        expect(
          Object.keys(contents(stateDir)).filter((path) => /^(kept|pending)\/./.test(path)),
          `cut ${cut}`,
        ).toEqual([]);
      }
      expect([cuts.length > 15, stood.at(-1)]).toEqual([true, last]);
    }
    return { root, stateDir, run, cutsDuring, reboot, check };
  }

  test("a commit is all or nothing, and all once it has said ok", async () => {
    const { run, cutsDuring, check } = machine();
    await check(await cutsDuring(run), true);
  });

  test("and so is an undo", async () => {
    const { stateDir, run, cutsDuring, check } = machine();
    const earlier = newHost({ stateDir });
    const { changeId } = await run(earlier);
    await earlier.close();
    await check(await cutsDuring((host) => host.undo(changeId)), false);
  });

  test("a recovery that is cut short is finished by the next", async () => {
    const { stateDir, run, cutsDuring, reboot, check } = machine();
    // The last cut at which the commit had not ended leaves the most to take back.
    for (const images of (await cutsDuring(run)).reverse()) {
      reboot(images);
      if (fs.readdirSync(join(stateDir, "pending")).length > 0) break;
    }
    await check(await cutsDuring((host) => host.history()), false);
  });
});
