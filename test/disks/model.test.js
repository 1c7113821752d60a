/** The model of random changes and undo, on each kind of disk. The second of its two mounts is always on ext4. */
import { describe, expect, test } from "vitest";
import { newHost } from "../support/host.js";
import { checkModel } from "../support/model.js";
import { NOBODY, TEAM, unprivilegedHost } from "../support/unprivileged.js";
import { disk, everything, hasOwners, KINDS, sh } from "./disks.js";

function rootOn(on, kind, files, owner) {
  const root = on.folder(files);
  if (hasOwners(kind)) {
    sh(
      `chown -R ${owner}:${TEAM} .; find . -mindepth 1 -exec setfattr -n user.note -v kept {} +; chmod -R o= ./*`,
      root,
    );
    sh("find . -name a -type f -exec chmod 604 {} +; find . -name b -type d -exec chmod g+s {} +", root);
  }
  sh("find . -mindepth 1 -exec touch -d '2020-02-03 04:05:06.123456789' {} +", root);
  return root;
}

describe.each(["root", "another user"])("as %s", (user) => {
  const hostOn = (stateDir) => (user === "root" ? newHost({ stateDir }) : unprivilegedHost(stateDir));
  const owner = user === "root" ? 1000 : NOBODY;
  const cases = KINDS.flatMap((kind) => ["the same", "another"].map((where) => [kind, where]));

  test.each(cases)("on %s, with the state directory on %s device", async (kind, where) => {
    const [first, second] = [disk(kind, "32M", owner), disk()];
    const host = await hostOn((where === "the same" ? first : disk("tmpfs")).folder());
    const makeRoot = (mount, files) =>
      mount === "p" ? rootOn(first, kind, files, owner) : rootOn(second, "ext4", files, owner);
    await checkModel({ host, makeRoot, snapshot: everything, numRuns: 12 });
  });

  test.each(["the same", "another"])("on a full disk, with the state directory on %s device", async (where) => {
    const [full, second] = [disk("tmpfs", "1M"), disk()];
    const host = await hostOn((where === "the same" ? full : second).folder());
    let [runs, failures] = [0, 0];
    async function commit(work) {
      const makeRoom = full.fillUp(4096 * (runs++ % (where === "the same" ? 16 : 4)));
      return work().finally(makeRoom);
    }
    await checkModel({
      host,
      makeRoot: (mount, files) => rootOn(mount === "p" ? full : second, "ext4", files, owner),
      snapshot: everything,
      numRuns: 16,
      commit,
      undo: async (work) => (await work(), host.prune({ maxAgeMs: 0 })),
      mayFail: ({ error }) => error?.code === "IO_ERROR" && /ENOSPC/.test(error.message) && ++failures,
    });
    expect([failures > 0, failures < runs]).toEqual([true, true]);
  });
});
