import { HostError } from "fluentbox";
import { expect, test } from "vitest";
import { failed, mounted, newHost, succeeded } from "../support/host.js";
import { hearWarnings } from "../support/processes.js";
import { scratch, sleep, until } from "../support/scratch.js";

const throwing = (error) => () => {
  throw error;
};

function listening() {
  const heard = [];
  return [newHost({ onError: (error, context) => heard.push([error, context]) }), heard];
}

test("onError hears what a handler threw, and whose run it was; the script does not", async () => {
  const [[host, heard], error] = [listening(), new Error("db down")];
  let runId;
  const functions = { save: async (_, call) => ((runId = call.runId), Promise.reject(error)) };
  expect(failed(await host.run("await host.save()", { functions, tenant: "acme" })).message).not.toContain("db down");
  expect(heard).toEqual([[error, { tenant: "acme", runId, name: "save" }]]);
  await host.run("await host.save()", { functions });
  expect(new Set(heard.map(([, context]) => context.runId)).size).toBe(2);
});

test("onError hears of callbacks, whatever they throw, and the run goes on", async () => {
  const [[host, heard], unprintable] = [listening(), Object.create(null)];
  const options = { ...mounted(scratch()), onLog: throwing(unprintable), onAudit: () => Promise.reject(null) };
  succeeded(await host.run(`console.log(); fs.Dir(".").files.len()`, options));
  expect(heard.map(([error, { name }]) => [name, error])).toEqual([
    ["onLog", unprintable],
    ["onAudit", null],
  ]);
});

test("a handler that gives up when its run has ended is no error, but one that fails late is", async () => {
  const [host, heard] = listening();
  const functions = {
    obeys: (_, { signal }) => sleep(50).then(() => signal.throwIfAborted()),
    late: () => sleep(200).then(throwing(new Error("late"))),
  };
  succeeded(await host.run("await Promise.race([host.obeys(), host.late(), 1])", { functions }));
  await until(() => heard.length > 0);
  expect(heard.map(([, { name }]) => name)).toEqual(["late"]);
});

test("by default there is one warning for each function of a run, and none for a HostError", async () => {
  const warnings = hearWarnings();
  const functions = {
    a: throwing(new Error("db down")),
    b: throwing(new HostError("no")),
    c: throwing(Object.create(null)),
  };
  succeeded(await newHost().run("for (const name of 'aabc') await host[name]().catch(() => {})", { functions }));
  expect(warnings).toEqual([expect.stringMatching(/^a threw.*"default".*db down/), expect.stringMatching(/^c threw/)]);
});

test("an onError that throws is a warning", async () => {
  const warnings = hearWarnings();
  succeeded(await newHost({ onError: throwing(new Error("again")) }).run("console.log()", { onLog: throwing(1) }));
  await until(() => warnings.length > 0);
  expect(warnings).toEqual([expect.stringMatching(/^onError threw.*again/)]);
});
