/** Disks that show other folders: overlayfs, as in a container, and bindfs and mergerfs. */
import { describe, expect, test } from "vitest";
import { faultyRunner, leftovers } from "../support/faults.js";
import { failed, host, newHost, succeeded } from "../support/host.js";
import { checkModel } from "../support/model.js";
import { runnerWith, wrappingLibc } from "../support/processes.js";
import { age, contents, link, scratch, snapshot } from "../support/scratch.js";
import { disk, LAYERED_KINDS, mounting } from "./disks.js";

const TREE = { log: "1", "p/q/a": "A", "p/q/s/b": "B", "p/q/l": link("a") };
const filesIn = (root) => Object.fromEntries(Object.entries(contents(root)).filter(([path]) => !path.endsWith("/")));
const MOVE = `fs.Dir("p/q").moveTo("new/").file("a").t().append("!"); fs.Dir("p").delete()`;
const MOVED = { log: "1", "new/q/a": "A!", "new/q/s/b": "B", "new/q/l": "-> a" };

describe.each(LAYERED_KINDS)("on %s", (kind) => {
  function fromBeneath(on, files) {
    const { lower, shown } = on.lowerFolder(files);
    return (age(lower), shown);
  }

  test.each([
    [MOVE, MOVED],
    [`fs.File("log").t().append("2")`, { log: "12" }],
    [`fs.File("log").rename("old").t().append("2")`, { old: "12" }],
  ])("%s is held, applied and undone", async (source, after) => {
    const root = fromBeneath(disk(kind), TREE);
    const before = snapshot(root);
    const { planId } = succeeded(await host.run(source, { ...mounting({ m: root }), hold: true }));
    const { changeId } = await host.apply(planId);
    expect(filesIn(root)).toMatchObject(after);
    await host.undo(changeId);
    expect(snapshot(root)).toEqual(before);
  });

  test("random changes match the model, and are undone", async () => {
    const on = disk(kind);
    await checkModel({ host, makeRoot: (_mount, files) => fromBeneath(on, files), snapshot, numRuns: 25 });
  });

  test.each([
    `fs.Dir("/real").files.moveTo("/view/", { onConflict: "deduplicate" })`,
    `fs.Dir("/view").files.moveTo("/real/", { onConflict: "deduplicate" })`,
    `fs.File("/real/a").copyTo("/view/", { onConflict: "deduplicate" }); fs.File("/real/a").delete()`,
    `for (const [, copy] of fs.FileIterator([fs.File("/view/a"), fs.File("/real/a")]).duplicates()) copy.delete()`,
  ])("a folder and its view keep their only copy: %s", async (source) => {
    const { lower: real, shown: view } = disk(kind).lowerFolder({ a: "only copy" });
    const { error } = await host.run(source, mounting({ real, view }));
    expect([error?.code ?? "CONFLICT", contents(real)]).toEqual(["CONFLICT", { a: "only copy" }]);
  });
});

test(
  "a move that overlayfs refuses is all or nothing, whichever call the runner is killed at",
  { timeout: 600_000 },
  async () => {
    const [on, stateDir, { runnerPath, arm, fired }] = [disk("overlayfs"), scratch(), faultyRunner()];
    const own = newHost({ runnerPath, stateDir });
    for (let nth = 1, wasFired = true; wasFired; nth += 2) {
      const root = on.lowerFolder(TREE).shown;
      const before = contents(root);
      arm(nth, "kill");
      const { ok } = await own.run(MOVE, mounting({ m: root }));
      wasFired = fired();
      expect([ok ? filesIn(root) : contents(root), leftovers(stateDir)], `call ${nth}`).toEqual([
        ok ? MOVED : before,
        [],
      ]);
    }
  },
);

test("through FUSE, a driver that answers EIO for attributes has none; on any other disk that is an error", async () => {
  const write = (root) => {
    const isInRoot = `process.getBuiltinModule("fs").readlinkSync("/proc/self/fd/" + fd).startsWith(${JSON.stringify(root)})`;
    const failing = `(name, call, fail) => name !== "flistxattr" ? call : (fd, ...rest) => ${isInRoot} ? fail(5) : call(fd, ...rest)`;
    const own = newHost({ runnerPath: runnerWith(wrappingLibc(failing)) });
    return own.run(`fs.File("log").t().write("new")`, mounting({ m: root }));
  };
  succeeded(await write(disk("bindfs").folder(TREE)));
  expect(failed(await write(disk().folder(TREE))).message).toContain("EIO");
});
