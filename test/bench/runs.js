import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import variant from "@jitl/quickjs-wasmfile-release-sync";
import { newQuickJSWASMModuleFromVariant } from "quickjs-emscripten-core";
import { CLI, scratch, withHost } from "./fixtures.js";
import {
  compare,
  comparisons,
  heading,
  inTurns,
  median,
  memoryOf,
  round,
  row,
  runners,
  sleep,
  valueOf,
} from "./measure.js";

async function peer(name, use) {
  const library = await import(name).catch(() => undefined);
  return library && use(library);
}

async function freshRuns(host) {
  const times = await inTurns(
    {
      ours: () => valueOf(host.run("1 + 1")),
      run: await peer(
        "run",
        ({ run }) =>
          async () =>
            (await run({ source: "return 1 + 1" })).value,
      ),
      isolate: await peer("isolated-vm", ({ default: { Isolate } }) => () => {
        const isolate = new Isolate({ memoryLimit: 128 });
        const value = isolate.createContextSync().evalSync("1 + 1");
        isolate.dispose();
        return value;
      }),
      wessel: await peer("@sebastianwessel/quickjs", async ({ loadQuickJs }) => {
        const { runSandboxed } = await loadQuickJs(variant);
        return async () => (await runSandboxed(({ evalCode }) => evalCode("export default 1 + 1"))).data;
      }),
    },
    { repeat: 100, rounds: 9 },
  );
  const work = "A run of `1 + 1` from fresh state";
  compare(work, times.ours, "`run`", times.run, 0.1);
  compare(work, times.ours, "a new isolated-vm isolate", times.isolate, 0.33);
  compare(work, times.ours, "@sebastianwessel/quickjs", times.wessel);
}

async function crossings(host) {
  const COUNT = 300_000;
  const context = (await newQuickJSWASMModuleFromVariant(variant)).newContext();
  context.newFunction("empty", () => {}).consume((empty) => context.setProp(context.global, "empty", empty));
  const times = await inTurns({
    ours: () =>
      valueOf(host.run(`{ const list = flist(); for (let i = 0; i < ${COUNT}; i++) list.append(i); list.length() }`)),
    empty: () =>
      context
        .unwrapResult(context.evalCode(`{ let i = 0; for (; i < ${COUNT}; i++) empty(); i }`))
        .consume(context.getNumber.bind(context)),
  });
  const each = (total) => total.map((ms) => ms / COUNT);
  compare(
    "`list.append(i)` across the bridge",
    each(times.ours),
    "an empty `newFunction` call",
    each(times.empty),
    0.5,
    "µs",
  );
}

/** With no environment: a variable such as NODE_EXTRA_CA_CERTS slows every start of Node, and would flatter the ratio. */
async function command() {
  const node =
    (...args) =>
    () =>
      execFileSync(process.execPath, args, { encoding: "utf8", env: {} });
  const times = await inTurns({ ours: node(CLI, "eval", "1 + 1"), node: node("-p", "1 + 1") }, { rounds: 15 });
  compare('`fluentbox eval "1 + 1"`', times.ours, '`node -p "1 + 1"`', times.node, 6);
}

function plugin(bytes) {
  const directory = scratch();
  let source = "export const call = () => 1 + 1;\n";
  for (let i = 0; source.length < bytes; i++)
    source += `export function helper${i}(a: number, b: string): string { return b.repeat(a) + "${i}"; }\n`;
  fs.writeFileSync(join(directory, "index.ts"), source);
  fs.writeFileSync(
    join(directory, "plugin.json"),
    JSON.stringify({ name: "large", version: "1.0.0", main: "index.ts" }),
  );
  return directory;
}

async function plugins(host) {
  const directory = plugin(200_000);
  const loaded = [];
  while (loaded.length < 200) loaded.push(await host.loadPlugin(directory));
  let next = 0;
  const times = await inTurns(
    {
      one: () => valueOf(loaded[0].call("call")),
      many: () => valueOf(loaded[next++ % 200].call("call")),
      empty: () => valueOf(host.run("1 + 1")),
    },
    { repeat: 200 },
  );
  compare("A call of a 200 KB plugin", times.one, "an empty run", times.empty, 2);
  compare("The same, 200 such plugins in turn on one runner", times.many, "an empty run", times.empty);
}

export default async function runs() {
  comparisons("Runs and calls");
  for (const section of [freshRuns, crossings, command, plugins]) await withHost({}, section);

  heading("Throughput", "Runners", "Runs a second", "Memory of an idle runner");
  for (const count of [1, 2]) {
    await withHost({ runners: count }, async (host) => {
      const { batch } = await inTurns(
        { batch: () => Promise.all(Array.from({ length: 1000 }, () => valueOf(host.run("1 + 1")))) },
        { rounds: 5 },
      );
      await sleep(500);
      row(count, round(1e6 / median(batch)), `${round(memoryOf(runners()[0], "VmRSS"))} MiB`);
    });
  }
}
