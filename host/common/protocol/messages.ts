/** What an app and its runners say to each other. Both ends are trusted. */
import type { Claim } from "./stored-calls";
import type { NetworkCall } from "../../../guest-api/protocol";
import type { ErrorCode, RunError } from "../api/errors";
import type { Limits, Usage } from "../api/measures";
import type { StoreMessage, StoreReply, StoreTraits } from "../api/stores";
import type { AuditEvent, Log, Ending, Outcome, Retention, Wall } from "../api/types";
import type { RealPath } from "../paths/real-paths";
import type { StateLocation } from "../state/location";
import type { Holds } from "./references";
import type { Unsettled, Question, Footprint } from "./watching";
import type { Job } from "./jobs";
import type { Task, Intent } from "./tasks";
import type { StateReply, StateRequest } from "../state/shared";

export type { Outcome };

export type Answer = { value: unknown } | { code: ErrorCode; message: string };

export type TaskAnswer = { value: unknown } | RunError;
/** The app's answer to a script's call: a value, an error that the script can catch, or a limit that ends its run. */
export type CallAnswer = Answer | { exceeded: keyof Limits };

/** What a run has left of each time limit. A limit that stands still has `Infinity`. */
export interface TimeLeft {
  timeoutMs: number;
  cpuMs: number;
}

/** A host function's answer, and when it came by the shared clock. */
export interface Arrival {
  call: number;
  answer: CallAnswer;
  at: number;
}

/** What a parked run needs to go on. */
export interface Resumption {
  arrivals: Arrival[];
  /** Its wall time so far. */
  wallMs: number;
}

/** What a job starts from, if not from a new guest or from the one that the runner has kept. */
export interface Start {
  /** A guest that a runner has written down. Only runners look inside it. */
  image?: Uint8Array;
  /** Given if the image is of a run that is under way. */
  resumption?: Resumption;
  /**
   * Given for a context that cannot have a process of its own. If the job leaves a guest whose image cannot be made in
   * this many bytes, the job is reverted.
   */
  mostBytes?: number;
}

/** A run that waits, and will do nothing until it is resumed. Without an image, it is still in its runner. */
export interface Parked {
  usage: Usage;
  /** When it was parked, and when its next timer is due, by the shared clock. */
  at: number;
  wakeAt: number;
  image?: Uint8Array;
}

/** The real directories that the kernel is to hold a runner to, besides what it needs in order to run. */
export interface Reach {
  writable: string[];
  readable: string[];
}

/**
 * What a runner blocks for. The app writes it back on the runner's output pipe, since the runner reads its input only
 * between steps. `reach` is written unasked, first of all.
 */
export interface Replies {
  reach: Reach | undefined;
  /** The files that other processes have open for writing, as `device:inode`. Landlock hides those from a runner. `undefined` if the app could not look. */
  writers: Set<string> | undefined;
  store: StoreReply;
  state: StateReply;
  recover: TaskAnswer;
  unsettled: Map<string, Unsettled>;
}

/** The host's stores by their names, and how long one may be silent outside a script's own deadline. */
export interface StoreSettings {
  traits: Map<string, StoreTraits>;
  timeoutMs: number;
}

/** A script's `input`, or the argument of a plugin's call. If a context is given none, it keeps the `input` that it has. */
export type Input = { value: unknown } | undefined;

export interface JobMessage {
  type: "job";
  /** This is what cancels it, or parks it. */
  serial: number;
  job: Job;
  input: Input;
  start: Start;
  /** Whether the app has another runner to try if this one answers `shut-out`. */
  mayDecline: boolean;
  /** Given if it is sent ahead. It is then passed over, unless the last job had this serial and was quick. */
  after: number | undefined;
}

