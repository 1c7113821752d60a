/** Names a process in a file name, so that another can tell whether it has died. */
import { createHash } from "node:crypto";
import fs from "node:fs";
import { hostname, uptime } from "node:os";
import { hasCode } from "../common/api/errors";
import { attempt } from "../common/system/attempt";
import { windowsKoffi } from "../common/system/platform";
import { nt } from "../disk/windows/nt";
import { statusOfProcess } from "../common/system/processes";

/**
 * A process's state letter and start time, where the system tells them. Without a start time, a new process that has a
 * dead one's id passes for it.
 */
function statusOf(pid: number): [state: string | undefined, started: string] {
  if (windowsKoffi()) return [undefined, nt().startOfProcess(pid) ?? "0"];
  const status = statusOfProcess(pid);
  return [status?.state, status?.started ?? "0"];
}

let machine: string | undefined;

/** A name that is the same for all processes that can see each other's ids. */
function thisMachine(): string {
  const describe = (): (string | undefined)[] => [
    hostname(),
    attempt(() => fs.readFileSync("/proc/sys/kernel/random/boot_id", "latin1")),
    attempt(() => fs.readlinkSync("/proc/self/ns/pid")),
  ];
  machine ??= createHash("sha256").update(describe().join()).digest("hex").slice(0, 12);
  return machine;
}

export const ownerName = (pid = process.pid): string => `${thisMachine()}-${pid}-${statusOf(pid)[1]}`;

/** Whether the owner of a file is alive. The file is named  `….owner`, and is touched to show that. */
export function isOwnerOfFileAlive(path: string, leaseMs: number): boolean {
  const silentMs = (): number => Date.now() - (fs.statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? -Infinity);
  return isOwnerAlive(path.slice(path.lastIndexOf(".") + 1), silentMs, leaseMs);
}

/** Whether the process of this name is alive. One on another machine is taken to be if it has been heard within `leaseMs`. */
export function isOwnerAlive(name: string, silentMs: () => number, leaseMs: number): boolean {
  const [where, pid, started] = name.split("-");
  if (where !== thisMachine()) return silentMs() < leaseMs;
  // With no start time to go by, as on macOS, the id of a process from before the last boot may well be in use again.
  if (started === "0" && silentMs() > 1000 * (uptime() + 1)) return false;
  try {
    process.kill(Number(pid), 0);
  } catch (error) {
    if (!hasCode(error, "EPERM")) return false;
  }
  const [state, nowStarted] = statusOf(Number(pid));
  return state !== "Z" && (nowStarted === started || nowStarted === "0" || started === "0");
}
