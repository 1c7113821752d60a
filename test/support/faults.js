import fs from "node:fs";
import { join } from "node:path";
import { runnerWith, wrappingLibc } from "./processes.js";
import { scratch } from "./scratch.js";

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
        const isPipeToApp = typeof args[0] === "number" && real.fstatSync(args[0]).isSocket();
        return isPipeToApp ? call() : faulty(call, () => { throw Object.assign(new Error("injected"), { code: "ENOSPC", errno: -28 }) });
      };
    }
    ${wrappingLibc(`(name, call, fail) => /^(link|unlink|rename|mkdir|symlink)at/.test(name) ? (...args) => faulty(() => call(...args), () => fail(28)) : call`)}`);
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
