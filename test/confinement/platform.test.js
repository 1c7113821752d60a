import { expect, onTestFinished, test } from "vitest";
import { failed, host, mounted, newHost, succeeded, valueOf, writable } from "../support/host.js";
import { runnerWith } from "../support/processes.js";
import { contents, scratch } from "../support/scratch.js";

const REFUSAL = { code: "INVALID_POLICY", message: expect.stringMatching(/cannot keep a script inside a directory/) };

function pretend(value) {
  const { platform } = process;
  Object.defineProperty(process, "platform", { value });
  onTestFinished(() => Object.defineProperty(process, "platform", { value: platform }));
}

test.each(["win32", "cygwin"])("on %s, mounts and plugins' folders are refused, and scripts compute", async (name) => {
  const root = scratch({ "plugin.json": '{ "name": "p", "version": "1.0.0", "main": "i.js" }', "i.js": "" });
  await host.run("1");
  pretend(name);
  await expect(host.run("1", mounted(root))).rejects.toMatchObject(REFUSAL);
  await expect(host.openContext(mounted(root))).rejects.toMatchObject(REFUSAL);
  await expect(host.loadPlugin(root)).rejects.toMatchObject(REFUSAL);
  expect(await valueOf("6 * 7")).toBe(42);
});

test("a runner on such a platform refuses a mount by itself, and a plan that was held elsewhere", async () => {
  const [root, stateDir] = [scratch({ a: "A" }), scratch()];
  const { planId } = succeeded(
    await newHost({ stateDir }).run(`fs.File("a").delete()`, { ...writable(root), hold: true }),
  );
  const runnerPath = runnerWith(`Object.defineProperty(process, "platform", { value: "win32" });`);
  const elsewhere = newHost({ stateDir, runnerPath });
  expect(failed(await elsewhere.run(`fs.File("a").t().content`, mounted(root)))).toMatchObject(REFUSAL);
  await expect(elsewhere.apply(planId)).rejects.toMatchObject(REFUSAL);
  expect(contents(root)).toEqual({ a: "A" });
});
