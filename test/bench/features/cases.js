/** What the cases share. */
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import { mounted, scratch } from "../fixtures.js";
import { valueOf } from "../measure.js";

const LIMITS = { memoryBytes: 2 ** 30, engineMemoryBytes: 2 ** 30, outputBytes: 2 ** 28 };

export const script =
  (host, source, root = scratch(), options) =>
  () =>
    valueOf(host.run(source, { ...mounted(root, "write", LIMITS), ...options }));

export const shell = (command, cwd) => () =>
  execFileSync("sh", ["-ec", command], { cwd, encoding: "utf8", maxBuffer: 2 ** 30 });

export function folderWith(files) {
  const root = scratch();
  for (const [name, text] of Object.entries(files)) fs.writeFileSync(join(root, name), text);
  return root;
}

export const listOf = (length, make) => Array.from({ length }, (_, index) => make(index));

const AsyncFunction = (async () => {}).constructor;

/** The same text in a script and in Node. It has `n`, and returns its answer. */
export const inBoth = (count, body) => (scale, host) => {
  const source = `const n = ${count * scale}; ${body}`;
  return { ours: script(host, source), theirs: new AsyncFunction(source) };
};
