/**
 * A script or a plugin's call, seen through on one runner after another. This passes the runner's messages on to the
 * app's callbacks, keeps the run while it sleeps, gives the verdict on its changes, and kills a runner that overstays.
 *
 * When the scheduler wants a waiting run's turn, the runner parks the run. It either sends an image and is free (`asleep`),
 * or keeps the run (`aside`). The app then keeps the run's deadline and the answers to its calls. At the next answer or
 * timer, the run queues for a turn, and is sent to a runner again with those answers.
 */
import { toRunError, type FluentboxError } from "../../common/api/errors";
import { emptyUsage, limitError } from "../../common/api/limits";
import type { Usage, Limits } from "../../common/api/measures";
import type { Ending, HostCall, Result } from "../../common/api/types";
import type { Job } from "../../common/protocol/jobs";
import type { FromRunner, Outcome, Parked, Resumption, Start } from "../../common/protocol/messages";
import type { Holds, Reference } from "../../common/protocol/references";
import { LONGEST_DELAY_MS, sharedNow } from "../../common/system/clock";
import { mostBytesUnder } from "../scheduling/memory";
import type { Gate } from "../scheduling/scheduler";
import { stageOf } from "../scheduling/states";
import { Arrivals } from "./arrivals";
import { Asks } from "./asks";
import { GRACE_MS, Deadline } from "./deadline";
import type { Death } from "./deaths";
import type { Claim } from "./kept-guests";
import type { Follower } from "./line";
import { crashed, failure } from "./outcomes";
import type { RunnerProcess } from "./process";
import { Run, type Parting, type RunServices } from "./run";
import { RunClock } from "./run-clock";
import { RunLogs } from "./run-logs";
import { jobFor, type EndedRun, type Placement, type Review, type Submission } from "./submission";
import type { Scope } from "../state/scope";

const PROGRESS_MS = 100;
const NO_USAGE = emptyUsage();
const STILL_CALLING =
  " A host call or a request had no answer yet. A run waits for those even if the script does not await them; cancel one with { signal }.";

function modeOf({ dryRun, hold }: Job): HostCall["mode"] {
  if (dryRun) return "dryRun";
  return hold ? "hold" : "commit";
}

export class ScriptRun extends Run<Ending> implements Follower, EndedRun {
  readonly isTask = false;
  readonly gate: Gate | undefined;

