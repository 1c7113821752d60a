import { FluentboxError } from "../../common/errors";
import type { Start, Task } from "../../common/messages";
import type { Result } from "../../common/types";
import { newAccount, record, recordCommit, type HostStats, type TenantStats } from "./accounts";
import type { KeptGuest } from "./kept-guests";
import { crashed, failure } from "./outcomes";
import { Pool } from "./pool";
import type { RunnerSettings } from "./process";
import { Cancellation, cancelled, type Scheduler } from "./scheduler";
import { Supervision, type Ending, type Submission } from "./supervise";
import { doTask } from "./tasks";
import { Ticket, Turns } from "./turns";

export interface Capacity {
  runners: number;
  maxQueued: number;
  maxWaiting: number;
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
  /** A context's or a stateful plugin's. */
  guest?: KeptGuest;
}

/** Tasks take their turns as a tenant would, under a name that none can have. */
const TASKS = "";

export const closedError = (what: string): FluentboxError => new FluentboxError("ABORTED", `The ${what} is closed.`);

/** Finds each job a runner, in its tenant's turn, and accounts for it. */
export class Executor {
  readonly pool: Pool;
  readonly turns: Turns;
  isClosed = false;
  readonly #accounts = new Map<string, TenantStats>();
  readonly #underWay = new Map<Promise<unknown>, Cancellation | undefined>();
  readonly #bySignal = new Map<AbortSignal, { runs: Set<Cancellation>; listener: () => void }>();

  constructor(
    settings: RunnerSettings,
    readonly capacity: Capacity,
  ) {
    this.pool = new Pool(settings, capacity.runners);
    this.turns = new Turns(capacity.runners, capacity.maxQueued, capacity.maxWaiting);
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
    { signal, owner, gate, guest }: Placement,
    cancellation: Cancellation,
  ): Promise<Result> {
    const { tenant } = submission.job;
    const account = this.#accountOf(tenant);
    const unfollow = signal && this.#follow(signal, cancellation);
    const ticket = new Ticket(this.turns, tenant, guest);
    const supervision = new Supervision(submission, cancellation, ticket);
    const queuedAt = performance.now();
    let state: "queued" | "running" = "queued";
    let [hasPassed, queuedMs] = [false, NaN];
    let result: Result;
    owner?.add(cancellation);
    account.queued++;
    try {
      // Nothing is awaited needlessly, so that a run which need not wait is counted as running at once.
      const atGate = gate?.scheduler.acquire(gate.key, cancellation);
      if (atGate) await atGate;
      hasPassed = true;
      const inQueue = ticket.take(cancellation);
      if (inQueue) await inQueue;
      account[state]--;
      account[(state = "running")]++;
      queuedMs = performance.now() - queuedAt;
      const ending = await this.#run(submission, supervision, ticket, cancellation, guest);
      result = await this.#settleDoubt(submission, ending, ticket);
    } catch (error) {
      result = supervision.failure(
        error instanceof FluentboxError
          ? error
          : crashed(`it could not be started: ${(error as NodeJS.ErrnoException).code}`),
      );
    }
    account[state]--;
    supervision.close();
    owner?.delete(cancellation);
    unfollow?.();
    ticket.leave();
    if (hasPassed) gate?.scheduler.release(gate.key);
    result.usage.queuedMs = (state === "running" ? queuedMs : performance.now() - queuedAt) + supervision.requeuedMs;
    result.usage.sourceBytes = submission.sourceBytes ?? result.usage.sourceBytes;
    recordCommit(account, supervision.commitMs);
    return this.account(tenant, result);
  }

  /** Puts the run in a runner, and in another each time that it has slept. */
  async #run(
    { job }: Submission,
    supervision: Supervision,
    ticket: Ticket,
    cancellation: Cancellation,
    guest: KeptGuest | undefined,
  ): Promise<Ending> {
    const heapBytes = Math.max(job.policy.limits.engineMemoryBytes, this.capacity.engineMemoryBytes);
    if (cancellation.reason) throw cancellation.reason;
    let { runner: own, start } = guest ? await guest.claim() : { runner: undefined, start: {} as Start };
    for (; ; own = undefined) {
      if (cancellation.reason && !own) throw cancellation.reason;
      const runner = own ?? (await this.pool.borrow(heapBytes));
      const wasIdle = !own && runner.wasIdle;
      const end = await supervision.on(runner, start);
      if ("result" in end) {
        if (guest) guest.settle(runner, end.fate);
        else this.pool.giveBack(runner);
        // An idle runner may have died unnoticed. A new one that dies at once would only do so again.
        if (end.unstarted && wasIdle) continue;
        return end;
      }
      const { image } = end;
      this.pool.giveBack(runner);
      // A run that may have to be reverted leaves the earlier image alone.
      guest?.leaveRunner(start.mostBytes === undefined ? image : undefined);
      ticket.sleep(image.length);
      start = { ...start, image, resumption: await supervision.wake(end) };
    }
  }

  /** If the runner died in a commit, another finds out whether that had ended. */
  async #settleDoubt({ job }: Submission, { result, inDoubt }: Ending, ticket: Ticket): Promise<Result> {
    if (inDoubt?.changeId === undefined) return result;
    const roots = job.policy.mounts.map(({ source }) => source);
    try {
      return (await this.#doTask({ kind: "inquire", changeId: inDoubt.changeId, roots }, ticket)) ? inDoubt : result;
    } catch (error) {
      const message = `The runner process ended in the middle of a commit. ${(error as Error).message}`;
      return failure(new FluentboxError("RUNNER_CRASHED", message), result.usage, result.logs);
    }
  }

  #doTask(task: Task, ticket: Ticket): Promise<unknown> {
    return doTask(this.pool, this.capacity.engineMemoryBytes, task, ticket);
  }

  /** Closing waits for it. */
  task(task: Task): Promise<unknown> {
    const tenant = "tenant" in task ? task.tenant : undefined;
    const inTurn = async (): Promise<unknown> => {
      const ticket = new Ticket(this.turns, TASKS, undefined, true);
      await ticket.take(new Cancellation());
      const startedAt = performance.now();
      return this.#doTask(task, ticket).finally(() => {
        ticket.leave();
        if (tenant !== undefined && (task.kind === "apply" || task.kind === "undo"))
          recordCommit(this.#accountOf(tenant), performance.now() - startedAt);
      });
    };
    return this.#track(inTurn());
  }

  stats(): Omit<HostStats, "contexts"> {
    for (const [tenant, account] of this.#accounts) account.waiting = this.turns.loadOf(tenant).waiting;
    const total = (name: "queued" | "running" | "waiting"): number =>
      [...this.#accounts.values()].reduce((sum, account) => sum + account[name], 0);
    return {
      runners: this.pool.count,
      idleRunners: this.pool.idleCount,
      queued: total("queued"),
      running: total("running"),
      waiting: total("waiting"),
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