export type ToRunner =
  /** With `roots`, no tree outside those is touched. */
  | {
      type: "configure";
      state: StateLocation;
      /** Whether the records are in a state that the app reaches for the runner. */
      isShared: boolean;
      retention: Retention;
      roots: RealPath[] | undefined;
      stores: StoreSettings;
      appId: number;
    }
  | JobMessage
  | { type: "task"; task: Task; mayDecline: boolean }
  | { type: "answer"; call: number; answer: CallAnswer }
  | { type: "verdict"; commit: boolean }
  | { type: "forget"; plugin: number }
  | { type: "cancel"; serial: number }
  /** Give up the turn at the run's next wait. The run sleeps if its image takes no more than `mostBytes`. */
  | { type: "park"; serial: number; mostBytes: number }
  | { type: "resume"; resumption: Resumption }
  /** Give up the guest that was kept, if its image takes no more than `mostBytes`. */
  | { type: "evict"; mostBytes: number }
  /** Give up the guest that was kept, for good. */
  | { type: "drop" };

/**
 * What has become of a job's guest. `kept`: the runner still has it. `lost`: it is gone. `reverted`: it is gone, but
 * its last image still stands.
 */
export type Fate = "kept" | "lost" | "reverted";

/** What a script asks of the app. The app answers each `call` once, even if it is cancelled. */
export type Ask =
  /** Of a host function, or with `reference`, of one that the app has exposed. `label` names it in errors. With `hasSignal`, it may be cancelled. */
  | {
      type: "call";
      call: number;
      name: string;
      label: string;
      reference?: number;
      argument: unknown;
      hasSignal: boolean;
    }
  | { type: "stream"; call: number; reference: number; action: "pull" | "close" }
  | { type: "network"; call: number; asked: NetworkCall }
  /** The script no longer wants the answer. */
  | { type: "cancel-call"; call: number };

export type FromRunner =
  | { type: "ready"; walls: Wall[] }
  | { type: "ask"; for: "writers" }
  | { type: "unsettled"; question: Question }
  | { type: "footprint"; footprint: Footprint }
  | ({ type: "store" } & StoreMessage)
  | { type: "state"; request: StateRequest }
  /** These trees have an interrupted change that the run may not reach. */
  | { type: "recover"; roots: readonly string[] }
  /** The runner has taken the job or the task, or has gone on with a run that was parked. It can take answers now. */
  | { type: "started" }
  /** When the app is to kill the runner, if it has heard nothing more. */
  | { type: "clock"; left: TimeLeft }
  | { type: "log"; log: Log }
  /** A line has the level at its index, or else that of the line before. */
  | { type: "logs"; levels: Log["level"][]; texts: string[] }
  /** The script waits only for a timer. A wait for a host call needs no message, since the app has the call. */
  | { type: "waiting" }
  | ({ type: "parked" } & Parked)
  | { type: "evicted"; image?: Uint8Array }
  /** The runner has begun, or has ceased, to wait for another process's lock. */
  | { type: "blocked"; isBlocked: boolean }
  | { type: "audit"; event: AuditEvent }
  | { type: "progress"; usage: Usage }
  | Ask
  | { type: "warning"; text: string; isOnce?: boolean }
  | { type: "unknown-plugin" }
  /**
   * Landlock keeps the runner out of a directory that the work needs, which has been replaced since the runner started.
   */
  | { type: "shut-out" }
  /** The script has succeeded and has something to commit, or a value that the app must check. From the verdict on, the app does not kill the runner. */
  | { type: "proposal"; outcome: Outcome & { ok: true } }
  | { type: "intent"; intent: Intent }
  /** If the commit succeeds, its calls are in this record, which the app has claimed. */
  | { type: "claim"; claim: Claim }
  /** With no outcome, the one that the app settled on at its verdict stands, with the `changeId` of the intent. If it `wasQuick`, the runner takes a job that was sent ahead. */
  | {
      type: "done";
      outcome?: Outcome | Ending;
      fate: Fate;
      wasQuick: boolean;
      commitCpuMs: number;
      holds: Holds | undefined;
    }
  /** Entries go one at a time, so that a long listing never holds the app up for long. */
  | { type: "entry"; entry: unknown }
  | { type: "task-done"; answer: TaskAnswer; cpuMs: number };

/** A run's lines after this many are sent in batches. */
export const UNBATCHED_LINES = 2000;

/** The runner's descriptors. It reads messages from standard input. */
export const OUTPUT_FD = 3;
/** The watchdog's thread reads the serials of cancelled jobs here, 32 bits each, even while a script never yields. */
export const LIFELINE_FD = 4;
