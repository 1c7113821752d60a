/** A commit with files, storage, a receipt and calls is whole or absent, and its answer true, at whatever step its runner dies or its disk fails. */
import { expect, test } from "vitest";
import { faultyRunner } from "../support/faults.js";
import { newHost, succeeded, writable } from "../support/host.js";
import { contents, scratch } from "../support/scratch.js";

const PARTS = {
  "files and all else": `fs.File("log").t().append("x"); storage.set("n", 1); host.tell()`,
  "storage and calls": `storage.set("n", 1); host.tell()`,
};

test.each(Object.keys(PARTS).flatMap((parts) => ["kill", "fail"].map((how) => [parts, how])))(
  "%s: %s",
  async (parts, how) => {
    const [stateDir, { runnerPath, arm, fired }] = [scratch(), faultyRunner()];
    const [faulty, sound] = [newHost({ stateDir, runnerPath }), newHost({ stateDir })];
    const outcomes = new Set();
    for (let nth = 1, hasFired = true; hasFired; nth++) {
      const [root, tenant, heard] = [scratch({ log: "" }), `t${nth}`, []];
      const functions = { tell: { afterCommit: true, handler: () => heard.push(1) } };
      const options = { ...writable(root), tenant, functions, storage: "s", idempotencyKey: nth % 2 ? "k" : undefined };
      arm(nth, how);
      const { ok } = await faulty.run(PARTS[parts], options);
      hasFired = fired();
      await sound.deliver({ functions, tenant });
      const stored = succeeded(await sound.run(`storage.keys()`, { ...writable(root), tenant, storage: "s" })).value;
      const hasFiles = ok && parts.startsWith("files");
      expect([nth, stored, heard, contents(root), (await sound.history({ tenant })).length]).toEqual([
        nth,
        ok ? ["n"] : [],
        ok ? [1] : [],
        { log: hasFiles ? "x" : "" },
        Number(hasFiles),
      ]);
      if (options.idempotencyKey) expect(succeeded(await sound.run(PARTS[parts], options)).replayed === true).toBe(ok);
      outcomes.add(ok);
    }
    expect(outcomes).toContain(true);
  },
);
