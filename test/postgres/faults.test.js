/** Instances that share only the database, with a fault at every step of a run. */
import fs from "node:fs";
import { join } from "node:path";
import { postgresStore } from "fluentbox/postgres";
import { describe, expect, test } from "vitest";
import { newHost, pool, succeeded } from "../support/host.js";
import { textsIn } from "../support/instances.js";
import { atStep, hookedPool } from "../support/pools.js";
import { runnersOf, runnerWith, startNode } from "../support/processes.js";
import { contents, scratch, until } from "../support/scratch.js";
import { schemaOf } from "../support/state.js";
import { hostOptionsOf, KEEPING, RULE, runOptionsOf } from "./service.js";

const url = process.env.FLUENTBOX_TEST_POSTGRES;
const FILES = { "in/a": "A", log: "" };

function setUp(keeping) {
  const schema = schemaOf(scratch());
  const docs = postgresStore({ pool, schema });
  const isDisk = keeping === "a disk";
  // A disk's journals stay with its machine.
  const machine = scratch();
  const base = { url, schema, keeping };
  const open = (own = pool, options) =>
    newHost({ ...hostOptionsOf({ ...base, stateDir: isDisk ? machine : scratch() }, own), ...options });
  const others = [open(), open()];

  async function newCase(step) {
    const tenant = `t${step}`;
    const setting = {
      ...base,
      step,
      tenant,
      stateDir: isDisk ? machine : scratch(),
      root: isDisk ? scratch(FILES) : undefined,
      calls: join(scratch({ calls: "" }), "calls"),
    };
    if (!isDisk) for (const [path, text] of Object.entries(FILES)) await docs.set(`${tenant}/${path}`, text);
    return setting;
  }

  async function filesOf({ root, tenant }) {
    const all = root ? contents(root) : await textsIn(docs);
    const own = Object.entries(all).filter(([path]) => !path.endsWith("/") && (root || path.startsWith(`${tenant}/`)));
    return Object.fromEntries(own.map(([path, text]) => [path.replace(`${tenant}/`, ""), text]));
  }

  /** Both other instances run the rule. It gives whether one of them had to handle the file. */
  async function takeOver(setting) {
    const results = await Promise.all(others.map((host) => host.run(RULE, runOptionsOf(setting))));
    return results.flatMap((result) => succeeded(result).value).length > 0;
  }

  async function expectHandledOnce(setting) {
    const { tenant, functions } = runOptionsOf(setting);
    await others[0].deliver({ functions, tenant });
    const count = succeeded(await others[1].run(`storage.get("count")`, runOptionsOf(setting))).value;
    const changes = (await others[1].history({ tenant })).length;
    expect({
      step: setting.step,
      count,
      changes,
      files: await filesOf(setting),
      calls: fs.readFileSync(setting.calls, "utf8"),
    }).toEqual({
      step: setting.step,
      count: 1,
      changes: 1,
      files: { "done/a": "A", log: "a" },
      calls: expect.stringMatching(/^a+$/),
    });
  }

  return { open, newCase, takeOver, expectHandledOnce };
}

const startInstance = (setting) => startNode([join(import.meta.dirname, "service.js"), JSON.stringify(setting)]);

describe.each(Object.keys(KEEPING))("with files in %s", (keeping) => {
  test.each(["its connection is cut", "its runner is killed"])(
    "a run's answer is true, at whatever step %s",
    async (fault) => {
      const { open, newCase, takeOver, expectHandledOnce } = setUp(keeping);
      const runnerPath = runnerWith();
      const kill = () => runnersOf(process.pid, runnerPath).forEach((pid) => process.kill(pid, "SIGKILL"));
      const { arm, fired, around } = atStep(
        fault.endsWith("cut") ? (client) => client.connection.stream.destroy() : kill,
      );
      const host = open(hookedPool(url, around), { runnerPath });
      succeeded(await host.run(`storage.set("warm", 1)`, { storage: "s" }));
      const answers = new Set();
      for (let step = 1, hasFired = true; hasFired; step += 0.5) {
        const setting = await newCase(step);
        arm(step);
        const result = await host.run(RULE, {
          ...runOptionsOf(setting),
          idempotencyKey: step % 2 < 1 ? "k" : undefined,
        });
        hasFired = fired() || step % 2 >= 1;
        if (!result.ok) expect(fs.readFileSync(setting.calls, "utf8")).toBe("");
        expect([step, await takeOver(setting)]).toEqual([step, !result.ok]);
        await expectHandledOnce(setting);
        answers.add(result.ok);
      }
      // A statement whose connection is cut is sent again.
      expect([...answers].sort()).toEqual(fault.endsWith("cut") ? [true] : [false, true]);
    },
  );

  test("each file is handled once, at whatever step an instance is killed", async () => {
    const { newCase, takeOver, expectHandledOnce } = setUp(keeping);
    const takenOver = new Set();
    for (let step = 1.5, hasFired = true; hasFired; step++) {
      const setting = await newCase(step);
      hasFired = (await startInstance({ ...setting, signal: "SIGKILL", key: "k" }).ended).stdout.startsWith("fired");
      takenOver.add(await takeOver(setting));
      await expectHandledOnce(setting);
    }
    expect([...takenOver].sort()).toEqual([false, true]);
  });
});

// A disk is locked on its own machine for as long as the paused process lives.
test("an instance that is paused past its lease takes back nobody's commit, and answers truly", async () => {
  const cases = [];
  for (const keeping of Object.keys(KEEPING).filter((each) => each !== "a disk")) {
    const service = setUp(keeping);
    for (let step = 4.5; ; step += 2) {
      const setting = await service.newCase(step);
      const instance = startInstance({ ...setting, signal: "SIGSTOP" });
      await until(() => instance.stdout);
      if (!instance.stdout.startsWith("fired")) break;
      cases.push({ ...service, setting, instance });
    }
  }
  const answers = new Set();
  for (const { takeOver, expectHandledOnce, setting, instance } of cases) {
    const wasTakenOver = await takeOver(setting);
    instance.child.kill("SIGCONT");
    const result = JSON.parse((await instance.ended).stdout.replace("fired", ""));
    expect([setting.step, result.ok && result.value.length > 0]).toEqual([setting.step, !wasTakenOver]);
    await expectHandledOnce(setting);
    answers.add(result.ok);
  }
  expect([...answers].sort()).toEqual([false, true]);
});
