/** Sees one run through, on one runner after another: passes its messages on, and kills a runner that overstays. */
import { sharedNow } from "../../common/clock";
import type { FluentboxError } from "../../common/errors";
import { emptyUsage, limitError } from "../../common/limits";
import {
  PROMPT_LINES,
  type Answer,
  type Bundle,
  type Fate,
  type FromRunner,
  type Job,
  type Outcome,
  type Parked,
  type Resumption,
  type Start,
} from "../../common/messages";
import type { Log, Observers, Result, Usage } from "../../common/types";
import { Calls } from "./calls";
import { crashed, failure, notify } from "./outcomes";
import type { RunnerListener, RunnerProcess } from "./process";
import { Cancellation, cancelled } from "./scheduler";
import type { Ticket } from "./turns";

/** How long a runner has to stop a script by itself. */
const GRACE_MS = 120;
const START_MS = 15_000;
const PROGRESS_MS = 100;

export interface Submission {
  job: Job;
  observers: Observers;
  /** Of a script and its modules, which the app has measured. */
  sourceBytes?: number;
  callHost(name: string, argument: unknown, signal: AbortSignal): Promise<Answer>;
  /** Gives the value as the app will have it, or rejects with the run's error. Nothing has been committed yet. */
  review?(value: unknown): Promise<unknown>;
  /** For a runner that does not have the job's plugin. */
  bundle?: Bundle;
}

export interface Ending {
  result: Result;
  fate: Fate;
  /** The runner died before it took the job, so another may. */
  unstarted?: boolean;
  /** The runner died while it was committing this. */
  inDoubt?: Result & { ok: true };
}

export type Asleep = Parked & { image: Uint8Array };

/** A script that goes on from its image has its source and its input in there. */
function withoutInput({ program, ...job }: Job): Job {
  return { ...job, program: program.kind === "script" ? { ...program, source: "", input: undefined } : program };
}

let lastSerial = 0;

export class Supervision implements RunnerListener {
  /** How long it has waited for turns after its first, which no limit counts. */
  requeuedMs = 0;
  commitMs = 0;
  readonly #serial = (lastSerial = (lastSerial % 0x7fffffff) + 1);
  readonly #logs: Log[] = [];
  readonly #calls = new Calls((call, answer) => this.#answer(call, answer));
  #usage: Usage = emptyUsage();
  /** When its wall time was 0, had it never queued. */
  #startedAt: number | undefined;
  #timer: NodeJS.Timeout | undefined;
  /** What the run will have come to, and since when the runner has been acting on the verdict. */
  #decided: { outcome: Outcome; at: number } | undefined;
  /** While it is parked: what ends that early. */
  #parking: Cancellation | undefined;
  #isBlocked = false;
  /** The runner that has the run now. */
  #leg: { runner: RunnerProcess; start: Start; hasStarted: boolean; finish(end: Ending | Asleep): void } | undefined;

  constructor(
    private readonly submission: Submission,
    private readonly cancellation: Cancellation,
    private readonly ticket: Ticket,
  ) {}

