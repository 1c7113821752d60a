/** The public shape of a host, and the options that make one. */
import type { Limits } from "../common/api/measures";
import type { Store } from "../common/api/stores";
import type {
  Applied,
  ApplyOptions,
  Checked,
  CheckOptions,
  CloseOptions,
  DeliverOptions,
  DiscardOptions,
  ErrorHandler,
  HeldPlan,
  HistoryEntry,
  ListOptions,
  RecordedCall,
  Result,
  Retention,
  RunOptions,
  TenantOptions,
  UndoOptions,
} from "../common/api/types";
import type { SharedState } from "../common/state/shared";
import { type Context, type ContextOptions } from "./context";
import { type PluginOptions } from "./plugins/loader";
import type { PluginSource } from "./plugins/origin";
import type { AnyExports, Plugin } from "./plugins/types";
import type { HostStats } from "./pool/accounts";
import { type Watch, type WatchOptions } from "./watch/open";

export interface HostOptions {
  /** The most scripts that run at once, each in a process. Default: the number of cores. */
  runners?: number;
  /** The most waiting runs of one tenant. More are `BUSY`. Default: 1,000. */
  maxQueued?: number;
  /** The most scripts that may wait without counting against `runners`. Default: 1,000. */
  maxWaiting?: number;
  /** The most open contexts and stateful plugins. Default: 1,000. */
  maxContexts?: number;
  /** Where plans, history, receipts, storage and waiting calls live, for all hosts that share it: `postgresState({ pool })`. Default: in `stateDir`. */
  state?: SharedState;
  /** The state directory. Beside `state`, it has only what runs are writing, and the journals of disks. Default: `fluentbox` in the user's own. */
  stateDir?: string;
  /**
   * Real directories. A mount outside them is `INVALID_POLICY`, and where the kernel can, it holds runners to them, the
   * state directory and the package. Default: mounts may be anywhere.
   */
  roots?: string[];
  /** What a policy can mount besides directories on a disk, by name. Plans and the history record that name. */
  stores?: Record<string, Store>;
  /** How long a store may be silent where no script's deadline applies, as in a commit. Default: 30 seconds. */
  storeTimeoutMs?: number;
  /** Defaults for every policy. */
  limits?: Partial<Limits>;
  /** How long changes stay undoable. */
  retention?: Retention;
  /** The path of `dist/fluentbox-runner.cjs`, for a bundled app that cannot find the installed package. */
  runnerPath?: string;
  /** Hears what a host function, a store, a schema or a run's callback threw. Default: a process warning. */
  onError?: ErrorHandler;
}

/** Runs scripts. While it is idle, it does not keep the app alive. */
export interface Host {
  /** Whatever the script does, this resolves. It rejects only for a bad policy or option, or a closed host. */
  run(source: string, options?: RunOptions): Promise<Result>;
  /** Finds a script's mistakes, and runs none of it. */
  check(source: string, options?: CheckOptions): Promise<Checked>;
  /** Runs a script now, and again whenever others change its mounted files. Until it is closed, it keeps the app alive. */
  watch(source: string, options?: WatchOptions): Promise<Watch>;
  /** Opens a guest that keeps its variables between scripts. */
  openContext(options?: ContextOptions): Promise<Context>;
  /** Loads a plugin from a directory or from memory, with what its manifest asks for out of what `options` offers. */
  loadPlugin<Exports = AnyExports>(plugin: string | PluginSource, options?: PluginOptions): Promise<Plugin<Exports>>;
  /** Restores what a run changed. It rejects with `CONFLICT`, changing nothing, if any of that has been changed since. */
  undo(changeId: string, options?: UndoOptions): Promise<void>;
  /** What can be undone, newest first. */
  history(options?: ListOptions): Promise<HistoryEntry[]>;
  /** The plans that wait, newest first. */
  plans(options?: ListOptions): Promise<HeldPlan[]>;
  /** The diff of a `planId` or a `changeId`, in git's unified format. */
  diff(id: string, options?: TenantOptions): Promise<string>;
  /** Commits exactly what was held, or rejects with `CONFLICT` and changes nothing. Applying again gives the same answer, or `CONFLICT` once the change has been undone. */
  apply(planId: string, options?: ApplyOptions): Promise<Applied>;
  /** Gives a plan up. */
  discard(planId: string, options?: DiscardOptions): Promise<void>;
  /**
   * Gives up old plans and changes, and the files that were kept for them. It resolves to their ids. `retention` defaults to the
   * host's. Without `options` it prunes for all tenants, and with them only for the one that they name.
   */
  prune(retention?: Retention, options?: TenantOptions): Promise<string[]>;
  /** Makes the stored `afterCommit` calls that have not succeeded and are due, and gives them. Call it when the app starts, and now and then. */
  deliver(options: DeliverOptions): Promise<RecordedCall[]>;
  /** Ends a tenant's runs, watches, contexts and plugins, and erases all that fluentbox keeps of it. Mounted files stay. */
  forget(tenant: string): Promise<void>;
  stats(): HostStats;
  /** Cancels what is waiting or running unless told to `drain`, lets commits finish, and ends every runner. */
  close(options?: CloseOptions): Promise<void>;
}
