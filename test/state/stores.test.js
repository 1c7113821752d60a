/** A store's optional `committed` and `stat`, and the id of each commit. */
import { describe, expect, test } from "vitest";
import { failed, succeeded } from "../support/host.js";
import { inDocs, service, textsIn } from "../support/instances.js";
import { runnersOf, runnerWith } from "../support/processes.js";

/** A store that remembers its commits. `around(commit)` may do something before or after each. */
function remembering(docs, around = (commit) => commit()) {
  const made = new Map();
  return {
    ...docs,
    made,
    commit: (changes, call) =>
      around(async () => {
        if (made.has(call.commitId)) throw new Error("This id has been used or given up.");
        await docs.commit(changes, call);
        made.set(call.commitId, true);
      }),
    async committed(commitId) {
      if (!made.has(commitId)) made.set(commitId, false);
      return made.get(commitId);
    },
  };
}

const WRITE = `fs.File("a").t().write("new")`;

describe("a store that remembers its commits", () => {
  test("keeps another writer's change, though that is just what a failed commit would have made", async () => {
    const { docs, open } = await service("memory", { a: "old" });
    const store = remembering(docs, () => {
      docs.set("a", "new");
      throw new Error("down");
    });
    const error = failed(await open({ stores: { docs: store }, onError() {} }).run(WRITE, inDocs()));
    expect([error.message, await textsIn(docs)]).toEqual([
      expect.stringContaining("Nothing was changed."),
      { a: "new" },
    ]);
  });

  test.each([1, 2])(
    "has a commit taken back once, though the runner dies after each of the first %i that it makes",
    async (deaths) => {
      const { docs, open } = await service("memory", { a: "old" });
      const runnerPath = runnerWith();
      let commits = 0;
      const store = remembering(docs, async (commit) => {
        await commit();
        // After the rollback, someone else makes the same change.
        if (++commits === 2) docs.set("a", "new");
        if (commits <= deaths) for (const pid of runnersOf(process.pid, runnerPath)) process.kill(pid, "SIGKILL");
      });
      const error = failed(await open({ stores: { docs: store }, runnerPath }).run(WRITE, inDocs()));
      expect([error.code, commits, await textsIn(docs)]).toEqual(["RUNNER_CRASHED", 2, { a: "new" }]);
    },
  );

  test("is given a new id for an undo that is tried again", async () => {
    const { docs, open } = await service("memory", { a: "old" });
    let commits = 0;
    const store = remembering(docs, (commit) => (++commits === 2 ? Promise.reject(new Error("down")) : commit()));
    const host = open({ stores: { docs: store }, onError() {} });
    const { changeId } = succeeded(await host.run(WRITE, inDocs()));
    await expect(host.undo(changeId)).rejects.toThrow("Nothing was undone.");
    await host.undo(changeId);
    expect([[...store.made.values()], await textsIn(docs)]).toEqual([[true, false, true], { a: "old" }]);
  });
});

test("a store with stat is not asked to list a folder that one file is moved into, or out of by the undo", async () => {
  const { docs, open } = await service("memory", { "t/in/a": "A", "t/large/b": "B" });
  const listed = [];
  const store = {
    ...docs,
    list: (directory) => (listed.push(directory), docs.list(directory)),
    async stat(path) {
      const [name, ...above] = path.split("/").reverse();
      return (await docs.list(above.reverse().join("/")))?.find((entry) => entry.name === name);
    },
  };
  const host = open({ stores: { docs: store } });
  const { changeId } = succeeded(await host.run(`fs.File("in/a").moveTo("large/")`, inDocs("t")));
  expect(failed(await host.run(`fs.File("large/a").rename("b")`, inDocs("t"))).code).toBe("CONFLICT");
  await host.undo(changeId);
  expect([listed, await docs.paths()]).toEqual([[], ["t/in/a", "t/large/b"]]);
});
