import fs from "node:fs";
import { newHost } from "./host.js";
import { runnersOf, runnerWith } from "./processes.js";
import { scratch } from "./scratch.js";

const NOBODY = 65534;

/** A host whose runner obeys file permissions. Root's would not, so it gives up its rights once it has loaded. */
export async function unprivilegedHost() {
  const runnerPath = runnerWith(`process.on("SIGUSR2", () => process.getuid() === 0 && process.seteuid(${NOBODY}));`);
  const stateDir = scratch();
  fs.chmodSync(stateDir, 0o777);
  const host = newHost({ runnerPath, stateDir });
  await host.run("1");
  process.kill(runnersOf(process.pid, runnerPath)[0], "SIGUSR2");
  await host.run("await new Promise((resolve) => setTimeout(resolve, 50))");
  return host;
}
