/** The shapes of the public API: the options that an app gives to a host, and what it gets back. */
import type { RunError } from "./errors";
import type { Usage } from "./measures";
import type { Policy } from "./policy";

/** One line from the script's `console`, or a warning from the engine. */
export interface Log {
  level: "log" | "info" | "warn" | "error" | "debug";
  text: string;
  /** Only fluentbox's own warnings have this. A script cannot set it. */
  from?: "fluentbox";
}

/** One change that a script asked for. Paths are guest paths, with no links in them. */
export interface Change {
  /** `touch` sets a file's modification time, and `chmod` whether it is executable. */
  op: "write" | "mkdir" | "move" | "copy" | "delete" | "touch" | "chmod";
  path: string;
  /** The destination of a move or a copy. */
  to?: string;
}

/**
 * What a run's changes come to, in files: those inside directories are counted too, and so are links. A file that is both
 * moved and edited counts as both. One that ends as it began counts as nothing.
 */
export interface ChangeSummary {
  created: number;
  /** Their old contents are still there, with more after them. */
  appended: number;
  /** They were given other contents, by a write or by a copy, or another mode or time. */
  replaced: number;
  moved: number;
  /** This includes a file that another was moved onto. */
  deleted: number;
  /** The outermost directories that are gone, by the paths that they had, each with how many of the deleted files were in it. */
  deletedDirectories: { path: string; fileCount: number }[];
}

/** A call of an `afterCommit` function. */
export interface RecordedCall {
  /** Unique to the call, and the same if it is ever made again. */
  id: string;
  name: string;
  /** As the script gave it. */
  argument: unknown;
  /** Set if the handler threw, or did not end in time. */
  failed?: true;
}

/** How a run ended. */
export type Result<Value = unknown> = { runId: string } & Ending<Value>;

/** A result as it is before the app has named its run. */
export type Ending<Value = unknown> = { logs: Log[] } & Outcome<Value>;

/** All of a result that its runner decides. */
export type Outcome<Value = unknown> = { usage: Usage } & (
  | {
      ok: true;
      value: Value;
      /** What was changed, in order; after a dry run, what would have been. */
      changes: Change[];
      summary: ChangeSummary;
      /** The calls of `afterCommit` functions, in order. After a dry run or a held one, they have not been made. */
      calls: RecordedCall[];
      /** For `host.undo`. Present only if something was changed. */
      changeId?: string;
      /** For `host.apply`. Present only if the run was held, and had something to change. */
      planId?: string;
      /** With the option `diff`: the changes in git's unified format. */
      diff?: string;
      /** Set if an earlier run had the same `idempotencyKey`, and this is that run's result. */
      replayed?: true;
    }
  | { ok: false; error: RunError }
);

/** One thing that a script did or was refused. */
export interface AuditEvent {
  /** `list` a directory, `read` a file, `change` a path (staged, not yet committed), `call` a host function, or `fetch` a URL. */
  action: "list" | "read" | "change" | "call" | "fetch";
  allowed: boolean;
  /** The guest path. */
  path?: string;
  /** The host function. */
  name?: string;
  /** The URL of a request, and its method. Each redirect that is followed is a request of its own. */
  url?: string;
  method?: string;
}

/** What a host function or a store is told about the run that called it. */
export interface HostCall {
  tenant: string;
  /** The same for all calls of one run, and unique to it. */
  runId: string;
  /** What becomes of the run's changes. */
  mode: "commit" | "hold" | "dryRun";
  /** Unique to this call. An `afterCommit` call that is made again has the same. */
  id: string;
  /** Fires when the script cancels the call, and when the run ends, however it ends. */
  signal: AbortSignal;
}

/** Where the app's own code threw. */
export interface ErrorContext {
  tenant: string;
  /** As the run's host functions are given it. */
  runId: string;
  /** The name of the host function, the hook or the store, or of the callback, such as `"onLog"`. */
  name: string;
}

export type ErrorHandler = (error: unknown, context: ErrorContext) => void;

/** A JSON Schema, or a Standard Schema such as zod's. The app's schemas are trusted, as its code is. */
export type Schema = object | boolean;

// The argument is `any` so that a handler can declare the type that its schema guarantees.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Handler = (argument: any, call: HostCall) => unknown;

/** A handler, with what a script's author needs to know of it. */
export interface HostFunction {
  handler: Handler;
  /** For its argument. The handler gets what a Standard Schema makes of that. */
  input?: Schema;
  /** For its result. The script gets what a Standard Schema makes of that. */
  output?: Schema;
  /** Editor help, in `typesOf`. */
  description?: string;
  /** A script's call is only checked and recorded, and gives `undefined`. The handler runs once the run has been committed. */
  afterCommit?: boolean;
  /** Says that a call changes nothing, and so may be made in a dry or a held run. Such a run may call no other function at once. */
  readOnly?: boolean;
}

/** Functions of the app's that a script may call as `await host.name(argument)`. */
export type HostFunctions = Record<string, Handler | HostFunction>;

/** What a script can reach. */
export interface Grant {
  /** What the script may do. Without one it can only compute. */
  policy?: Policy;
  functions?: HostFunctions;
  /** The key for fair scheduling and accounting. Default: `"default"`. */
  tenant?: string;
}

