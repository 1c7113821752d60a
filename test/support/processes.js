import { execFileSync, spawn } from "node:child_process";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, onTestFinished } from "vitest";
import { PROJECT, scratch } from "./scratch.js";
import { ON_WINDOWS } from "./unix.js";
import { windowsProcesses } from "./win32.js";

export const CLI = join(PROJECT, "dist/cli.cjs");
export const LIBRARY = pathToFileURL(join(PROJECT, "dist/index.js")).href;

const RUNNER = "fluentbox-runner.cjs";

const started = new Set();
afterAll(() => started.forEach((child) => child.kill("SIGKILL")));

const stateHome = scratch();

/** How a process that was killed has ended. Windows has no signals. */
export const KILLED = ON_WINDOWS ? { status: 1 } : { signal: "SIGKILL" };

/** Starts a program. `stdout` and `stderr` fill as it runs, and `ended` resolves to it with its `status`. */
export function start(command, args, { input, env, ...options } = {}) {
  const child = spawn(command, args, { env: { ...process.env, XDG_STATE_HOME: stateHome, ...env }, ...options });
  const run = { child, stdout: "", stderr: "" };
  started.add(child);
  for (const name of ["stdout", "stderr"]) child[name].setEncoding("utf8").on("data", (text) => (run[name] += text));
  child.stdin.on("error", () => {});
  if (input !== undefined) child.stdin.end(input);
  run.ended = new Promise((resolve) =>
    child.on("close", (status) => (started.delete(child), resolve(Object.assign(run, { status })))),
  );
  return run;
}

export const startNode = (args, options) => start(process.execPath, args, options);
export const cli = (args, options) => startNode([CLI, ...args], { input: "", ...options }).ended;

function processes() {
  if (ON_WINDOWS) return windowsProcesses();
  const lines = execFileSync("ps", ["-A", "-o", "pid=,ppid=,stat=,args="], { encoding: "utf8" }).trim().split("\n");
  return lines
    .map((line) => /^ *(\d+) +(\d+) +(\S+) +(.*)/.exec(line))
    .filter((match) => match && !match[3].startsWith("Z"))
    .map(([, pid, parent, , args]) => ({ pid: Number(pid), parent: Number(parent), args }));
}

/** Windows does not list a process's arguments, so there each runner of `runnerWith` leaves a file that is named for it. */
const runs = ({ pid, args }, path) =>
  ON_WINDOWS ? args === "node.exe" && (path === RUNNER || existsSync(`${path}.${pid}`)) : args.endsWith(path);

/** The runners that a process has started, whose program is at `path`. */
export const runnersOf = (parent, path = RUNNER) =>
  processes()
    .filter((each) => each.parent === parent && runs(each, path))
    .map(({ pid }) => pid);

export const isRunning = (pid) => processes().some((each) => each.pid === pid);

function isStopped(pid) {
  const state = (thread) => /^State:\s*(\S)/m.exec(readFileSync(`/proc/${pid}/task/${thread}/status`, "latin1"))[1];
  try {
    return readdirSync(`/proc/${pid}/task`).every((thread) => state(thread) === "T");
  } catch (error) {
    // A thread may end before the signal reaches it.
    if (isRunning(pid)) return false;
    throw error;
  }
}

/** Stops a runner while `look` reads about it in /proc. Even an idle runner's memory, threads and descriptors come and go. */
export function whileStopped(pid, look) {
  process.kill(pid, "SIGSTOP");
  try {
    for (const giveUpAt = Date.now() + 30_000; !isStopped(pid);)
      if (Date.now() > giveUpAt) throw new Error(`Process ${pid} did not stop.`);
    return look(pid);
  } finally {
    process.kill(pid, "SIGCONT");
  }
}

/** The texts of this process's warnings, from now until the test ends. */
export function hearWarnings() {
  const heard = [];
  const listener = ({ message }) => heard.push(message);
  process.on("warning", listener);
  onTestFinished(() => process.off("warning", listener));
  return heard;
}

/** Some test files are run a second time with this set, on runners for which koffi does not load. */
export const IS_PORTABLE = process.env.FLUENTBOX_TEST_SYSTEM === "portable";

const KOFFI = `(await import("node:module")).createRequire(${JSON.stringify(PROJECT)})("koffi")`;
export const WITHOUT_KOFFI = `${KOFFI}.load = () => { throw new Error("It does not load."); };`;

/** A prelude that puts `wrap(name, call, fail)` in the place of each foreign function. `fail(errno)` gives a failure. */
export const wrappingLibc = (wrap) => `{
  const koffi = ${KOFFI}, { load } = koffi, fail = (errno) => (koffi.errno(errno), -1);
  koffi.load = (path) => {
    const library = load(path);
    return { func: (prototype) => (${wrap})(/(\\w+)\\(/.exec(prototype)[1], library.func(prototype), fail) };
  };
}`;

/** A prelude for a runner whose kernel has neither seccomp nor Landlock. Such a runner can start a program. */
export const WITHOUT_WALLS = `{
  const koffi = ${KOFFI}, { load } = koffi, missing = () => (koffi.errno(38), -1);
  koffi.load = (path) => ({ func: (prototype) => (/ syscall\\(/.test(prototype) ? missing : load(path).func(prototype)) });
}`;

/** A prelude that gives it `libc`, for calls of its own. */
export const WITH_LIBC = `const koffi = ${KOFFI}, libc = koffi.load(null);`;

/** A `runnerPath` for the real runner, with some code run before it. */
export function runnerWith(prelude = "") {
  const path = join(scratch(), "runner.mjs");
  const mark = `(await import("node:fs")).writeFileSync(${JSON.stringify(path)} + "." + process.pid, "");`;
  writeFileSync(
    path,
    `${IS_PORTABLE ? WITHOUT_KOFFI : ""}${ON_WINDOWS ? mark : ""}\n${prelude}\nawait import(${JSON.stringify(pathToFileURL(join(PROJECT, "dist/fluentbox-runner.cjs")).href)});\n`,
  );
  return path;
}
