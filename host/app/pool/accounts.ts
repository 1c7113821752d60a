import { emptyUsage } from "../../common/limits";
import type { Result, Usage } from "../../common/types";

/** One tenant's share of a host. */
export interface TenantStats {
  /** Runs that are waiting for a runner. */
  queued: number;
  running: number;
  /** Runs that have ended, however they ended. */
  runs: number;
  /** Those of them that failed. */
  failures: number;
  /** Totals over those runs. For memory and storage, the highest of any one. */
  usage: Usage;
}

/** A host at one moment. */
export interface HostStats {
  /** Runner processes, those of contexts included. */
  runners: number;
  idleRunners: number;
  /** Open contexts and stateful plugins. */
  contexts: number;
  /** The queue depth: waiting runs of all tenants. */
  queued: number;
  running: number;
  tenants: Record<string, TenantStats>;
}

const PEAKS = new Set<string>(["memoryBytes", "engineMemoryBytes", "storageBytes"]);

export const newAccount = (): TenantStats => ({ queued: 0, running: 0, runs: 0, failures: 0, usage: emptyUsage() });

export function record(account: TenantStats, { ok, usage }: Result): void {
  account.runs++;
  if (!ok) account.failures++;
  for (const name of Object.keys(account.usage) as (keyof Usage)[]) {
    account.usage[name] = PEAKS.has(name)
      ? Math.max(account.usage[name], usage[name])
      : account.usage[name] + usage[name];
  }
}
