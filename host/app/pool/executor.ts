import { FluentboxError } from "../../common/errors";
import type { Task } from "../../common/messages";
import type { Result } from "../../common/types";
import { newAccount, record, type HostStats, type TenantStats } from "./accounts";
import { Pool } from "./pool";
import type { RunnerProcess, RunnerSettings } from "./process";
import { Cancellation, cancelled, Scheduler } from "./scheduler";
import { crashed, failure, supervise, type Submission } from "./supervise";

export interface Capacity {
  runners: number;
  maxQueued: number;
  /** The default `engineMemoryBytes`. Every shared runner has room for at least this. */
  engineMemoryBytes: number;
}

/** Somewhere to wait for a turn. */
export interface Gate {
  scheduler: Scheduler;
  key: string;
}

export interface Placement {
  signal?: AbortSignal;
  /** The cancellations of an owner's runs, so that closing the owner can end them. */
  owner?: Set<Cancellation>;
  /** To pass before a runner is taken, for runs that must not overlap. */
  gate?: Gate;
  /** A context's own runner. The gate is then the only wait. */
  runner?: () => RunnerProcess;
}

/** Tasks take their turns as a tenant would, under a name that none can have. */
const TASKS = "";

export const closedError = (what: string): FluentboxError => new FluentboxError("ABORTED", `The ${what} is closed.`);

/** Finds each job a runner, in its tenant's turn, and accounts for it. */
export class Executor {
  readonly pool: Pool;
  isClosed = false;
  readonly #scheduler: Scheduler;
  readonly #accounts = new Map<string, TenantStats>();
  readonly #underWay = new Map<Promise<unknown>, Cancellation | undefined>();
  readonly #bySignal = new Map<AbortSignal, { runs: Set<Cancellation>; listener: () => void }>();

  constructor(
    settings: RunnerSettings,
    readonly capacity: Capacity,
  ) {
    this.pool = new Pool(settings, capacity.runners);
    this.#scheduler = new Scheduler(capacity.runners, capacity.maxQueued);
  }

  #track<T>(work: Promise<T>, cancellation?: Cancellation): Promise<T> {
    this.#underWay.set(work, cancellation);
    return work.finally(() => this.#underWay.delete(work));
  }

