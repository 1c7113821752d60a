/** The library and the command on a newer Node, which loads its libraries from outside the system's folders. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { SAMPLES } from "../support/archives.js";
import { newHost } from "../support/host.js";
import { CLI, LIBRARY, start } from "../support/processes.js";
import { contents, scratch } from "../support/scratch.js";

const prefix = join(scratch(), "node");
const node = (...args) => start(join(prefix, "bin/node"), args, { input: "" }).ended;

beforeAll(
  () => void execFileSync("micromamba", ["create", "-y", "-q", "-p", prefix, "-c", "conda-forge", "nodejs=24"]),
);

test("a host with roots reads a PDF, commits and undoes, behind the same walls", async () => {
  const root = scratch({ "a.pdf": SAMPLES["invoice.pdf"] });
  const script = `fs.File("a.pdf").rename("b.pdf").extractText().length > 0 && (1234.5).toLocaleString("de")`;
  const app = `const { createHost } = await import(${JSON.stringify(LIBRARY)});
    const [source, stateDir, script] = process.argv.slice(1);
    const host = createHost({ roots: [source], stateDir });
    const result = await host.run(script, { policy: { mounts: [{ path: "/m", source, access: "write" }], cwd: "/m" } });
    if (result.ok) await host.undo(result.changeId);
    console.log(JSON.stringify([parseInt(process.versions.node), result.value ?? result.error, host.stats().isolation]));
    await host.close();`;
  const { stdout } = await node("--input-type=module", "-e", app, root, scratch(), script);
  const here = newHost({ roots: [] });
  await here.run("1");
  expect(JSON.parse(stdout)).toEqual([24, "1.234,5", here.stats().isolation]);
  expect(Object.keys(contents(root))).toEqual(["a.pdf"]);
});

test("the command changes a file", async () => {
  const root = scratch({ a: "A" });
  const script = join(scratch({ "rule.js": `fs.File("a").t().append("+"); 1` }), "rule.js");
  const { status } = await node(CLI, "run", script, "--write", root, "--state-dir", scratch());
  expect([status, contents(root)]).toEqual([0, { a: "A+" }]);
});