/** Callbacks that follow a run. What they throw goes to the host's `onError`, and the run goes on. */
export interface Observers {
  /** Each console line, as it comes. */
  onLog?: (log: Log) => void;
  /** The usage so far, about ten times a second during a long run. */
  onProgress?: (usage: Usage) => void;
  /** Each path opened, listed, changed or refused, and each host function called. */
  onAudit?: (event: AuditEvent) => void;
}

/** What can differ from one call of a plugin or a context to the next. */
export interface CallOptions extends Observers {
  /** Cancels a waiting or running script. A commit that has begun is finished. */
  signal?: AbortSignal;
  /** Report the changes without making them. */
  dryRun?: boolean;
  /** Store the changes as a plan, which `host.apply` can commit later. `dryRun` overrides it. */
  hold?: boolean;
  /** Give the result a `diff`. */
  diff?: boolean;
}

/** The options of a script, wherever it runs. */
export interface ScriptOptions extends CallOptions {
  /** The script's global `input`. */
  input?: unknown;
  /** The name in stack traces. If it ends in `.ts`, the source is TypeScript. */
  filename?: string;
  /** All that the script can import, as `{ specifier: source }`. */
  modules?: Record<string, string>;
}

export interface RunOptions extends Grant, ScriptOptions {
  /**
   * Of the runs with one key, tenant and state directory, only one commits changes, and the others give its result.
   * The key is remembered for a day. With another source or other modules, it is a `CONFLICT`.
   */
  idempotencyKey?: string;
  /** JSON of the app's own, of up to 4 KiB, such as who asked for the run. It comes back on the plan and on the entry in the history. */
  meta?: unknown;
  /** Gives the script `storage` and `unseen()`. Runs of one tenant that give the same name share them. */
  storage?: string;
}

/** A run whose changes can be undone. */
export interface HistoryEntry {
  changeId: string;
  /** When it was committed. */
  time: Date;
  tenant: string;
  filename: string;
  /** The run's `meta`, if it had any. */
  meta?: unknown;
  changes: Change[];
  summary: ChangeSummary;
}

/** Changes that wait for `host.apply`. */
export interface HeldPlan {
  planId: string;
  /** When it was held. */
  time: Date;
  expires: Date;
  tenant: string;
  filename: string;
  changes: Change[];
  summary: ChangeSummary;
  /** The run's `meta`, if it had any. */
  meta?: unknown;
  /** The calls that applying it will make. */
  calls: RecordedCall[];
}

/** What `host.apply` has committed. */
export interface Applied {
  /** For `host.undo`. Absent if the plan changed no file. */
  changeId?: string;
  changes: Change[];
  calls: RecordedCall[];
}

export interface UndoOptions extends TenantOptions {
  /** What the tenant may do now. If that would not allow the changes, nothing is changed, and the error is `PERMISSION_DENIED`. */
  policy?: Policy;
}

export interface DeliverOptions extends TenantOptions {
  /** A call of any other function is left. */
  functions: HostFunctions;
  /** Only the calls of the runs that had this storage. */
  storage?: string;
  /** Only the calls of this plugin, by its manifest's name or by the name of its storage. */
  plugin?: string;
}

export interface DiscardOptions extends TenantOptions {
  /** The files that `unseen()` gave the plan's run stay seen, so that its rule does not propose the same again. */
  decline?: boolean;
}

export interface ApplyOptions extends UndoOptions {
  /** It must have each function that the plan calls. */
  functions?: HostFunctions;
}

/** A mistake that `host.check` has found. */
export interface Problem {
  message: string;
  filename: string;
  /** From 1, as is `column`, which counts code points. */
  line: number;
  column: number;
}

export type CheckOptions = Pick<RunOptions, "filename" | "modules" | "functions" | "tenant">;

export interface Checked {
  ok: boolean;
  /** Whether its types were checked too. That needs the package `typescript`, and a script that parses. */
  typeChecked: boolean;
  problems: Problem[];
}

export interface CloseOptions {
  /** Take no more, but let what is running or waiting finish. */
  drain?: boolean;
}

export interface TenantOptions {
  /** Only this tenant's plans and changes are found. Default: `"default"`, as for a run. */
  tenant?: string;
  /** Reaches the plans and changes of every tenant. It is for the app's operator, and cannot be given with `tenant`. */
  allTenants?: boolean;
}

/** One of the kernel's walls around a runner. `docs/security.md` says what each adds. */
export type Wall = "seccomp" | "landlock";

/** One page of the history or of the plans. */
export interface ListOptions extends TenantOptions {
  /** The most entries to give. Default: all of them. */
  limit?: number;
  /** Give only entries that are older than the one with this id: the last of the page before. It need not still exist. */
  before?: string;
}

/** How long changes stay undoable, and plans wait. */
export interface Retention {
  /** Default: 30 days. */
  maxAgeMs?: number;
  /** The most runs to keep, of all tenants together; and as many plans. Default: no limit. */
  maxEntries?: number;
  /** How long a plan can be applied. Default: a day, or `maxAgeMs` if that is less. */
  planAgeMs?: number;
  /** Bounds each tenant's history and plans, and prunes only that tenant's. Default: no limit. */
  perTenant?: { maxEntries?: number; maxBytes?: number };
}
