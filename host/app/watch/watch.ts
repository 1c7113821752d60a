/**
 * Runs a rule once, and again whenever others change its files. It promises two things.
 *
 * Every change that has settled is handled within a bounded time, whatever else is going on. So a run that is due waits for
 * other files only while the watch is patient, which is for five times `settleMs`.
 *
 * No half-written file is taken. So a run asks the watch about each directory that it lists. It leaves new files that have not
 * settled out of its walks, and it moves, copies and deletes nothing that has not settled.
 *
 * `TreeWatcher` looks at the paths that may have changed, and `Settling` keeps what it has seen. One loop makes one run at a
 * time. A run is also due after `everyMs`, and after a failure that may pass. Between runs, a watch holds no runner.
 */
import { basename, dirname } from "node:path";
import { isDeepStrictEqual } from "node:util";
import type { RunError } from "../../common/api/errors";
import type { ResolvedMount } from "../../common/api/policy";
import { inStore } from "../../common/api/stores";
import type { Result } from "../../common/api/types";
import { DenyRules } from "../../common/paths/deny";
import { innermostMount } from "../../common/paths/paths";
import { asReal, isWithinReal, toGuestPath, toRealPath, type RealPath } from "../../common/paths/real-paths";
import type { Footprint } from "../../common/protocol/watching";
import { LONGEST_DELAY_MS } from "../../common/system/clock";
import { pace } from "../../common/system/slices";
import type { StateLocation } from "../../common/state/location";
import type { WatchLink } from "../pool/submission";
import { Settling } from "./settling";
import { TreeWatcher } from "./tree-watcher";
import type { Shelf } from "../../common/state/records";

const LONGEST_RETRY_MS = 60_000;
const REMEMBERED_CHANGES = 20;
/** Such a failure is not the script's, and may pass with no further change to a file. */
const PASSING = ["CONFLICT", "IO_ERROR", "BUSY", "RUNNER_CRASHED"];

type Success = Result & { ok: true };
type Commit = { changeId: string; footprint: Footprint };

/** What a watch needs of its host. None of the methods rejects. */
export interface WatchSetup {
  mounts: ResolvedMount[];
  state: StateLocation;
  settleMs: number;
  everyMs: number;
  hasStorage: boolean;
  /** It gives nothing if the run could not be made. */
  run(link: WatchLink, signal: AbortSignal): Promise<Result | undefined>;
  report(result: Result): void;
  /** It gives `undefined` if the plan is not waiting any more. */
  diffOf(planId: string): Promise<string | undefined>;
  discard(planId: string): Promise<void>;
  /** Which of these changes or plans are on a shelf. It gives `undefined` if the state is out of reach. */
  onShelf(shelf: Shelf, ids: string[]): Promise<Set<string> | undefined>;
  ignores?(path: string): boolean;
  warn(text: string): void;
}

function realPathOf(guestPath: string, mounts: ResolvedMount[]): RealPath {
  return toRealPath(guestPath, innermostMount(mounts, guestPath)!);
}

