/** What an app and its runners say to each other. Both ends are trusted. */
import type { ErrorCode } from "./errors";
import type { ResolvedMount, ResolvedPolicy } from "./policy";
import type { StateLocation } from "./state-location";
import type { AuditEvent, Change, Log, Result, Retention, RunError, Usage } from "./types";

/**
 * What to make of the script's value: data; the same, but a table as its text; the text that a prompt shows; or the
 * names of the properties of its items.
 */
export type Presentation = "data" | "terminal" | "prompt" | "properties";

/** A plugin's modules as they were when it was loaded, and what each import in them led to. */
export interface Bundle {
  texts: Map<string, string>;
  links: Map<string, string>;
}

export interface ScriptProgram {
  kind: "script";
  source: string;
  filename: string;
  modules: Map<string, string>;
  /** Left out, a context keeps the `input` that it has. */
  input?: { value: unknown };
}

export interface PluginProgram {
  kind: "plugin";
  /** One for each time that a plugin is loaded. */
  id: number;
  name: string;
  directory: string;
  main: string;
  config: unknown;
  hasStorage: boolean;
  /** Without one, the plugin is loaded from its directory, and the value is its exports and its bundle. */
  call?: { name: string; argument: unknown };
  /** Sent when a runner says that it does not have the plugin. */
  bundle?: Bundle;
}

/** Files that may still be being written, which walks leave out: these real paths, and any that has changed since. */
export interface Unsettled {
  paths: Set<string>;
  since: number;
}

export interface Job {
  program: ScriptProgram | PluginProgram;
  policy: ResolvedPolicy;
  tenant: string;
  functions: string[];
  /** As JSON: the schemas of the arguments of those functions, and that of the job's value. */
  inputs: Map<string, string>;
  output?: string;
  /** The runner keeps the guest for the next job. */
  persistent: boolean;
  dryRun: boolean;
  hold: boolean;
  diff: boolean;
  audits: boolean;
  presentation: Presentation;
  idempotencyKey?: string;
  unsettled?: Unsettled;
}

/** Work on the state directory. */
export type Task =
  | { kind: "history" | "plans"; tenant?: string }
  | { kind: "undo" | "discard"; id: string; tenant?: string }
  /** With `mounts`, the plan must have been made with the same. */
  | { kind: "apply"; id: string; tenant?: string; mounts?: ResolvedMount[] }
  | { kind: "diff"; id: string; tenant?: string; outputBytes: number }
  | { kind: "prune"; retention: Retention }
  /** Recovers after a crash, and says whether the change was committed. */
  | { kind: "inquire"; changeId: string; roots: string[] };

export type Outcome = { usage: Usage } & (
  | { ok: true; value: unknown; changes: Change[]; changeId?: string; planId?: string; diff?: string }
  | { ok: false; error: RunError }
);

export type Answer = { value: unknown } | { code: ErrorCode; message: string };

export type ToRunner =
  | { type: "configure"; state: StateLocation; retention: Retention }
  /** `serial` is what cancels it. */
  | { type: "job"; serial: number; job: Job }
  | { type: "task"; task: Task }
  | { type: "answer"; call: number; answer: Answer }
  | { type: "verdict"; commit: boolean }
  | { type: "forget"; plugin: number }
  | { type: "wake" };

export type FromRunner =
  /** When the app is to kill the runner, if it has heard nothing more. */
  | { type: "clock"; limit: "timeoutMs" | "cpuMs"; inMs: number }
  | { type: "log"; log: Log }
  | { type: "audit"; event: AuditEvent }
  | { type: "progress"; usage: Usage }
  | { type: "call"; call: number; name: string; argument: unknown }
  | { type: "warning"; text: string }
  | { type: "unknown-plugin" }
  /** The script has succeeded and has something to commit. From the verdict on, the app does not kill the runner. */
  | { type: "proposal"; outcome: Outcome & { ok: true } }
  /** With no outcome, the proposal stands. `lost` means that a persistent guest is gone. */
  | { type: "done"; outcome?: Outcome | Result; lost?: boolean }
  | { type: "task-done"; answer: Answer };

/** The runner's descriptors. It reads messages from standard input. */
export const OUTPUT_FD = 3;
export const LIFELINE_FD = 4;
