/** The work of a runner that runs no script, and what a runner announces before it changes anything. */
import type { Claiming } from "./stored-calls";
import type { ResolvedMount } from "../api/policy";
import type { Applied, ListOptions, Retention } from "../api/types";
import type { ScriptProgram } from "./jobs";
import type { TenantId } from "../state/records";
import type { Key } from "../state/records";

/** Which entries of the history or the plans are wanted. With `only`, it is the one with that id. */
export type Listing = Omit<ListOptions, "allTenants"> & { only?: string };

export type AppliedPlan = Applied & { tenant: string };

/** A script that is to be checked, and not run. */
export interface CheckTask {
  kind: "check";
  tenant: string;
  program: ScriptProgram;
  timeoutMs: number;
  /** The path of TypeScript's compiler, if it is installed. */
  compiler: string | undefined;
  /** The declarations of the host functions, if the app has given any. */
  declarations: string | undefined;
}

export interface Undoing {
  id: string;
  tenant?: string;
  /** If these mounts are given, they must allow the changes. */
  allowedBy?: ResolvedMount[];
}

export interface Applying extends Undoing {
  /** If these are given, the plan must have been made with the same. */
  mounts?: ResolvedMount[];
  /** The functions that the app can call. */
  functions: string[];
}

/** Work that runs no script. Most of it is on the state. With no `tenant`, it reaches every tenant. */
export type Task =
  | CheckTask
  /** It is answered with one `entry` message for each. */
  | ({ kind: "history" | "plans" } & Listing)
  | ({ kind: "undo" } & Undoing)
  | ({ kind: "apply" } & Applying)
  | { kind: "discard"; id: string; tenant?: string; decline: boolean }
  | { kind: "diff"; id: string; tenant?: string; outputBytes: number }
  | { kind: "prune"; retention: Retention; tenant?: string }
  | ({ kind: "claim" } & Claiming)
  | { kind: "waiting tenants" }
  | { kind: "forget"; tenant: string }
  /** Rolls back the interrupted changes in these trees, for a tenant's run that may not reach them. */
  | { kind: "recover"; roots: readonly string[] }
  /** Recovers after a runner's death, and gives the `Standing` of what that was doing. */
  | { kind: "inquire"; intent: Intent };

/** What a runner is about to do that would outlast it. If it then dies, the app has another find out how far it came. */
export type Intent =
  | { kind: "commit" | "undo"; tenantId: TenantId; changeId: string; roots: string[] }
  /** The commit is whole, even if pruning now removes its journal. */
  | { kind: "committed"; changeId: string }
  /** A commit with no files. It has been made if this record is there, and has `proof` in its text. */
  | { kind: "write"; key: Key; proof?: string }
  | { kind: "remove"; key: Key };

/** `keptIn`: it was rolled back, but for files that others had changed meanwhile. This says where its journal is. */
export type Standing = "done" | "not done" | { keptIn: string };

/** The tenant whose work a task is. The app's own work, for all tenants, has none. */
export const tenantOf = (task: Task): string | undefined => ("tenant" in task ? task.tenant : undefined);
