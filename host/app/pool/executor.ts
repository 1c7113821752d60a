/** Starts a host's runs and tasks, accounts for them by tenant, and ends them when a signal fires or an owner closes. */
import type { Claim, Claims } from "../../common/protocol/stored-calls";
import { setMaxListeners } from "node:events";
import { randomUUID } from "node:crypto";
import { tracingChannel } from "node:diagnostics_channel";
import { setTimeout as sleep } from "node:timers/promises";
import { quote, FluentboxError } from "../../common/api/errors";
import type { Ending, ErrorHandler, Result } from "../../common/api/types";
import { nameOf } from "../../common/protocol/jobs";
import { tenantOf, type Intent, type Standing, type Task } from "../../common/protocol/tasks";
import type { Capacity } from "../scheduling/bounds";
import { Nesting } from "../scheduling/nesting";
import { Scheduler, type Gate } from "../scheduling/scheduler";
import { newAccount, record, recordCommit, type HostStats, type TenantStats } from "./accounts";
import { Outbox } from "./outbox";
import { cancelled, closedError } from "./outcomes";
import type { Pool } from "./pool";
import type { RunServices } from "./run";
import { ScriptRun } from "./script-run";
import type { Placement, Submission } from "./submission";
import { TaskRun, valueOf } from "./task-run";
import { Pending } from "./pending";
import { Groups } from "./groups";
import { GRACE_MS } from "./deadline";
import type { TaskAnswer } from "../../common/protocol/messages";
import { pruningIntervalOf } from "../../common/state/pruning";
import { warnApp } from "../../common/system/warn";
import { type AppState, inShared, inDirectory } from "../state/app-state";
import { Releases } from "../state/leases";

const TRACING = tracingChannel("fluentbox.run");

/** A task for all tenants is the app's own. It takes its turns under a name that no tenant can have. */
const THE_APP = "";
/** Whatever killed a runner, such as a lack of memory or descriptors, may well keep the next from starting for a while. */
const INQUIRY_DELAYS_MS = [50, 250, 1000];

export interface TaskHearers {
  /** Is given each entry of a listing. */
  onEntry?(entry: unknown): void;
  onClaim?(claim: Claim): void;
}

/** Something of a tenant's that outlasts its runs, such as a plugin or a watch. */
export interface Lasting {
  /** It is `undefined` for work on all tenants. */
  readonly tenant: string | undefined;
  /** Whether closing the host must end it first, as it would otherwise go on making runs or calls. */
  readonly isRestless: boolean;
  close(reason: FluentboxError, drain: boolean): Promise<unknown>;
}

export class Executor implements RunServices {
  readonly scheduler: Scheduler;
  readonly nesting: Nesting;
  isClosed = false;
  #isCancelling = false;
  readonly state: AppState;
  readonly outbox: Outbox;
  readonly releases = new Releases();
  /** The runs that have ended, and whose last word to a shared state is still on its way. */
  readonly #leaving = new Pending();
  #pruneAt = -Infinity;
  /** The promises of runs and of `apply`. Each stays here until its last `afterCommit` call has been made. */
  readonly unanswered = new Pending();
  /** Runs that share a storage take turns here, so that none holds a runner only to wait for its lock. */
  readonly #storageGates = new Map<string, { gate: Gate; runs: number }>();
  readonly #accounts = new Map<string, TenantStats>();
  readonly #scripts = new Set<ScriptRun>();
  readonly #tasks = new Set<TaskRun>();
  /** The runs of each signal and of each owner. */
  readonly #groups = new Groups<ScriptRun>((runs) => this.#cancel(runs, cancelled()));
  readonly lasting = new Set<Lasting>();

  constructor(
    readonly pool: Pool,
    capacity: Capacity,
    readonly onError: ErrorHandler | undefined,
  ) {
    this.scheduler = new Scheduler(capacity);
    this.nesting = new Nesting(this.scheduler);
    const { shared, state } = pool.settings;
    this.state = shared ? inShared(shared) : inDirectory(state.directory);
    this.outbox = new Outbox(this.state, (claiming) => this.task({ kind: "claim", ...claiming }) as Promise<Claims>);
  }

  #accountOf(tenant: string): TenantStats {
    if (!this.#accounts.has(tenant)) this.#accounts.set(tenant, newAccount());
    return this.#accounts.get(tenant)!;
  }

