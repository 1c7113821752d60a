/**
 * Runs a rule once, and again whenever others change its files. `TreeWatcher` reports changed paths, `OwnChanges` rules out
 * those that the rule changed itself, and `Settling` says when the rest have been still for long enough. One loop asks them,
 * and makes one run at a time. A run is also due after `everyMs`, and after a failure that may pass. Between runs, a watch
 * holds no runner.
 */
import { existsSync, lstatSync } from "node:fs";
import { basename, join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { attempt } from "../../common/attempt";
import { LONGEST_DELAY_MS } from "../../common/clock";
import { passingConflictIn } from "../../common/conflicts";
import { DenyRules } from "../../common/deny";
import type { Unsettled } from "../../common/messages";
import type { ResolvedMount } from "../../common/policy";
import { asReal, isWithinReal, toGuestPath } from "../../common/real-paths";
import type { StateLocation } from "../../common/state-location";
import { inStore } from "../../common/stores";
import type { Change, Result, RunError } from "../../common/types";
import { OwnChanges, realPathOf } from "./own-changes";
import { Settling } from "./settling";
import { TreeWatcher } from "./tree-watcher";

const LONGEST_RETRY_MS = 60_000;
const REMEMBERED_CHANGES = 20;
/** Such a failure is not the script's, and may pass with no further change to a file. */
const PASSING = ["CONFLICT", "IO_ERROR", "BUSY", "RUNNER_CRASHED"];

type Success = Result & { ok: true };
type Commit = { changeId: string; changes: Change[] };

/** What a watch needs of its host. None of the methods rejects. */
export interface WatchSetup {
  mounts: ResolvedMount[];
  state: StateLocation;
  settleMs: number;
  everyMs: number;
  hasStorage: boolean;
  /** It gives nothing if the run could not be made. */
  run(unsettled: Unsettled, signal: AbortSignal): Promise<Result | undefined>;
  report(result: Result): void;
  /** It gives `undefined` if the plan is not waiting any more. */
  diffOf(planId: string): Promise<string | undefined>;
  discard(planId: string): Promise<void>;
  ignores?(path: string): boolean;
  warn(text: string): void;
}

/** Ignoring a path only spares needless runs. What a script can see is decided in its runner. */
function ignoring({ mounts, state }: WatchSetup): (path: string) => boolean {
  const rules = mounts.map((mount) => ({ mount, deny: new DenyRules(mount) }));
  return (path) =>
    /^\.fluentbox-(\d+|.*\.part)$/.test(basename(path)) ||
    state.privateDirectories.some((directory) => isWithinReal(asReal(path), directory)) ||
    rules.every(({ mount, deny }) => {
      const shown = toGuestPath(asReal(path), mount);
      return shown === undefined || deny.hides(shown);
    });
}

export class Watching {
  readonly #controller = new AbortController();
  readonly #settling: Settling;
  readonly #watcher: TreeWatcher;
  readonly #ended: Promise<void>;
  /** The rule's latest commits, which are kept so that an undo of one is recognised. */
  #commits: Commit[] = [];
  /** How the last run, and any undo since, left the files. */
  #own: OwnChanges[] = [];
  #lastHeld: Success | undefined;
  /** The plans before `#lastHeld` that may still wait. Applying one makes the last one stale, and need change no file. */
  #earlierPlans: string[] = [];
  #hasRun = false;
  #retryMs = 0;
  #quietUntil = 0;
  #dueAt: number;
  /** Ends the pause at once. It is set only while the watch is idle. */
  #wake: (() => void) | undefined;

  constructor(private readonly setup: WatchSetup) {
    const { settleMs, mounts, warn } = setup;
    const began = Date.now();
    // A file that was made just before the watch began may be a download.
    const isOld = (path: string): boolean =>
      (attempt(() => lstatSync(path).birthtimeMs) ?? 0) < began - Math.max(settleMs, 5000);
    this.#settling = new Settling(settleMs, {
      knew: (path) => this.#watcher.knew(path) && (this.#hasRun || isOld(path)),
      settled: (path) => this.#watcher.settled(path),
      warn,
    });
    this.#watcher = new TreeWatcher(
      mounts.flatMap(({ source }) => (inStore(source) ? [] : source)),
      { ignores: ignoring(setup), changed: (path) => (this.#settling.note(path), this.#wake?.()), warn },
    );
    // The first run waits too, to find out which files are growing.
    this.#dueAt = began + settleMs;
    this.#ended = this.#loop();
  }

  /** Waits until the next look at the changed paths. With nothing to look at, it waits until a file changes or a run is due. */
  #pause(): Promise<void> {
    const { settleMs, everyMs } = this.setup;
    const lookMs = Math.min(Math.max(settleMs / 4, 20), 1000, everyMs);
    const isIdle = this.#settling.isEmpty && this.#earlierPlans.length === 0 && this.#dueAt > Date.now();
    const { signal } = this.#controller;
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        signal.removeEventListener("abort", end);
        this.#wake = undefined;
        resolve();
      };
      const timer = setTimeout(end, isIdle ? Math.min(this.#dueAt - Date.now(), LONGEST_DELAY_MS) : lookMs);
      signal.addEventListener("abort", end);
      if (isIdle) this.#wake = end;
    });
  }

  /** Counts what undos of the rule's commits have changed as the rule's own changes. It tells whether one is still under way. */
  #noteUndos(): boolean {
    const isIn = (shelf: string, changeId: string): boolean =>
      existsSync(join(this.setup.state.directory, shelf, changeId));
    if (this.#commits.some(({ changeId }) => isIn("pending", changeId))) return true;
    const undone = this.#commits.filter(({ changeId }) => isIn("undone", changeId));
    this.#commits = this.#commits.filter((commit) => !undone.includes(commit));
    this.#own.push(...undone.map(({ changes }) => new OwnChanges(changes, this.setup.mounts)));
    return false;
  }

  #noteEndedPlans(): void {
    const waits = (planId: string): boolean => existsSync(join(this.setup.state.directory, "plans", planId));
    const waiting = this.#earlierPlans.filter(waits);
    if (waiting.length < this.#earlierPlans.length && this.#lastHeld && waits(this.#lastHeld.planId!))
      [this.#lastHeld, this.#dueAt] = [undefined, Date.now()];
    this.#earlierPlans = waiting;
  }

  async #loop(): Promise<void> {
    const { signal } = this.#controller;
    const isWanted = (path: string, signature: string): boolean =>
      !this.#own.some((own) => own.explains(path, signature)) && !this.setup.ignores?.(path);
    for (await this.#pause(); !signal.aborted; signal.aborted || (await this.#pause())) {
      if (this.#noteUndos() && Date.now() < this.#dueAt) {
        this.#dueAt = Math.min(this.#dueAt, Date.now() + LONGEST_RETRY_MS);
        continue;
      }
      this.#noteEndedPlans();
      const { isDue, mustWait } = this.#settling.review(isWanted);
      const mayRun = !mustWait && Date.now() >= this.#quietUntil && this.#watcher.hasAllRoots;
      if (mayRun && (isDue || Date.now() >= this.#dueAt)) await this.#run(signal);
    }
  }

  async #run(signal: AbortSignal): Promise<void> {
    const changed = this.#settling.paths;
    const result = await this.setup.run(this.#settling.take(), signal);
    const error = result?.ok === false ? result.error : undefined;
    if (error && passingConflictIn(error)?.cause === "changedDuringRun") return void (this.#dueAt = Date.now());
    this.#hasRun = true;
    this.#own = [];
    if (result?.ok && result.changeId) this.#noteCommit({ changeId: result.changeId, changes: result.changes });
    this.#scheduleNextRun(error);
    if (result?.ok && result.planId) {
      if (await this.#repeatsLastPlan(result, changed)) return this.setup.discard(result.planId);
      if (this.#lastHeld && this.setup.hasStorage) this.#earlierPlans.push(this.#lastHeld.planId!);
      this.#lastHeld = result;
    }
    if (result && !(signal.aborted && error?.code === "ABORTED")) this.setup.report(result);
  }

  #noteCommit(commit: Commit): void {
    this.#own.push(new OwnChanges(commit.changes, this.setup.mounts));
    this.#commits = [commit, ...this.#commits].slice(0, REMEMBERED_CHANGES);
  }

  /** Sets when the next run is due if no file changes. A failure that may pass is tried again, after ever longer delays. */
  #scheduleNextRun(error: RunError | undefined): void {
    const { settleMs, everyMs, mounts } = this.setup;
    // An error with no line did not come from the script, but from its commit or its runner.
    const failedCommit = error !== undefined && !error.line && PASSING.includes(error.code);
    const conflict = error && passingConflictIn(error);
    const open = failedCommit && (conflict?.cause === "openForWriting" || conflict?.cause === "openOnWindows");
    const mayPass = failedCommit || conflict?.cause === "stillWritten";
    if (open) this.#settling.holdBack(realPathOf(conflict.path, mounts));
    this.#retryMs = open ? settleMs : mayPass ? Math.min(LONGEST_RETRY_MS, Math.max(2 * this.#retryMs, 2000)) : 0;
    // A rollback touches files, which is no reason to try again at once.
    this.#quietUntil = failedCommit && !open ? Date.now() + this.#retryMs : 0;
    this.#dueAt = Date.now() + Math.min(this.#retryMs || Infinity, everyMs);
  }

  /** Whether the last plan still waits, does the same as this one, and has had none of its files touched. */
  async #repeatsLastPlan(held: Success, changed: string[]): Promise<boolean> {
    const [last, { mounts, diffOf }] = [this.#lastHeld, this.setup];
    const essence = ({ changes, calls, value }: Success): unknown => [
      changes,
      // What a plan does to storage is not shown, but its value may tell.
      this.setup.hasStorage && value,
      calls.map(({ name, argument }) => [name, argument]),
    ];
    if (!last || !isDeepStrictEqual(essence(last), essence(held))) return false;
    const paths = held.changes.flatMap(({ op, path }) => (op === "mkdir" ? [] : asReal(realPathOf(path, mounts))));
    if (changed.some((each) => paths.some((path) => isWithinReal(asReal(each), path)))) return false;
    const diff = await diffOf(last.planId!);
    return diff !== undefined && diff === (await diffOf(held.planId!));
  }

  /** Cancels a run that is under way. A commit that has begun is finished. */
  async close(): Promise<void> {
    this.#controller.abort();
    this.#watcher.close();
    await this.#ended;
  }
}
