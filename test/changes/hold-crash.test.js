import fs from "node:fs";
import { expect, test } from "vitest";
import { newHost, succeeded, writable } from "../support/host.js";
import { runnerWith } from "../support/processes.js";
import { scratch } from "../support/scratch.js";
import { recordsAt } from "../support/state.js";

const dyingAfterRenameInto = (folder) => `
  const fs = (await import("node:fs")).default;
  const { renameSync } = fs;
  fs.renameSync = (from, to) => {
    renameSync(from, to);
    if (String(to).match(/${folder}/)) process.kill(process.pid, "SIGKILL");
  };`;

test.each([
  ["draft.0$", false],
  ["committed$", true],
])("a key holds one plan, though its first runner dies after a rename into %s", async (folder, isHeld) => {
  const stateDir = scratch();
  const options = { ...writable(scratch()), hold: true, idempotencyKey: "once" };
  const source = `void fs.Dir(".").writeFile("a", "A")`;
  const first = await newHost({ stateDir, runnerPath: runnerWith(dyingAfterRenameInto(folder)) }).run(source, options);
  const again = succeeded(await newHost({ stateDir }).run(source, options));
  expect(fs.readdirSync(recordsAt(stateDir, ["plans"]))).toEqual([again.planId]);
  expect([first.ok, again.replayed === true]).toEqual([isHeld, isHeld]);
});
