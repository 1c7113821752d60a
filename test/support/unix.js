/** Which system the tests are on; and under Wine, the way to the file calls of the Unix beneath. It imports nothing of Vitest, so a runner's prelude can use it. */
import fs from "node:fs";

export const ON_WINDOWS = process.platform === "win32";

/** A runner has no environment, so its prelude passes the mailbox in. */
export const MAILBOX = process.env.FLUENTBOX_TEST_MAILBOX;
export const UNDER_WINE = MAILBOX !== undefined;

const { existsSync, readFileSync, renameSync, unlinkSync, writeFileSync } = fs;
const sleeper = new Int32Array(new SharedArrayBuffer(4));
let serial = 0;

/** Has `test/windows/wine.js` call a function of `node:fs`, and waits for its answer. */
export function askUnix(mailbox, ...call) {
  const path = `${mailbox}/${process.pid}-${++serial}-${Date.now()}`;
  writeFileSync(path, JSON.stringify(call));
  renameSync(path, `${path}.call`);
  while (!existsSync(`${path}.call.answer`)) Atomics.wait(sleeper, 0, 0, 1);
  const { value, code } = JSON.parse(readFileSync(`${path}.call.answer`));
  for (const ending of ["call", "call.answer"]) unlinkSync(`${path}.${ending}`);
  if (code) throw Object.assign(new Error(code), { code });
  return value;
}

/** The calls that act on a link itself. Wine's would act on its target. */
export const links = Object.fromEntries(
  ["symlinkSync", "readlinkSync", "renameSync", "rmSync"].map((name) => [
    name,
    (...args) => (UNDER_WINE ? askUnix(MAILBOX, name, ...args) : fs[name](...args)),
  ]),
);
