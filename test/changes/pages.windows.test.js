import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { newHost, succeeded, writable } from "../support/host.js";
import { cli } from "../support/processes.js";
import { scratch } from "../support/scratch.js";
import { allRecords } from "../support/state.js";

describe.each([
  ["history", "changeId", "changes.json", false],
  ["plans", "planId", "body.json", true],
])("%s", (kind, key, largeFile, hold) => {
  /** Seven entries, newest first, of the tenants a, b, a, b and so on. */
  async function filled() {
    const [stateDir, root, ids] = [scratch(), scratch(), []];
    const host = newHost({ stateDir });
    for (let i = 0; i < 7; i++) {
      const options = { ...writable(root), tenant: "ab"[i % 2], hold };
      ids.unshift(succeeded(await host.run(`fs.Dir(".").makeDir("d${i}")`, options))[key]);
    }
    const list = async (options) =>
      (await host[kind]({ allTenants: !options?.tenant, ...options })).map((entry) => entry[key]);
    return { host, stateDir, ids, list };
  }

  test("comes in pages, of all tenants or of one", async () => {
    const { host, ids, list } = await filled();
    expect([await list(), await list({ limit: 0 }), await list({ limit: 3 })]).toEqual([ids, [], ids.slice(0, 3)]);
    expect(await list({ limit: 3, before: ids[2] })).toEqual(ids.slice(3, 6));
    expect(await list({ limit: 2, before: ids[0], tenant: "a" })).toEqual([ids[2], ids[4]]);
    await host[hold ? "discard" : "undo"](ids[5], { allTenants: true });
    expect(await list({ before: ids[5] })).toEqual([ids[6]]);
    for (const options of [{ limit: -1 }, { limit: "3" }, { before: "yesterday" }, { after: ids[0] }])
      await expect(list(options)).rejects.toMatchObject({ code: "INVALID_POLICY" });
  });

  test("reads only the entries of its page, and so does the command", async () => {
    const { stateDir, ids, list } = await filled();
    // Reading a pipe would never end.
    for (const id of [...ids.slice(0, 2), ...ids.slice(4)]) {
      const folder = allRecords(stateDir, kind).find((path) => path.endsWith(id));
      fs.rmSync(join(folder, largeFile));
      execFileSync("mkfifo", [join(folder, largeFile)]);
    }
    expect(await list({ limit: 2, before: ids[1] })).toEqual(ids.slice(2, 4));
    const { stdout } = await cli([kind, "--limit", "2", "--before", ids[1], "--all-tenants", "--state-dir", stateDir]);
    expect(stdout.match(/^\S+/gm)).toEqual(ids.slice(2, 4));
    if (!hold)
      expect((await cli(["undo", ids[3], "--all-tenants", "--state-dir", stateDir])).stderr).toContain(
        "1 new directory",
      );
  });
});