  /** Counts a run that has ended, or that was refused before it could wait. */
  account(tenant: string, ending: Ending, runId: string = randomUUID()): Result {
    const result = ending as Result;
    result.runId = runId;
    record(this.#accountOf(tenant), result);
    return result;
  }

  /** The newest runs are cancelled first, so that none of them is started in the turn that an older one gives up. */
  #cancel(runs: Iterable<ScriptRun>, reason: FluentboxError): Promise<unknown> {
    return Promise.all(
      [...runs].reverse().map((run) => {
        run.cancel(reason);
        return run.ended;
      }),
    );
  }

  /** Cancels the runs of an owner, and resolves when they have ended. A commit that has begun is finished first. */
  cancelAll(owner: object, reason: FluentboxError): Promise<unknown> {
    return this.#cancel(this.#groups.of(owner), reason);
  }

  /** A run that uses a storage, and has no gate of its own, is given that storage's gate. */
  #makeRun(submission: Submission, placement: Placement): ScriptRun {
    const { storage, tenant } = submission.job;
    if (storage === undefined || placement.gate) return new ScriptRun(this, submission, placement);
    const key = JSON.stringify([storage, tenant]);
    const shared = this.#storageGates.get(key) ?? { gate: new Set(), runs: 0 };
    this.#storageGates.set(key, shared);
    shared.runs++;
    const run = new ScriptRun(this, submission, { ...placement, gate: shared.gate });
    void run.ended.then(() => --shared.runs === 0 && this.#storageGates.delete(key));
    return run;
  }

  /** Runs a script or a plugin's call, and then makes its `afterCommit` calls. It never rejects. */
  execute(submission: Submission, placement: Placement): Promise<Result> {
    return this.begin(submission, placement).result;
  }

  begin(submission: Submission, placement: Placement): ScriptRun {
    const { tenant, program } = submission.job;
    const run = this.#makeRun(submission, placement);
    const see = (): Promise<Result> => this.#seeThrough(run, submission, placement);
    const traced = { runId: run.reporter.runId, tenant, filename: nameOf(program) };
    run.result = this.unanswered.track(TRACING.tracePromise(see, traced) as never);
    return run;
  }