  /** Resolves when the run has ended in this runner, or has left it. */
  on(runner: RunnerProcess, start: Start): Promise<Ending | Asleep> {
    return new Promise((finish) => {
      const { job } = this.submission;
      this.#leg = { runner, start, hasStarted: false, finish };
      runner.listen(this);
      runner.send({ type: "job", serial: this.#serial, job: start.resumption ? withoutInput(job) : job, start });
      this.#killIn(START_MS, () => crashed(`it did not start within ${START_MS / 1000} seconds`));
      this.#followCancellation();
    });
  }

  #followCancellation(): void {
    const { cancellation } = this;
    cancellation.listener = () => {
      if (this.#decided) return;
      this.#leg!.runner.cancel(this.#serial);
      this.#killIn(GRACE_MS, () => cancellation.reason!);
    };
    if (cancellation.reason) cancellation.listener();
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
      void this.#leg!.runner.kill();
      this.#leave(this.#withoutRunner(reason()));
    };
    // If the app itself was held up, the runner's answer may be waiting in the pipe. It is read first.
    const timer = (this.#timer = setTimeout(() => setImmediate(kill), ms));
  }

  get #wallMs(): number {
    return this.#startedAt === undefined ? 0 : sharedNow() - this.#startedAt;
  }

  /** The result of a run that no runner has ended. */
  failure(error: FluentboxError): Result {
    const wallMs = this.#wallMs;
    const cpuMs = this.#usage.cpuMs + (this.#parking ? 0 : wallMs - this.#usage.wallMs);
    return failure(error, { ...this.#usage, wallMs, cpuMs }, this.#logs);
  }

  #withoutRunner(error: FluentboxError): Ending {
    if (this.#logs.length >= PROMPT_LINES)
      this.#log({ level: "warn", text: "The runner ended suddenly, so the last lines of this log may be missing." });
    return { result: this.failure(error), fate: this.#leg!.hasStarted ? "lost" : "reverted" };
  }

  #leave(end: Ending | Asleep): void {
    const { runner, finish } = this.#leg!;
    this.#leg = this.cancellation.listener = undefined;
    this.#disarm();
    this.#parking?.cancel(cancelled());
    this.ticket.withdraw();
    if (this.#decided) this.commitMs = sharedNow() - this.#decided.at;
    if (runner.isAlive) runner.listen(undefined);
    finish(end);
  }

  close(): void {
    this.cancellation.listener = undefined;
    this.#calls.close();
  }

  #answer(call: number, answer: Answer): void {
    this.#leg?.runner.send({ type: "answer", call, answer });
    if (this.#calls.pending === 0 && !this.#isBlocked) this.ticket.withdraw();
  }

  #offerTurn(): void {
    if (this.#calls.isHolding) return;
    this.ticket.offer((mostBytes) => {
      this.#calls.hold();
      this.#leg!.runner.send({ type: "park", mostBytes });
    });
  }

  /** Waits until a parked run can go on, and has a turn. It throws if the run is cancelled or out of time. */
  async wake({ wakeAt }: Parked): Promise<Resumption> {
    const { cancellation, submission } = this;
    const { limits } = submission.job.policy;
    const { onProgress } = submission.observers;
    const parking = (this.#parking = new Cancellation());
    cancellation.listener = () => parking.cancel(cancellation.reason!);
    if (cancellation.reason) cancellation.listener();
    const report = (): void => notify(onProgress, { ...this.#usage, wallMs: this.#wallMs });
    const progress = onProgress && setInterval(report, PROGRESS_MS);
    await this.#calls.untilHeld(Math.min(wakeAt, this.#startedAt! + limits.timeoutMs), parking);
    clearInterval(progress);
    if (!parking.reason && this.#wallMs >= limits.timeoutMs) throw limitError("timeoutMs", limits);
    const readyAt = sharedNow();
    try {
      await this.ticket.take(parking);
    } finally {
      const queuedMs = sharedNow() - readyAt;
      this.requeuedMs += queuedMs;
      this.#startedAt! += queuedMs;
    }
    return { arrivals: this.#calls.handOver(), wallMs: this.#wallMs };
  }

  /** A run that has stayed in its runner ends there too, which needs no turn. */
  async #standAside(parked: Parked): Promise<void> {
    this.ticket.stepAside();
    const resumption = await this.wake(parked).catch(() => ({ arrivals: [], wallMs: this.#wallMs }));
    if (!this.#leg) return;
    this.#killIn(START_MS, () => crashed(`it did not go on within ${START_MS / 1000} seconds`));
    this.#followCancellation();
    this.#leg.runner.send({ type: "resume", resumption });
  }

  /** Until now, the runner could not have taken an answer. */
  #resumed(): void {
    this.#parking = undefined;
    this.#usage = { ...this.#usage, wallMs: this.#wallMs };
    this.#calls.release();
    if (this.#calls.pending > 0) this.#offerTurn();
  }

  #log(log: Log): void {
    this.#logs.push(log);
    if (this.submission.observers.onLog) notify(this.submission.observers.onLog, log);
  }

  /** The run's deadline and its cancellation still hold. */
  async #review(proposed: Outcome & { ok: true }): Promise<void> {
    const leg = this.#leg;
    const outcome = await this.submission.review!(proposed.value).then(
      (value) => ({ ...proposed, value }),
      (error) => failure(error, proposed.usage, this.#logs),
    );
    if (this.#leg === leg) this.#decide(outcome);
  }

  #decide(proposed: Outcome): void {
    this.#disarm();
    this.ticket.withdraw();
    const { reason } = this.cancellation;
    const outcome = reason ? failure(reason, proposed.usage, this.#logs) : proposed;
    this.#decided = { outcome, at: sharedNow() };
    this.#leg!.runner.send({ type: "verdict", commit: outcome.ok });
  }

  message(message: FromRunner): void {
    const { submission, cancellation, ticket } = this;
    const { job, observers } = submission;
    const { runner, start } = this.#leg!;
    this.#leg!.hasStarted = true;
    this.#startedAt ??= sharedNow();
    switch (message.type) {
      case "clock":
        if (this.#parking) this.#resumed();
        if (!cancellation.reason)
          this.#killIn(message.inMs + GRACE_MS, () => limitError(message.limit, job.policy.limits));
        return;
      case "log":
        return this.#log(message.log);
      case "logs": {
        let [level] = message.levels;
        return message.texts.forEach((text, index) =>
          this.#log({ level: (level = message.levels[index] ?? level), text }),
        );
      }
      case "audit":
        return notify(observers.onAudit, message.event);
      case "progress":
        this.#usage = message.usage;
        return notify(observers.onProgress, message.usage);
      case "call":
        this.#offerTurn();
        return this.#calls.start(message.call, (signal) =>
          ticket.hostCall(() => submission.callHost(message.name, message.argument, signal)),
        );
      case "waiting":
        return this.#offerTurn();
      case "parked":
        this.#disarm();
        this.#usage = message.usage;
        this.#startedAt = Math.min(this.#startedAt, message.at - message.usage.wallMs);
        return message.image ? this.#leave(message as Asleep) : void this.#standAside(message);
      case "blocked":
        this.#isBlocked = message.isBlocked;
        ticket.setBlocked(message.isBlocked);
        return this.#calls.pending > 0 && !message.isBlocked && !this.#decided ? this.#offerTurn() : undefined;
      case "unknown-plugin":
        if (job.program.kind !== "plugin") return;
        return runner.send({
          type: "job",
          serial: this.#serial,
          job: { ...job, program: { ...job.program, bundle: submission.bundle } },
          start,
        });
      case "proposal":
        return submission.review ? void this.#review(message.outcome) : this.#decide(message.outcome);
      case "done": {
        let outcome = message.outcome ?? this.#decided!.outcome;
        // The runner knows only that the run was cancelled, not why.
        if (!outcome.ok && outcome.error.code === "ABORTED" && cancellation.reason) {
          outcome = { ...outcome, error: { ...outcome.error, message: cancellation.reason.message } };
        }
        return this.#leave({ result: { logs: this.#logs, ...outcome }, fate: message.fate });
      }
    }
  }

  exit(how: string, outOfMemory: boolean): void {
    const error = outOfMemory ? limitError("engineMemoryBytes", this.submission.job.policy.limits) : crashed(how);
    const decided = this.#decided?.outcome;
    const inDoubt = decided?.ok ? { ...decided, logs: this.#logs } : undefined;
    this.#leave({ ...this.#withoutRunner(error), unstarted: !this.#leg!.hasStarted && !outOfMemory, inDoubt });
  }
}