  /** One listener for each signal, however many runs share it. It gives the way to stop following. */
  #follow(signal: AbortSignal, cancellation: Cancellation): () => void {
    if (signal.aborted) cancellation.cancel(cancelled());
    let entry = this.#bySignal.get(signal);
    if (!entry) {
      const runs = new Set<Cancellation>();
      this.#bySignal.set(signal, (entry = { runs, listener: () => runs.forEach((run) => run.cancel(cancelled())) }));
      signal.addEventListener("abort", entry.listener);
    }
    const { runs, listener } = entry;
    runs.add(cancellation);
    return () => {
      runs.delete(cancellation);
      if (runs.size > 0) return;
      signal.removeEventListener("abort", listener);
      this.#bySignal.delete(signal);
    };
  }

  /** Counts a run that has ended, or that was refused before it could wait. */
  account(tenant: string, result: Result): Result {
    record(this.#accountOf(tenant), result);
    return result;
  }

  #accountOf(tenant: string): TenantStats {
    if (!this.#accounts.has(tenant)) this.#accounts.set(tenant, newAccount());
    return this.#accounts.get(tenant)!;
  }

  /** Never rejects. */
  execute(submission: Submission, placement: Placement): Promise<Result> {
    const cancellation = new Cancellation();
    return this.#track(this.#execute(submission, placement, cancellation), cancellation);
  }

  async #execute(
    submission: Submission,
    { signal, owner, gate, runner }: Placement,
    cancellation: Cancellation,
  ): Promise<Result> {
    const { tenant } = submission.job;
    const account = this.#accountOf(tenant);
    const unfollow = signal && this.#follow(signal, cancellation);
    const gates = [gate, runner ? undefined : { scheduler: this.#scheduler, key: tenant }].filter(
      (each) => each !== undefined,
    );
    const passed: Gate[] = [];
    const queuedAt = performance.now();
    let state: "queued" | "running" = "queued";
    let queuedMs: number | undefined;
    let result: Result;
    owner?.add(cancellation);
    account.queued++;
    try {
      for (const next of gates) {
        const waiting = next.scheduler.acquire(next.key, cancellation);
        if (waiting) await waiting;
        passed.push(next);
      }
      account[state]--;
      account[(state = "running")]++;
      queuedMs = performance.now() - queuedAt;
      result = await this.#run(submission, cancellation, runner);
    } catch (error) {
      result = failure(
        error instanceof FluentboxError
          ? error
          : crashed(`it could not be started: ${(error as NodeJS.ErrnoException).code}`),
      );
    }
    account[state]--;
    owner?.delete(cancellation);
    unfollow?.();
    for (const { scheduler, key } of passed) scheduler.release(key);
    result.usage.queuedMs = queuedMs ?? performance.now() - queuedAt;
    result.usage.sourceBytes = submission.sourceBytes ?? result.usage.sourceBytes;
    return this.account(tenant, result);
  }

  async #run(submission: Submission, cancellation: Cancellation, own: Placement["runner"]): Promise<Result> {
    const { mounts, limits } = submission.job.policy;
    // An idle runner may have died unnoticed. A new one that dies at once would only do so again.
    for (;;) {
      if (cancellation.reason) throw cancellation.reason;
      const runner = own?.() ?? this.pool.borrow(Math.max(limits.engineMemoryBytes, this.capacity.engineMemoryBytes));
      const wasIdle = !own && runner.wasIdle;
      const { result, unstarted, inDoubt } = await supervise(runner, submission, cancellation);
      if (!own) this.pool.giveBack(runner);
      if (unstarted && wasIdle) continue;
      if (inDoubt?.changeId === undefined) return result;
      const roots = mounts.map(({ source }) => source);
      const inquiry = { kind: "inquire" as const, changeId: inDoubt.changeId, roots };
      try {
        return (await (own ? this.task(inquiry) : this.#doTask(inquiry))) ? inDoubt : result;
      } catch (error) {
        const message = `The runner process ended in the middle of a commit. ${(error as Error).message}`;
        return failure(new FluentboxError("RUNNER_CRASHED", message), result.usage, result.logs);
      }
    }
  }

  /** The caller holds a slot. */
  async #doTask(task: Task): Promise<unknown> {
    const runner = this.pool.borrow(this.capacity.engineMemoryBytes);
    let canRetry = runner.wasIdle;
    try {
      return await new Promise((resolve, reject) => {
        runner.listen({
          message(message) {
            canRetry = false;
            if (message.type !== "task-done") return;
            runner.listen(undefined);
            const { answer } = message;
            if ("value" in answer) resolve(answer.value);
            else reject(new FluentboxError(answer.code, answer.message));
          },
          exit: (how) =>
            reject(
              new FluentboxError(
                "RUNNER_CRASHED",
                `The runner process ended unexpectedly: ${how}. The next run finishes what it had begun.`,
              ),
            ),
        });
        runner.send({ type: "task", task });
      });
    } catch (error) {
      if (canRetry) return await this.#doTask(task);
      throw error;
    } finally {
      this.pool.giveBack(runner);
    }
  }

  /** Closing waits for it. */
  task(task: Task): Promise<unknown> {
    const inTurn = async (): Promise<unknown> => {
      await this.#scheduler.acquire(TASKS, new Cancellation(), { isUrgent: true });
      return this.#doTask(task).finally(() => this.#scheduler.release(TASKS));
    };
    return this.#track(inTurn());
  }

  stats(): Omit<HostStats, "contexts"> {
    const accounts = [...this.#accounts.values()];
    return {
      runners: this.pool.count,
      idleRunners: this.pool.idleCount,
      queued: accounts.reduce((total, { queued }) => total + queued, 0),
      running: accounts.reduce((total, { running }) => total + running, 0),
      tenants: structuredClone(Object.fromEntries(this.#accounts)),
    };
  }

  async close(): Promise<void> {
    this.isClosed = true;
    for (const cancellation of this.#underWay.values()) cancellation?.cancel(closedError("host"));
    while (this.#underWay.size > 0) await Promise.allSettled(this.#underWay.keys());
    await this.pool.close();
  }
}
