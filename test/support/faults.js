import fs from "node:fs";
import { join } from "node:path";
import { runnerWith, wrappingLibc } from "./processes.js";
import { scratch } from "./scratch.js";
import { UNDER_WINE } from "./unix.js";

/** `arm(n, how)` makes the nth such call from then on fail, or kill the runner. `fired()` tells whether one did. */
export function faultyRunner() {
  const control = join(scratch(), "fault");
  const runnerPath = runnerWith(`
    import fs from "node:fs";
    const real = { ...fs };
    let depth = 0;
    function faulty(call, fail) {
      depth++;
      try {
        const [left, how] = depth === 1 && real.existsSync(${JSON.stringify(control)}) ? real.readFileSync(${JSON.stringify(control)}, "utf8").split(" ") : [];
        if (left > 0) real.writeFileSync(${JSON.stringify(control)}, left - 1 + " " + how);
        if (left === "1" && how === "kill") process.kill(process.pid, "SIGKILL");
        return left === "1" ? fail() : call();
      } finally {
        depth--;
      }
    }
    for (const name of ["link", "unlink", "rename", "mkdir", "rmdir", "symlink", "write", "writeFile", "fsync", "fchmod"]) {
      fs[name + "Sync"] = (...args) => {
        const call = () => real[name + "Sync"](...args);
        const isPipeToApp = typeof args[0] === "number" && args[0] <= 4;
        return isPipeToApp ? call() : faulty(call, () => { throw Object.assign(new Error("injected"), { code: "ENOSPC", errno: -28 }) });
      };
    }
    ${wrappingLibc(`(name, call, fail) => {
      if (/^(link|unlink|rename|mkdir|symlink)at/.test(name)) return (...args) => faulty(() => call(...args), () => fail(28));
      if (!/^Nt(CreateFile|SetInformationFile|WriteFile|FlushBuffersFile|SetSecurityObject)$/.test(name)) return call;
      // On Windows the failure is STATUS_DISK_FULL. An open counts only if it makes something.
      return (...args) => name === "NtCreateFile" && args[7] === 1 ? call(...args) : faulty(() => call(...args), () => 0xc000007f);
    }`)}`);
  return {
    runnerPath,
    arm: (nth, how) => fs.writeFileSync(control, `${nth} ${how}`),
    fired() {
      const [left] = fs.readFileSync(control, "utf8").split(" ");
      fs.rmSync(control);
      return left === "0";
    },
  };
}

export const leftovers = (stateDir) =>
  ["pending", "kept"].flatMap((shelf) =>
    fs.existsSync(join(stateDir, shelf)) ? fs.readdirSync(join(stateDir, shelf)) : [],
  );

/** A sweep tries every call. Under Wine, where a new runner takes half a second, it kills at every third unless asked for all. */
export const strideFor = (how) => (UNDER_WINE && how === "kill" && !process.env.EVERY_CALL ? 3 : 1);