  /** Whether its runner has been sent its job, though its turn has not come. */
  #isAhead = false;
  /** Wakes it while it is parked. */
  #timer: NodeJS.Timeout | undefined;
  readonly isAdmitted: boolean;
  hasBegun = false;
  /** The executor sets this as it begins the run. */
  result!: Promise<Result>;
  /** They are made at the first call. */
  #asks: Asks | undefined;
  #arrivals: Arrivals | undefined;
  #holds: Holds | undefined;
  /** The logs and the outcome. They count until the app has been given the result. */
  readonly output = this.memory.open();
  readonly #logs = new RunLogs(this.output, (log) =>
    this.reporter.notify("onLog", this.submission.observers.onLog, log),
  );
  readonly #clock = new RunClock();

  /** The run's usage, as a runner last reported it. */
  #usage: Readonly<Usage> = NO_USAGE;
  /** What the next runner is to start from. */
  #start: Start = {};
  #cancellation: FluentboxError | undefined;
  #wasQuick = false;
  #delivery: AbortController | undefined;
  /** What the run will have come to if its runner carries the verdict out. */
  #verdict: { outcome: Outcome; at: number } | undefined;

  constructor(
    services: RunServices,
    private readonly submission: Submission,
    private readonly placement: Placement,
  ) {
    super(services, submission.job.tenant, services.nesting.isInHostCall, modeOf(submission.job));
    this.gate = placement.gate;
    this.isAdmitted = submission.asEvent?.isAdmitted ?? false;
    this.memory.mostBytes = mostBytesUnder(this.#limits);
  }

  override get ownsRunner(): boolean {
    return this.placement.guest?.ownsRunner ?? false;
  }

  protected get scope(): Scope {
    return { tenant: this.tenant, mounts: this.submission.job.policy.mounts };
  }

  get #limits(): Limits {
    return this.submission.job.policy.limits;
  }

  /** Only the first reason counts. A commit that has begun is finished. */
  cancel(reason: FluentboxError): void {
    if (this.#cancellation) return;
    this.#cancellation = reason;
    if (this.#delivery) this.#stopDeliverySoon();
    this.inContext(() => this.#stopIfCancelled());
  }

  /** Ends the making of its `afterCommit` calls, a moment after it has been cancelled. */
  deliverySignal(): AbortSignal {
    this.#delivery = new AbortController();
    if (this.#cancellation) this.#stopDeliverySoon();
    return this.#delivery.signal;
  }

  #stopDeliverySoon(): void {
    setTimeout(() => this.#delivery!.abort(this.#cancellation), GRACE_MS).unref();
  }

  /** Cancels it only if no runner has been sent it. */
  withdraw(reason: FluentboxError): void {
    if (!this.hasBegun && !this.#isAhead) this.cancel(reason);
  }

  revive(reference: Reference): unknown {
    return this.submission.references.revive(reference);
  }

  #stopIfCancelled(): void {
    const reason = this.#cancellation;
    const stage = stageOf(this.state);
    if (!reason || stage === "committing" || stage === "recovering" || stage === "done") return;
    if (stage === "asleep" || stage === "aside" || stage === "requeued") return this.#endParked(reason);
    // Its runner may have begun it already. Its turn, or its recall, will tell.
    if (this.#isAhead) return;
    if (stage === "gated" || stage === "queued") return this.fail(reason);
    // While a runner is being found there is none to tell. `send` calls this again once there is one.
    if (!this.runner) return;
    this.runner.cancel(this.serial);
    this.killIn(GRACE_MS, () => this.#failSuddenly(reason));
  }

  protected override onFull(error: FluentboxError): void {
    if (this.runner) super.onFull(error);
    else this.cancel(error);
  }

  protected findRunner(): RunnerProcess | Promise<RunnerProcess> {
    const { guest } = this.placement;
    this.#clock.leaveQueue();
    this.hasBegun = true;
    const claim = guest && !this.#start.resumption ? guest.claim() : { start: this.#start };
    return claim instanceof Promise ? claim.then((later) => this.#runnerFor(later)) : this.#runnerFor(claim);
  }

  #runnerFor({ runner, start }: Claim): RunnerProcess | Promise<RunnerProcess> {
    this.#start = start;
    return runner ?? this.services.pool.borrow(this.#limits.engineMemoryBytes);
  }

  protected send(inPlace: boolean): void {
    const runner = this.runner!;
    const line = this.placement.guest?.line;
    this.#clock.leaveQueue();
    if (inPlace) runner.post({ type: "resume", resumption: this.#resumption() });
    else if (this.#isAhead) line!.advance();
    else this.#postJob(runner, false);
    this.#isAhead = false;
    const mayLead = line?.isMoving && this.#start.mostBytes === undefined && !this.#cancellation;
    if (mayLead && this.gate!.size > 1 && this.services.scheduler.mayPassTurn(this.ticket))
      line.extend(this, this.gate!, runner);
    runner.flush();
    this.#stopIfCancelled();
  }

  #resumption(): Resumption {
    return { arrivals: this.#arrivals?.handOver() ?? [], wallMs: this.#clock.wallMs };
  }

  #postJob(runner: RunnerProcess, withBundle: boolean, after?: number): void {
    const start = this.#start.resumption ? { ...this.#start, resumption: this.#resumption() } : this.#start;
    const { job, input } = jobFor(this.submission, start, withBundle);
    runner.post({
      type: "job",
      serial: this.serial,
      job,
      input,
      start,
      mayDecline: this.mayBeDeclinedBy(runner),
      after,
    });
  }

  postAfter(runner: RunnerProcess, serial: number): void {
    this.#postJob(runner, false, serial);
    this.#isAhead = true;
  }

  onRecall(): void {
    this.#isAhead = false;
    if (this.#cancellation) this.inContext(() => this.#stopIfCancelled());
  }

  protected override giveBack(runner: RunnerProcess, fate: Parting): void {
    const { guest } = this.placement;
    if (!this.#wasQuick) guest?.line.recall();
    if (!guest || fate === "asleep") super.giveBack(runner, fate);
    else if (fate !== "declined") guest.settle(runner, fate);
    else guest.settle(runner, guest.isIn(runner) ? "kept" : "reverted");
  }

  protected onMessage(message: FromRunner, bytes: number): void {
    const { observers, review } = this.submission;
    switch (message.type) {
      case "started":
        this.#clock.start();
        if (this.#start.image) this.#start = { ...this.#start, image: undefined };
        if (this.#usage.wallMs > 0) this.#usage = { ...this.#usage, wallMs: this.#clock.wallMs };
        return this.#deliverAnswers();
      case "clock":
        return this.#cancellation ? undefined : this.#enforce(new Deadline(this.runner!, message.left));
      case "log":
        return this.#logs.add(message.log, bytes);
      case "logs":
        return this.#logs.addBatch(message, bytes);
      case "audit":
        return this.reporter.notify("onAudit", observers.onAudit, message.event);
      case "progress":
        this.#usage = message.usage;
        this.placement.guest?.line.recall();
        return this.#reportProgress(message.usage);
      case "call":
      case "stream":
      case "network":
        this.#asks ??= this.#openAsks();
        this.#setWaiting(true);
        return this.#asks.hear(message, bytes, this.reporter);
      case "cancel-call":
        return this.#asks?.hear(message, bytes, this.reporter);
      case "waiting":
        return this.#setWaiting(true);
      case "parked":
        return this.#park(message);
      case "unsettled": {
        const runner = this.runner!;
        void this.submission.watch!.answer(message.question).then((answer) => runner.reply(answer));
        return;
      }
      case "footprint":
        return this.submission.watch!.committed(message.footprint);
      case "unknown-plugin":
        this.#postJob(this.runner!, true);
        return this.runner!.flush();
      case "proposal":
        // The handler of a recorded call is given a copy of its argument.
        if (!this.output.add(message.outcome.calls.length > 0 ? 2 * bytes : bytes)) return;
        this.moveTo({ name: "deciding" });
        if (review) void this.#review(message.outcome, review);
        else this.#decide(message.outcome);
        return;
      case "done":
        return this.#finish(message, bytes);
    }
  }

  #finish({ outcome, fate, wasQuick, commitCpuMs, holds }: FromRunner & { type: "done" }, bytes: number): void {
    const line = this.placement.guest?.line;
    this.output.addAnyway(bytes);
    this.commitTime.cpuMs = commitCpuMs;
    this.#wasQuick = wasQuick;
    this.#holds = holds;
    if (line) line.isMoving = wasQuick;
    this.leaveRunner(fate);
    const ending = this.#explained(outcome ?? this.#carriedOut()) as Ending;
    // A result that is replayed has the logs of its first run.
    ending.logs ??= this.#logs.lines;
    this.end(ending, line && !line.isEmpty);
  }

  #openAsks(): Asks {
    const { functions, network, references, observers } = this.submission;
    const arrivals = new Arrivals();
    this.#arrivals = arrivals;
    return new Asks({
      functions,
      network,
      references,
      tenant: this.tenant,
      limits: this.#limits,
      memory: this.memory,
      nesting: this.services.nesting,
      isPreview: this.reporter.mode !== "commit",
      isLive: false,
      audit: (event) => this.reporter.notify("onAudit", observers.onAudit, event),
      onAnswer: (arrival, holding, pins) => {
        for (const pin of pins) this.submission.pins.push(pin);
        arrivals.add({ arrival, holding });
        this.#deliverAnswers();
      },
    });
  }

  #reportProgress(usage: Usage): void {
    this.reporter.notify("onProgress", this.submission.observers.onProgress, { ...usage, ...this.#asks?.networkUsage });
  }

  /** A runner that has been kept from the processor still has time at the first look, and is looked at again. */
  #enforce(deadline: Deadline): void {
    const { limit, inMs } = deadline.next();
    if (inMs > 0) return this.setAlarm(inMs, () => this.#enforce(deadline));
    this.killIn(0, () => this.#failSuddenly(limitError(limit, this.#limits)));
  }

  #setWaiting(isWaiting: boolean): void {
    if (this.state.name === (isWaiting ? "running" : "waiting"))
      this.moveTo({ name: isWaiting ? "waiting" : "running" });
  }

  /** From the request to park until the run has started again, answers are kept here. */
  #deliverAnswers(): void {
    const stage = stageOf(this.state);
    if (stage === "asleep" || stage === "aside") return this.#wakeIfDue(0);
    if (!this.#asks || (stage !== "running" && stage !== "waiting")) return;
    for (const { arrival, holding } of this.#arrivals!.take())
      this.runner!.send({ type: "answer", call: arrival.call, answer: arrival.answer }, () => holding.release());
    this.#setWaiting(this.#asks.pending > 0);
  }

  #park({ usage, at, wakeAt, image }: Parked): void {
    this.#usage = usage;
    this.#clock.agree(at, usage.wallMs);
    this.runner!.alarm.clear();
    this.placement.guest?.line.recall();
    if (image) {
      // A run that may have to be reverted leaves its context's earlier image alone.
      this.placement.guest?.leaveRunner(this.#start.mostBytes === undefined ? image : undefined);
      this.#start = { ...this.#start, image, resumption: { arrivals: [], wallMs: usage.wallMs } };
      this.leaveRunner("asleep");
    }
    this.moveTo(image ? { name: "asleep", bytes: image.length } : { name: "aside", hasTurn: true });
    if (this.#cancellation) this.#stopIfCancelled();
    else this.#wakeIfDue(this.#arrivals?.isEmpty === false ? 0 : wakeAt);
  }

  /** Wakes a parked run at `wakeAt` on the shared clock. Until then, it enforces the run's deadline and reports its progress. */
  #wakeIfDue(wakeAt: number): void {
    const { state } = this;
    const { onProgress } = this.submission.observers;
    clearTimeout(this.#timer);
    if (state.name !== "asleep" && state.name !== "aside") return;
    const dueInMs = wakeAt - sharedNow();
    const leftMs = this.#limits.timeoutMs - this.#clock.wallMs;
    if (leftMs <= 0) return this.#endParked(limitError("timeoutMs", this.#limits));
    if (dueInMs > 0) {
      const inMs = Math.ceil(Math.min(dueInMs, leftMs, onProgress ? PROGRESS_MS : LONGEST_DELAY_MS));
      this.#timer = setTimeout(() => {
        this.#reportProgress({ ...this.#usage, wallMs: this.#clock.wallMs });
        this.#wakeIfDue(wakeAt);
      }, inMs);
      return;
    }
    this.#clock.joinQueue();
    this.services.scheduler.wake(this.ticket, state);
  }

  /**
   * A run that is asleep just fails. One that is aside is resumed, so that its runner finds it cancelled or out of time
   * and ends it.
   */
  #endParked(reason: FluentboxError): void {
    clearTimeout(this.#timer);
    if (!this.runner) return this.fail(reason);
    this.moveTo({ name: "stopping" });
    this.#stopIfCancelled();
    this.onTurn();
  }

  /** Lets the app's schema look at the value before the verdict. Meanwhile the run can still time out or be cancelled. */
  async #review(proposed: Outcome & { ok: true }, review: Review): Promise<void> {
    const outcome = await review(proposed.value, this.reporter).then(
      (value) => ({ ...proposed, value }),
      (error) => failure(error, proposed.usage, this.#logs.lines),
    );
    if (this.state.name === "deciding") this.#decide(outcome);
  }

  #decide(proposed: Outcome): void {
    const outcome = this.#cancellation ? failure(this.#cancellation, proposed.usage, this.#logs.lines) : proposed;
    this.#verdict = { outcome, at: sharedNow() };
    // Nothing may end the run from here on.
    this.memory.mostBytes = Infinity;
    this.runner!.alarm.clear();
    this.moveTo({ name: "committing" });
    this.runner!.send({ type: "verdict", commit: outcome.ok });
  }

  /** The runner knows only that the run was cancelled, not why. */
  #explained(outcome: Outcome): Outcome {
    if (outcome.ok || outcome.error.code !== "ABORTED" || !this.#cancellation) return outcome;
    return { ...outcome, error: { ...outcome.error, ...toRunError(this.#cancellation) } };
  }

  protected onDeath(death: Death): void {
    this.#failSuddenly(death.isOutOfMemory ? limitError("engineMemoryBytes", this.#limits) : crashed(death));
  }

  protected onDoneAfterAll(): void {
    this.end({ logs: this.#logs.lines, ...this.#carriedOut() });
  }

  /** The outcome of a run whose runner has carried the verdict out. */
  #carriedOut(): Outcome {
    const { outcome } = this.#verdict!;
    const { intent } = this;
    return outcome.ok && intent && "changeId" in intent ? { ...outcome, changeId: intent.changeId } : outcome;
  }

  /** Fails a run whose runner has gone. */
  #failSuddenly(error: FluentboxError): void {
    this.#logs.noteSuddenEnd();
    this.fail(error);
  }

  protected failureOf(error: FluentboxError): Ending {
    const { wallMs } = this.#clock;
    const wasParked = ["asleep", "aside", "requeued", "starting", "stopping"].includes(this.state.name);
    const cpuMs = this.#usage.cpuMs + (wasParked ? 0 : wallMs - this.#usage.wallMs);
    return failure(error, { ...this.#usage, wallMs, cpuMs }, this.#logs.lines);
  }

  protected override end(result: Ending, passesTurn = false): void {
    clearTimeout(this.#timer);
    if (!result.ok && result.error.code === "TIME_LIMIT" && this.#asks?.pending) result.error.message += STILL_CALLING;
    result.usage.queuedMs = this.#clock.queuedMs;
    result.usage.sourceBytes = this.submission.sourceBytes ?? result.usage.sourceBytes;
    Object.assign(result.usage, this.#asks?.networkUsage);
    if (this.#verdict) this.commitTime.wallMs = sharedNow() - this.#verdict.at;
    this.memory.mostBytes = Infinity;
    const { asEvent, references, pins } = this.submission;
    asEvent?.onEnd(this, result, this.#holds);
    super.end(result, passesTurn);
    this.#arrivals?.forget();
    this.#asks?.close();
    if (!asEvent) references.unpin(pins, this.#holds);
  }
}