async function isAnyWithin(paths: string[], tops: Set<string>): Promise<boolean> {
  for (const path of paths) {
    await pace();
    for (let at = path; at !== dirname(at); at = dirname(at)) if (tops.has(at)) return true;
  }
  return false;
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
  readonly #openedAt = Date.now();
  readonly #controller = new AbortController();
  readonly #settling: Settling;
  readonly #watcher: TreeWatcher;
  readonly #ended: Promise<void>;
  /** The rule's latest commits, which are kept so that an undo of one is recognised. */
  #commits: Commit[] = [];

  #lastHeld: Success | undefined;
  /** The plans before `#lastHeld` that may still wait. Applying one makes the last one stale, and need change no file. */
  #earlierPlans: string[] = [];

  #retryMs = 0;
  /** These times are on the clock that `Settling` uses, so that a run is never due just before its files have settled. */
  #quietUntil = 0;
  #dueAt = Infinity;
  /** When the run that is next to be made first became due. */
  #dueSince: number | undefined;
  /** Ends the pause at once. It is set only while the watch is idle. */
  #wake: (() => void) | undefined;

  constructor(private readonly setup: WatchSetup) {
    const { settleMs, mounts, warn } = setup;
    const ignores = ignoring(setup);
    const settling = new Settling(settleMs, {
      ignores: (path) => ignores(path) || (setup.ignores?.(path) ?? false),
      changed: () => this.#wake?.(),
      warn,
    });
    this.#settling = settling;
    this.#watcher = new TreeWatcher(
      mounts.flatMap(({ source }) => (inStore(source) ? [] : source)),
      {
        ignores,
        find: (path, sight) => settling.find(path, sight),
        see: (path, sight, isEvent) => settling.see(path, sight, isEvent),
        namesIn: (directory) => settling.namesIn(directory),
        warn,
      },
    );
    this.#ended = this.#loop();
  }

  /** Waits until the next look at the changed paths. With nothing to look at, it waits until a file changes or a run is due. */
  #pause(): Promise<void> {
    const { settleMs, everyMs } = this.setup;
    const lookMs = Math.min(Math.max(settleMs / 4, 20), 1000, everyMs);
    const isIdle = this.#settling.isEmpty && this.#earlierPlans.length === 0 && this.#dueAt > performance.now();
    const { signal } = this.#controller;
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        signal.removeEventListener("abort", end);
        this.#wake = undefined;
        resolve();
      };
      const timer = setTimeout(end, isIdle ? Math.min(this.#dueAt - performance.now(), LONGEST_DELAY_MS) : lookMs);
      signal.addEventListener("abort", end);
      if (isIdle) this.#wake = end;
    });
  }

  /** Counts what undos of the rule's commits have changed as the rule's own changes. It tells whether one is still under way. */
  async #noteUndos(): Promise<boolean> {
    const ids = this.#commits.map(({ changeId }) => changeId);
    const pending = await this.setup.onShelf("pending", ids);
    if (pending?.size !== 0) return true;
    const undoneIds = await this.setup.onShelf("undone", ids);
    const undone = this.#commits.filter(({ changeId }) => undoneIds?.has(changeId));
    this.#commits = this.#commits.filter((commit) => !undone.includes(commit));
    for (const { footprint } of undone)
      await this.#settling.adopt({ before: footprint.after, after: footprint.before });
    return false;
  }

  async #noteEndedPlans(): Promise<void> {
    if (this.#earlierPlans.length === 0) return;
    const found = await this.setup.onShelf("plans", [
      ...this.#earlierPlans,
      ...(this.#lastHeld ? [this.#lastHeld.planId!] : []),
    ]);
    const waits = (planId: string): boolean => found?.has(planId) ?? true;
    const waiting = this.#earlierPlans.filter(waits);
    if (waiting.length < this.#earlierPlans.length && this.#lastHeld && waits(this.#lastHeld.planId!)) {
      this.#lastHeld = undefined;
      this.#dueAt = performance.now();
    }
    this.#earlierPlans = waiting;
  }

  async #loop(): Promise<void> {
    const { signal } = this.#controller;
    await this.#watcher.ready;
    // The first run waits too, to find out which files are growing.
    this.#dueAt = performance.now() + this.setup.settleMs;
    while (!signal.aborted) {
      await this.#pause();
      if (!signal.aborted) await this.#runIfDue(signal);
    }
  }

  async #runIfDue(signal: AbortSignal): Promise<void> {
    const now = performance.now();
    if ((await this.#noteUndos()) && now < this.#dueAt) {
      this.#dueAt = Math.min(this.#dueAt, now + LONGEST_RETRY_MS);
      return;
    }
    await this.#noteEndedPlans();
    const { isDue, isEditing } = await this.#settling.review();
    if (isDue || now >= this.#dueAt) this.#dueSince ??= now;
    if (this.#dueSince === undefined || now < this.#quietUntil || !this.#watcher.hasAllRoots) return;
    const isPatient = now - this.#dueSince < this.#settling.patienceMs;
    if (!(isEditing && isPatient)) await this.#run(isPatient, signal);
  }

  async #run(isPatient: boolean, signal: AbortSignal): Promise<void> {
    const { settleMs } = this.setup;
    const changed = await this.#settling.admit();
    let footprint: Footprint | undefined;
    const link: WatchLink = {
      openedAt: this.#openedAt,
      terms: { settleMs, isPatient },
      answer: (question) => this.#settling.answer(question),
      committed: (given) => {
        footprint = given;
      },
    };
    const result = await this.setup.run(link, signal);
    const error = result?.ok === false ? result.error : undefined;
    if (error?.reason === "changed") {
      this.#dueAt = performance.now();
      this.#quietUntil = performance.now() + settleMs;
      return;
    }

    this.#dueSince = undefined;
    if (result?.ok && result.changeId && footprint) await this.#noteCommit({ changeId: result.changeId, footprint });
    this.#scheduleNextRun(error);
    if (result?.ok && result.planId) {
      if (await this.#repeatsLastPlan(result, changed)) return this.setup.discard(result.planId);
      if (this.#lastHeld && this.setup.hasStorage) this.#earlierPlans.push(this.#lastHeld.planId!);
      this.#lastHeld = result;
    }
    if (result && !(signal.aborted && error?.code === "ABORTED")) this.setup.report(result);
  }

  async #noteCommit(commit: Commit): Promise<void> {
    await this.#settling.adopt(commit.footprint);
    this.#commits = [commit, ...this.#commits].slice(0, REMEMBERED_CHANGES);
  }

  /** Sets when the next run is due if no file changes. A failure that may pass is tried again, after ever longer delays. */
  #scheduleNextRun(error: RunError | undefined): void {
    const { settleMs, everyMs, mounts } = this.setup;
    // An error with no line did not come from the script, but from its commit or its runner.

    // A file that is still being written brings a run by itself, once it has settled.
    const failedCommit =
      error !== undefined && !error.line && PASSING.includes(error.code) && error.reason !== "unsettled";
    const open = failedCommit && error.reason === "open";

    if (open) this.#settling.holdBack(realPathOf(error.path!, mounts));
    if (open) this.#retryMs = settleMs;
    else if (failedCommit) this.#retryMs = Math.min(LONGEST_RETRY_MS, Math.max(2 * this.#retryMs, 2000));
    else this.#retryMs = 0;
    // A rollback touches files, which is no reason to try again at once.
    this.#quietUntil = failedCommit && !open ? performance.now() + this.#retryMs : 0;
    this.#dueAt = performance.now() + Math.min(this.#retryMs || Infinity, everyMs);
  }

  /** Whether the last plan still waits, does the same as this one, and has had none of its files touched. */
  async #repeatsLastPlan(held: Success, changed: string[]): Promise<boolean> {
    const last = this.#lastHeld;
    const { mounts, diffOf } = this.setup;
    const essence = ({ changes, calls, value }: Success): unknown => [
      changes,
      // What a plan does to storage is not shown, but its value may tell.
      this.setup.hasStorage && value,
      calls.map(({ name, argument }) => [name, argument]),
    ];
    if (!last || !isDeepStrictEqual(essence(last), essence(held))) return false;
    const paths = held.changes.flatMap(({ op, path }) => (op === "mkdir" ? [] : realPathOf(path, mounts)));
    if (await isAnyWithin(changed, new Set(paths))) return false;
    const diff = await diffOf(last.planId!);
    return diff !== undefined && diff === (await diffOf(held.planId!));
  }

  /** Cancels a run that is under way. A commit that has begun is finished. */
  async close(): Promise<void> {
    this.#controller.abort();
    await Promise.all([this.#watcher.close(), this.#ended]);
  }
}
