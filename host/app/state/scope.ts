/**
 * What a runner may reach through the app. It comes from the app's own record of the run, and never from a runner's message. So a runner
 * that a script has taken over gets no other tenant's records or files by asking.
 */

import type { ResolvedMount } from "../../common/api/policy";
import { isStorableName, storeAddress, type SentChange } from "../../common/api/stores";
import { isWithinReal, asReal } from "../../common/paths/real-paths";

export interface Scope {
  /** The app's own work, for all tenants, has none. */
  tenant: string | undefined;
  /** A task has none, since it takes its mounts from a journal or a plan. */
  mounts: readonly ResolvedMount[] | undefined;
}

export const outOfScope = (): Error => new Error("A runner has asked for something that its run may not reach.");

export function reachesTree({ mounts }: Scope, tree: string, access: "read" | "write" = "read"): boolean {
  const holds = (mount: ResolvedMount): boolean =>
    isWithinReal(asReal(tree), mount.source) && (access === "read" || mount.access === "write");
  return mounts?.some(holds) ?? true;
}

export function requirePath(scope: Scope, store: string, path: string, access: "read" | "write"): void {
  const isPlain = path === "" || path.split("/").every(isStorableName);
  if (!isPlain || !reachesTree(scope, storeAddress(store, path), access)) throw outOfScope();
}

export function requireChanges(scope: Scope, store: string, changes: SentChange[]): void {
  for (const change of changes)
    for (const path of change.op === "move" ? [change.path, change.to] : [change.path])
      requirePath(scope, store, path, "write");
}
