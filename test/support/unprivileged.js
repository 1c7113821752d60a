import fs from "node:fs";
import { mounted, newHost } from "./host.js";
import { runnersOf, runnerWith } from "./processes.js";
import { scratch } from "./scratch.js";

export const NOBODY = 65534;
/** The one other group that such a runner is in. */
export const TEAM = 2000;

/** A host whose runner obeys file permissions. Root's would not, so it gives up its rights once it has loaded. */
export async function unprivilegedHost(stateDir = scratch(), warmUp = `fs.Dir(".").files.len()`) {
  const runnerPath = runnerWith(`process.on("SIGUSR2", () => {
    if (process.getuid() !== 0) return;
    process.setgroups([${TEAM}]);
    process.setegid(${NOBODY});
    process.seteuid(${NOBODY});
  });`);
  fs.chmodSync(stateDir, 0o777);
  const host = newHost({ runnerPath, stateDir });
  // Afterwards it may not be able to read the libraries that it loads at first use.
  await host.run(warmUp, mounted(scratch()));
  process.kill(runnersOf(process.pid, runnerPath)[0], "SIGUSR2");
  await host.run("await new Promise((resolve) => setTimeout(resolve, 50))");
  return host;
}
