import { readdirSync } from "node:fs";
import { join } from "node:path";
import { createHost } from "../app/host";
import type { HostOptions, Host } from "../app/host-api";
import type { Policy } from "../common/api/policy";
import { escapeText } from "../common/data/escape";
import { attempt } from "../common/system/attempt";
import { locateState } from "../common/state/location";
import { isDirectory, type StateFlags } from "./flags";
import { tell } from "./terminal";

/** A host's options, with the URL of its state in place of the state. */
type CommandOptions = HostOptions & Pick<StateFlags, "postgres">;

export const stateFrom = ({ stateDir, postgres }: StateFlags): CommandOptions => ({ stateDir, postgres });

/** The options of a host that is to run scripts under these policies, and no others. */
export function hostOptionsFor(policies: Policy[], flags: StateFlags): CommandOptions {
  // A source that is not a directory is left out here, so that the policy's own check reports it.
  return {
    ...stateFrom(flags),
    roots: policies.flatMap(({ mounts = [] }) => mounts.map(({ source }) => source)).filter(isDirectory),
  };
}

/**
 * Rolls back any change that an earlier command left half done. Such a change may lie outside this command's roots, so
 * a host without roots does it. Listing the history is enough to start the recovery.
 */
async function recoverAnywhere({ stateDir, state, stores }: HostOptions): Promise<void> {
  const pending = state
    ? await state.list({ kind: "pending", limit: 1 }).catch(() => [])
    : attempt(() => readdirSync(join(locateState(stateDir).directory, "pending")));
  if (!pending?.length) return;
  const host = createHost({ runners: 1, stateDir, state, stores });
  // If the recovery fails, a later run on the affected tree reports why.
  await host.history({ allTenants: true, limit: 0 }).catch(() => {});
  await host.close();
}

/**
 * Gives `work` a host, and a signal that fires at Ctrl-C or SIGTERM. A second Ctrl-C or SIGTERM ends the command at
 * once. What `work` returns is the exit status.
 */
export async function withHost(
  { postgres, ...given }: CommandOptions,
  work: (host: Host, signal: AbortSignal) => Promise<number | void>,
): Promise<void> {
  const database = postgres === undefined ? undefined : (await import("./postgres")).openPostgres(postgres);
  const options = { ...given, ...database?.options };
  const host = createHost({ runners: 1, ...options });
  // Node's own handler would print the process id and advice for programmers with each warning.
  process.removeAllListeners("warning").on("warning", ({ message }) => tell(escapeText(message)));
  const controller = new AbortController();
  const stop = (): void => (controller.signal.aborted ? process.exit(1) : controller.abort());
  process.on("SIGINT", stop).on("SIGTERM", stop);
  try {
    if (options.roots) await recoverAnywhere(options);
    process.exitCode = (await work(host, controller.signal)) ?? 0;
  } finally {
    await host.close();
    await database?.close();
  }
}

export const untilAborted = (signal: AbortSignal): Promise<void> =>
  new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener("abort", () => resolve())));
