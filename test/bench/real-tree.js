/** Against native tools, which have all the cores, on a tree that people made. */
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { fileURLToPath } from "node:url";
import fastGlob from "fast-glob";
import { mounted, withHost } from "./fixtures.js";
import { compare, comparisons, inTurns, median, valueOf } from "./measure.js";

export const NODE_MODULES = fileURLToPath(new URL("../../node_modules", import.meta.url));
/** They are of the usual kinds, and must be asked about every name. The work is the same only if they hide nothing. */
const DENY = [".env.secret", "*.keychain", "**/my-secrets/**", "private/*.{key,pem}", "id_ed25519*"];

const lineCount = (text) => text.split("\n").length - 1;
const sum = (lines) => lines.split("\n").reduce((total, line) => total + Number(line), 0);

/** A contender, or `undefined` if the tool is not installed. */
function tool(cwd, names, args, answer) {
  const name = names.find((each) => !spawnSync(each, ["--version"]).error);
  return name && (() => answer(spawnSync(name, args, { cwd, encoding: "latin1", maxBuffer: 2 ** 30 }).stdout));
}

const findIn = (cwd, extension) => fastGlob.sync(`**/*.${extension}`, { cwd, dot: true, followSymbolicLinks: false });
export const commonestExtension = (cwd) => (findIn(cwd, "py").length > findIn(cwd, "js").length ? "py" : "js");
export const ripgrepIn = (cwd, extension, ...args) =>
  tool(cwd, ["rg"], ["-uuu", "--no-filename", "--count", "--glob", `*.${extension}`, ...args, "."], sum);
export const search = (extension, pattern) =>
  `files.filterExtension("${extension}").t(undefined, false).grep(${pattern}).len()`;

export default function realTree(folder = NODE_MODULES) {
  const cwd = fs.realpathSync(folder);
  const extension = commonestExtension(cwd);
  const count = `files.filterExtension("${extension}").len()`;
  const ripgrep = (...args) => ripgrepIn(cwd, extension, ...args);
  const regex = extension === "py" ? String.raw`def\s+\w+_cache` : String.raw`function\s+\w+cache`;

  return withHost({}, async (host) => {
    const ours = (chain, deny) => {
      const options = mounted(cwd);
      options.policy.mounts[0].deny = deny;
      return () => valueOf(host.run(`fs.Dir(".").${chain}`, options));
    };
    async function against(work, chain, name, theirs, target, options) {
      const times = await inTurns({ ours: chain, theirs }, options);
      compare(work, times.ours, name, times.theirs, target);
    }
    /** Where the two count different things, both answers are shown. */
    async function roughly(work, chain, name, theirs, target) {
      const answers = theirs ? ` (${await chain()}; ${theirs()})` : "";
      await against(work + answers, chain, name, theirs, target, { mustAgree: false, rounds: 5 });
    }

    comparisons(`A real tree: ${await ours("files.len()")()} files, ${await ours(count)()} of them .${extension}`);
    const fd = tool(cwd, ["fdfind", "fd"], ["--unrestricted", "--type", "file", "--extension", extension], lineCount);
    await against("Count files by extension", ours(count), "fd", fd, 1, { rounds: 15 });
    await against("The same with five deny rules", ours(count, DENY), "no rules", ours(count), 1.25, { rounds: 15 });

    const pattern = `**/*.${extension}`;
    const times = await inTurns({
      ours: ours(`glob("${pattern}").len()`),
      sync: () => findIn(cwd, extension).length,
      async: async () => (await fastGlob(pattern, { cwd, dot: true, followSymbolicLinks: false })).length,
    });
    const faster = median(times.sync) < median(times.async) ? "sync" : "async";
    compare(`\`Dir.glob("${pattern}")\``, times.ours, `fast-glob (${faster})`, times[faster], 1);

    // du adds the sizes of directories and links.
    const du = tool(cwd, ["du"], ["--summarize", "--bytes", "--count-links"], parseInt);
    await roughly("Sum sizes", ours("files.mapByteCount().sum()"), "du", du, 1.2);
    // ripgrep also searches the files that do not decode.
    await roughly("`grep(/TODO/)`", ours(search(extension, "/TODO/")), "ripgrep", ripgrep("TODO"), 1.5);
    await roughly(
      `\`grep(/${regex}/i)\``,
      ours(search(extension, `/${regex}/i`)),
      "ripgrep",
      ripgrep("-i", regex),
      1.2,
    );
    const jdupes = tool(
      cwd,
      ["jdupes"],
      ["--recurse", "--quiet", "--zero-match", "."],
      (text) => text.split("\n\n").filter(Boolean).length,
    );
    await roughly("`duplicates()`", ours("files.duplicates().len()"), "jdupes", jdupes, 1);
  });
}
