/** Sees one job through on one runner: passes its messages on, and kills the runner if it overstays. */
import { FluentboxError, toRunError } from "../../common/errors";
import { emptyUsage, limitError } from "../../common/limits";
import type { Answer, Bundle, FromRunner, Job, Outcome } from "../../common/messages";
import type { Log, Observers, Result, Usage } from "../../common/types";
import type { RunnerListener, RunnerProcess } from "./process";
import type { Cancellation } from "./scheduler";

/** How long a runner has to stop a script by itself. */
const GRACE_MS = 120;
const START_MS = 15_000;

export interface Submission {
  job: Job;
  observers: Observers;
  /** Of a script and its modules, which the app has measured. */
  sourceBytes?: number;
  callHost(name: string, argument: unknown, signal: AbortSignal): Promise<Answer>;
  /** For a runner that does not have the job's plugin. */
  bundle?: Bundle;
}

export interface Ending {
  result: Result;
  /** The runner died before it took the job, so another may. */
  unstarted?: boolean;
  /** The runner died while it was committing this. */
  inDoubt?: Result & { ok: true };
}

export function failure(error: FluentboxError, usage = emptyUsage(), logs: Log[] = []): Result {
  return { ok: false, error: toRunError(error), logs, usage };
}

export const crashed = (how: string): FluentboxError =>
  new FluentboxError(
    "RUNNER_CRASHED",
    `The runner process ended unexpectedly: ${how}. Nothing was changed, and the script can be run again.`,
  );

function notify<Event>(observer: ((event: Event) => unknown) | undefined, event: Event): void {
  const warn = (error: unknown): void => process.emitWarning(`A callback of a run threw: ${error}`, "FluentboxWarning");
  try {
    const returned = observer?.(event);
    if (returned instanceof Promise) returned.catch(warn);
  } catch (error) {
    warn(error);
  }
}

let lastSerial = 0;

class Supervision implements RunnerListener {
  readonly #serial = (lastSerial = (lastSerial % 0x7fffffff) + 1);
  readonly #logs: Log[] = [];
  #usage: Usage = emptyUsage();
  #startedAt: number | undefined;
  #timer: NodeJS.Timeout | undefined;
  #hostCalls: AbortController | undefined;
  /** What the run will have come to, once the runner has acted on the verdict. */
  #decided: Outcome | undefined;
  #ended = false;

  constructor(
    private readonly runner: RunnerProcess,
    private readonly submission: Submission,
    private readonly cancellation: Cancellation,
    private readonly finish: (ending: Ending) => void,
  ) {
    runner.listen(this);
    runner.send({ type: "job", serial: this.#serial, job: submission.job });
    this.#killIn(START_MS, () => crashed(`it did not start within ${START_MS / 1000} seconds`));
    cancellation.listener = () => {
      if (this.#decided) return;
      runner.cancel(this.#serial);
      this.#killIn(GRACE_MS, () => cancellation.reason!);
    };
  }

  #disarm(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #killIn(ms: number, reason: () => FluentboxError): void {
    this.#disarm();
    if (ms === Infinity) return;
    const kill = (): void => {
      if (this.#timer !== timer) return;
      void this.runner.kill();
      this.#end({ result: this.#failure(reason()) });
    };
    // If the app itself was held up, the runner's answer may be waiting in the pipe. It is read first.
    const timer = (this.#timer = setTimeout(() => setImmediate(kill), ms));
  }

  #failure(error: FluentboxError): Result {
    const wallMs = performance.now() - (this.#startedAt ?? performance.now());
    return failure(
      error,
      { ...this.#usage, wallMs, cpuMs: this.#usage.cpuMs + wallMs - this.#usage.wallMs },
      this.#logs,
    );
  }

  #end(ending: Ending): void {
    this.#ended = true;
    this.#disarm();
    this.cancellation.listener = undefined;
    if (this.runner.isAlive) this.runner.listen(undefined);
    this.#hostCalls?.abort();
    this.finish(ending);
  }

  message(message: FromRunner): void {
    const { runner, submission, cancellation } = this;
    const { job, observers } = submission;
    this.#startedAt ??= performance.now();
    switch (message.type) {
      case "clock":
        if (!cancellation.reason)
          this.#killIn(message.inMs + GRACE_MS, () => limitError(message.limit, job.policy.limits));
        return;
      case "log":
        this.#logs.push(message.log);
        return notify(observers.onLog, message.log);
      case "audit":
        return notify(observers.onAudit, message.event);
      case "progress":
        this.#usage = message.usage;
        return notify(observers.onProgress, message.usage);
      case "call":
        this.#hostCalls ??= new AbortController();
        return void submission.callHost(message.name, message.argument, this.#hostCalls.signal).then((answer) => {
          if (!this.#ended) runner.send({ type: "answer", call: message.call, answer });
        });
      case "unknown-plugin":
        if (job.program.kind !== "plugin") return;
        return runner.send({
          type: "job",
          serial: this.#serial,
          job: { ...job, program: { ...job.program, bundle: submission.bundle } },
        });
      case "proposal":
        this.#disarm();
        this.#decided = cancellation.reason
          ? failure(cancellation.reason, message.outcome.usage, this.#logs)
          : message.outcome;
        return runner.send({ type: "verdict", commit: this.#decided.ok });
      case "done": {
        let outcome = message.outcome ?? this.#decided!;
        // The runner knows only that the run was cancelled, not why.
        if (!outcome.ok && outcome.error.code === "ABORTED" && cancellation.reason) {
          outcome = { ...outcome, error: { ...outcome.error, message: cancellation.reason.message } };
        }
        if (message.lost && job.persistent) void runner.kill();
        return this.#end({ result: { logs: this.#logs, ...outcome } });
      }
    }
  }

  exit(how: string, outOfMemory: boolean): void {
    const error = outOfMemory ? limitError("engineMemoryBytes", this.submission.job.policy.limits) : crashed(how);
    const inDoubt = this.#decided?.ok ? { ...this.#decided, logs: this.#logs } : undefined;
    this.#end({ result: this.#failure(error), unstarted: this.#startedAt === undefined && !outOfMemory, inDoubt });
  }
}

export function supervise(runner: RunnerProcess, submission: Submission, cancellation: Cancellation): Promise<Ending> {
  return new Promise((resolve) => new Supervision(runner, submission, cancellation, resolve));
}
