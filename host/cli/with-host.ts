import { readdirSync } from "node:fs";
import { join } from "node:path";
import { createHost, type Host, type HostOptions } from "../app/host";
import { attempt } from "../common/attempt";
import { escapeText } from "../common/escape";
import type { Policy } from "../common/policy";
import { locateState } from "../common/state-location";
import { isDirectory, type StateFlags } from "./flags";
import { tell } from "./terminal";

/** The options of a host that is to run scripts under these policies, and no others. */
export function hostOptionsFor(policies: Policy[], { stateDir }: StateFlags): HostOptions {
  // A source that is no directory is left for the policy's own check to name.
  return {
    stateDir,
    roots: policies.flatMap(({ mounts = [] }) => mounts.map(({ source }) => source)).filter(isDirectory),
  };
}

/** A change that an earlier command left half done may reach beyond this one's mounts. Listing the history rolls it back. */
async function recoverAnywhere({ stateDir }: HostOptions): Promise<void> {
  if (!attempt(() => readdirSync(join(locateState(stateDir).directory, "pending")))?.length) return;
  const host = createHost({ runners: 1, stateDir });
  // If that fails, a run on such a tree says why.
  await host.history({ limit: 0 }).catch(() => {});
  await host.close();
}

/** Gives `work` a host, and a signal that fires at Ctrl-C or SIGTERM. A second one ends the command at once. */
export async function withHost(
  options: HostOptions,
  work: (host: Host, signal: AbortSignal) => Promise<number | void>,
): Promise<void> {
  const host = createHost({ runners: 1, ...options });
  // Node would show its process id, and advice for programmers.
  process.removeAllListeners("warning").on("warning", ({ message }) => tell(escapeText(message)));
  const controller = new AbortController();
  const stop = (): void => (controller.signal.aborted ? process.exit(1) : controller.abort());
  process.on("SIGINT", stop).on("SIGTERM", stop);
  try {
    if (options.roots) await recoverAnywhere(options);
    process.exitCode = (await work(host, controller.signal)) ?? 0;
  } finally {
    await host.close();
  }
}

export const untilAborted = (signal: AbortSignal): Promise<void> =>
  new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener("abort", () => resolve())));
