import fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { createHost } from "../../dist/index.js";
import { memoryOf, runners, sleep } from "./measure.js";

export const CLI = fileURLToPath(new URL("../../dist/cli.cjs", import.meta.url));

const base = fs.mkdtempSync(join(tmpdir(), "fluentbox-bench-"));
process.on("exit", () => fs.rmSync(base, { recursive: true, force: true })).on("SIGINT", () => process.exit(1));

export const scratch = () => fs.mkdtempSync(join(base, "s"));

export const mounted = (source, access = "read", limits = {}) => ({
  policy: { mounts: [{ path: "/m", source, access }], limits: { timeoutMs: 600_000, ...limits } },
});

const EXTENSIONS = ["txt", "js", "md", "json"];
const TEXT = Array.from(
  { length: 200 },
  (_, i) => `${i % 41 === 7 ? "needle" : "line"} ${i} ${"of some plain words ".repeat(1 + (i % 3))}\n`,
);

/** Twenty files in each directory, ten directories in each above them. A quarter are `.txt`; each has 1 to 100 lines. */
export function generateTree(count) {
  const root = scratch();
  for (let i = 0, seed = 1; i < count; i++) {
    const directory = join(root, ...String(Math.floor(i / 20)).padStart(String(count / 20 - 1).length, "0"));
    if (i % 20 === 0) fs.mkdirSync(directory, { recursive: true });
    seed = (seed * 48271) % 2147483647;
    fs.writeFileSync(join(directory, `file-${i}.${EXTENSIONS[i % 4]}`), TEXT.slice(0, 1 + (seed % 100)).join(""));
  }
  return root;
}

let shared;
export const tree = () => (shared ??= generateTree(100_000));

export async function withHost(options, work) {
  const host = createHost({ runners: 1, stateDir: scratch(), ...options });
  try {
    return await work(host);
  } finally {
    await host.close();
  }
}

/** Does `work` on a new runner. It gives its answer, its time, and how far the runner's peak memory rose above idle. */
export function onNewRunner(work) {
  return withHost({}, async (host) => {
    await host.run("1");
    await sleep(500);
    const [pid] = runners();
    fs.writeFileSync(`/proc/${pid}/clear_refs`, "5");
    const [idle, started] = [memoryOf(pid, "VmRSS"), performance.now()];
    const answer = await work(host);
    return { answer, ms: performance.now() - started, addedMiB: memoryOf(pid, "VmHWM") - idle };
  });
}