  async #seeThrough(run: ScriptRun, { job, functions }: Submission, placement: Placement): Promise<Result> {
    const account = this.#accountOf(run.tenant);
    const { signal, owner } = placement;
    this.#scripts.add(run);
    if (signal) this.#groups.join(signal, run);
    if (owner) this.#groups.join(owner, run);
    if (signal?.aborted) run.cancel(cancelled());
    else run.begin();
    const result = await run.ended;
    const { reporter } = run;
    recordCommit(account, run.commitTime);
    if (result.ok && result.calls.length > 0 && reporter.mode === "commit" && !result.planId) {
      const delivery = { functions, reporter, timeoutMs: job.policy.limits.timeoutMs, signal: run.deliverySignal() };
      result.calls = await this.outbox.deliver(result.calls, run.claim, delivery);
    }
    if (signal) this.#groups.leave(signal, run);
    if (owner) this.#groups.leave(owner, run);
    this.#scripts.delete(run);
    run.output.release();
    return this.account(run.tenant, result, reporter.runId);
  }

  /** Does work that calls the app's handlers. Its signal fires with `stop`, or when the host is closed or the tenant forgotten. */
  async whileOpen<T>(
    tenant: string | undefined,
    work: (signal: AbortSignal) => Promise<T>,
    stop?: AbortSignal,
  ): Promise<T> {
    const controller = new AbortController();
    setMaxListeners(0, controller.signal);
    const abort = (): void => controller.abort(cancelled());
    if (this.#isCancelling) setTimeout(abort, GRACE_MS).unref();
    if (stop?.aborted) abort();
    stop?.addEventListener("abort", abort);
    const working = this.unanswered.track(work(controller.signal));
    async function close(_reason: FluentboxError, drain: boolean): Promise<void> {
      if (!drain) abort();
      await working.catch(() => {});
    }
    const lasting = { tenant, isRestless: true, close };
    this.lasting.add(lasting);
    return working.finally(() => {
      this.lasting.delete(lasting);
      stop?.removeEventListener("abort", abort);
    });
  }

  async forget(tenant: string): Promise<void> {
    const reason = new FluentboxError("ABORTED", `The tenant ${quote(tenant)} has been forgotten.`);
    const runs = [...this.#scripts].filter((run) => run.tenant === tenant);
    const closing = [...this.lasting].filter((each) => each.tenant === tenant).map((each) => each.close(reason, false));
    await Promise.all([this.#cancel(runs, reason), ...closing, ...runs.map(({ result }) => result)]);
    await Promise.all([...this.#tasks].flatMap((task) => (task.tenant === tenant ? task.ended : [])));
    await this.task({ kind: "forget", tenant });
    // A run that has begun since then counts in a new account.
    const isActive = [...this.#scripts].some((run) => run.tenant === tenant);
    if (isActive) this.#accounts.set(tenant, newAccount());
    else this.#accounts.delete(tenant);
  }

  /** Runs a task, and gives its value or rejects with its error. `close` waits for a task, and does not cancel it. */
  async task(task: Task, { onEntry, onClaim }: TaskHearers = {}): Promise<unknown> {
    const tenant = tenantOf(task);
    const run = new TaskRun(this, task, tenant ?? THE_APP, this.nesting.isInHostCall, onEntry);
    this.#tasks.add(run);
    run.begin();
    const answer = await run.ended;
    this.#tasks.delete(run);
    if (run.claim) onClaim?.(run.claim);
    if (tenant !== undefined && (task.kind === "apply" || task.kind === "undo"))
      recordCommit(this.#accountOf(tenant), run.commitTime);
    return valueOf(answer);
  }

  /** With a shared state, a tenant's run prunes only its own. So now and then a commit is followed by a task that prunes for all. */
  leftState(closing: Promise<unknown>, hasCommitted: boolean): void {
    void this.#leaving.track(closing);
    if (!hasCommitted || performance.now() < this.#pruneAt) return;
    const retention = { ...this.pool.settings.retention, perTenant: undefined };
    this.#pruneAt = performance.now() + Math.max(1000, pruningIntervalOf(retention));
    const prune = (): Promise<unknown> => this.task({ kind: "prune", retention });
    void this.#leaving.track(
      closing.then(prune).catch((error) => warnApp(`Old changes could not be pruned: ${error.message}`)),
    );
  }

  /** Does a task that a run of this tenant is waiting for. */
  #taskFor(tenant: string, task: Task): Promise<TaskAnswer> {
    const run = new TaskRun(this, task, tenant, true);
    run.begin();
    return run.ended;
  }

  recover(roots: readonly string[], tenant: string): Promise<TaskAnswer> {
    return this.#leaving.track(this.#taskFor(tenant, { kind: "recover", roots }));
  }

  async inquire(intent: Intent, tenant: string): Promise<Standing> {
    for (let tries = 0; ; await sleep(INQUIRY_DELAYS_MS[tries++])) {
      const answer = await this.#taskFor(tenant, { kind: "inquire", intent });
      if ("value" in answer) return answer.value as Standing;
      if (tries === INQUIRY_DELAYS_MS.length)
        throw new Error(
          answer.code === "RUNNER_CRASHED" ? "No other runner could be kept alive to find out." : answer.message,
        );
    }
  }

  stats(): Omit<HostStats, "contexts"> {
    const tenants = structuredClone(this.#accounts);
    const total = { queued: 0, running: 0, waiting: 0 };
    for (const { tenant, ticket } of this.#scripts) {
      for (const counts of [total, tenants.get(tenant)!]) {
        counts.queued += ticket.load.queued;
        counts.running += ticket.load.underWay;
        counts.waiting += ticket.load.waiting;
      }
    }
    return {
      runners: this.pool.count,
      idleRunners: this.pool.idleCount,
      isolation: this.pool.walls,
      ...total,
      tenants: Object.fromEntries(tenants),
    };
  }

  /** With `drain`, the runs that are queued or under way finish first. Without it, they are cancelled. */
  async close(drain: boolean): Promise<void> {
    this.isClosed = true;
    this.#isCancelling ||= !drain;
    const restless = [...this.lasting].filter(({ isRestless }) => isRestless);
    const closing = Promise.all(restless.map((each) => each.close(closedError("host"), drain)));
    if (drain) await closing.then(() => this.unanswered.whenNone());
    while (this.#scripts.size + this.#tasks.size > 0)
      await Promise.all([
        this.#cancel(this.#scripts, closedError("host")),
        ...[...this.#scripts].map(({ result }) => result),
        ...[...this.#tasks].map(({ ended }) => ended),
      ]);
    await this.unanswered.whenNone();
    await closing;
    await this.#leaving.whenNone();
    await this.releases.soFar();
    await this.pool.close();
  }
}
