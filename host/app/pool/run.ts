/**
 * The path that every run takes, whether it is a script or a task: it waits for its tenant's turn, is given to a runner,
 * is given to another if that one turns out to be dead, and ends once. `scheduling/states.ts` lists its states.
 *
 * A runner announces each change before it makes it. If it dies after that, the run does not end until another runner has
 * recovered and has said whether the change was made. So the answer is true, whenever the death came.
 *
 * A runner's pipes and the scheduler are shared by all tenants. So whatever they tell a run is handled in the
 * asynchronous context of the call that made the run, and the app's callbacks see their own `AsyncLocalStorage`.
 */
import type { Claim } from "../../common/protocol/stored-calls";
import { AsyncResource } from "node:async_hooks";
import { FluentboxError } from "../../common/api/errors";
import type { ErrorHandler, HostCall } from "../../common/api/types";
import type { Fate, FromRunner, TaskAnswer } from "../../common/protocol/messages";
import type { Intent, Standing } from "../../common/protocol/tasks";
import { RunMemory, type Holding } from "../scheduling/memory";
import type { Nesting } from "../scheduling/nesting";
import { Ticket, type Claimant, type Scheduler } from "../scheduling/scheduler";
import type { State } from "../scheduling/states";
import { StoreCalls, type Caller } from "../stores/calls";
import { SLOW_START, START_MS, type Death } from "./deaths";
import { crashed } from "./outcomes";
import type { Pool } from "./pool";
import type { RunnerListener, RunnerProcess } from "./process";
import { Reporter } from "./reporter";
import { StateCalls } from "../state/calls";
import type { Releases } from "../state/leases";
import type { Scope } from "../state/scope";

/** How a run leaves its runner: with its guest's fate; as an image; or before the runner has done anything with it. */
export type Parting = Fate | "asleep" | "declined";

/** What the runs of one host share. */
export interface RunServices {
  readonly pool: Pool;
  readonly scheduler: Scheduler;
  readonly nesting: Nesting;
  readonly onError: ErrorHandler | undefined;
  /** It rejects if no runner can tell. */
  inquire(intent: Intent, tenant: string): Promise<Standing>;
  /** Rolls back the interrupted changes in these trees. */
  recover(roots: readonly string[], tenant: string): Promise<TaskAnswer>;
  readonly releases: Releases;
  /** Hears that a run has left its runner. `closing` resolves once it can no longer reach the shared state. */
  leftState(closing: Promise<unknown>, hasCommitted: boolean): void;
}

let lastSerial = 0;

/** Serials have 31 bits, and are never 0. */
function nextSerial(): number {
  lastSerial = (lastSerial % 0x7fffffff) + 1;
  return lastSerial;
}

export abstract class Run<Ending> implements Claimant, RunnerListener {
  abstract readonly isTask: boolean;
  /** By this a runner knows which run a message is for. */
  readonly serial = nextSerial();
  readonly ticket: Ticket = new Ticket(this);
  /** It never rejects. */
  readonly ended: Promise<Ending>;
  /** The runner that has the run now. */
  protected runner: RunnerProcess | undefined;
  /** What its runner has last announced. */
  protected intent: Intent | undefined;
  /** The record of the calls that it has committed. */
  claim: Claim | undefined;
  readonly reporter: Reporter;
  /** What its commit, or its task, has taken. That is outside a run's limits. */
  readonly commitTime = { wallMs: 0, cpuMs: 0 };
  readonly memory: RunMemory;
  /** A large message that is on its way. */
  readonly #incoming: Holding;
  /** The calls of stores that the present runner has made. */
  #storeCalls: StoreCalls | undefined;
  /** The same for a shared state. */
  #stateCalls: StateCalls | undefined;
  #context: AsyncResource | undefined;

  #resolve!: (ending: Ending) => void;

  constructor(
    protected readonly services: RunServices,
    readonly tenant: string,
    readonly isNested: boolean,
    mode?: HostCall["mode"],
  ) {
    this.reporter = new Reporter(services.onError, tenant, mode);
    this.memory = new RunMemory(services.scheduler, tenant, Infinity, (error) =>
      this.inContext(() => this.onFull(error)),
    );
    this.#incoming = this.memory.open();
    this.ended = new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }

  protected abstract get scope(): Scope;
  /** Gives the runner that the run is to go to next. */
  protected abstract findRunner(): RunnerProcess | Promise<RunnerProcess>;
  /** Sends the run to `this.runner`. With `inPlace`, that has it already and is to go on. */
  protected abstract send(inPlace: boolean): void;
  protected abstract onMessage(message: FromRunner, bytes: number): void;
  /** The runner has died, and has changed nothing. */
  protected abstract onDeath(death: Death): void;
  /** The runner has died, but had done what it announced. */
  protected abstract onDoneAfterAll(): void;
  /** What the run ends with if no runner ends it. */
  protected abstract failureOf(error: FluentboxError): Ending;

  /** The run would take more of the app's memory than its tenant has left. Only a kill stops a message that is on its way. */
  protected onFull(error: FluentboxError): void {
    this.killRunner();
    this.fail(error);
  }

  get ownsRunner(): boolean {
    return false;
  }

  protected get state(): State {
    return this.ticket.state;
  }

  protected moveTo(state: State): void {
    this.services.scheduler.move(this.ticket, state);
  }

  protected inContext(work: () => void): void {
    if (this.#context) this.#context.runInAsyncScope(work);
    else work();
  }

  begin(): void {
    // A tracer's store is entered only after the run has been made.
    this.#context = new AsyncResource("fluentbox.run");
    try {
      this.services.scheduler.submit(this.ticket);
    } catch (error) {
      this.fail(error);
    }
  }

  onTurn(): void {
    this.#context!.runInAsyncScope(this.#start, this);
  }

  onPark(mostBytes: number): void {
    this.runner!.send({ type: "park", serial: this.serial, mostBytes });
  }

  #start(): void {
    const inPlace = this.runner !== undefined;
    try {
      const found = this.runner ?? this.findRunner();
      // Nothing is awaited needlessly, so that a run which need not wait is sent at once.
      if (found instanceof Promise)
        found.then((runner) => this.#goTo(runner, inPlace)).catch((error) => this.fail(error));
      else this.#goTo(found, inPlace);
    } catch (error) {
      this.fail(error);
    }
  }

  #goTo(runner: RunnerProcess, inPlace: boolean): void {
    this.runner = runner;
    runner.listen(this);
    this.killIn(START_MS, () => this.onDeath(SLOW_START));
    this.send(inPlace);
  }

  expect(bytes: number): void {
    this.#incoming.add(bytes);
  }

  message(message: FromRunner, bytes: number): void {
    this.#context!.runInAsyncScope(this.#hear, this, message, bytes);
  }

  exit(death: Death): void {
    this.inContext(() => this.#onRunnerExit(death));
  }

  #hear(message: FromRunner, bytes: number): void {
    this.#incoming.release();
    if (message.type === "blocked") return this.services.scheduler.setBlocked(this.ticket, message.isBlocked);
    if (message.type === "store") {
      this.#storeCalls ??= new StoreCalls(this.services.pool.settings.stores, this.#caller());
      return this.#storeCalls.hear(message);
    }
    if (message.type === "state") {
      const { shared, stores } = this.services.pool.settings;
      this.#stateCalls ??= new StateCalls(shared!, this.services.releases, stores, this.#caller());
      return this.#stateCalls.hear(message.request);
    }
    if (message.type === "recover") {
      void this.#recoverFor(this.runner!, message.roots);
      return;
    }
    if (message.type === "shut-out") return this.#tryNewerRunner();
    if (message.type === "intent") this.intent = message.intent;
    if (message.type === "claim") this.claim = message.claim;
    if (message.type === "started" && this.state.name === "starting") this.moveTo({ name: "running" });
    this.onMessage(message, bytes);
  }

  #caller(): Caller {
    const { scheduler, nesting } = this.services;
    return {
      reporter: this.reporter,
      memory: this.memory,
      scope: this.scope,
      reply: (reply) => this.runner!.reply(reply),
      holdsItsLeases: () => this.#stateCalls?.leases.areHeld(),
      setBlocked: (isBlocked) => scheduler.setBlocked(this.ticket, isBlocked),
      callApp: (call) => nesting.callHostFunction(this.tenant, call),
    };
  }

  /** The runner is blocked until it has the answer. */
  async #recoverFor(runner: RunnerProcess, roots: readonly string[]): Promise<void> {
    const { scheduler } = this.services;
    scheduler.setBlocked(this.ticket, true);
    const answer = await this.services.recover(roots, this.tenant);
    if (this.runner !== runner) return;
    scheduler.setBlocked(this.ticket, false);
    runner.reply(answer);
  }

  /**
   * Whether the runner may answer `shut-out`. A new one may not, since the next would be no better; nor may one that a
   * context owns.
   */
  protected mayBeDeclinedBy(runner: RunnerProcess): boolean {
    return runner.wasIdle && !this.ownsRunner;
  }

  #tryNewerRunner(): void {
    this.services.pool.settings.roots!.version++;
    this.leaveRunner("declined");
    this.#start();
  }

  /** Whether the run has been sent to a runner that has not taken it yet. */
  get #isUntaken(): boolean {
    return this.state.name === "starting" && !this.state.inPlace;
  }

  #onRunnerExit(death: Death): void {
    // A runner may have died unnoticed while it was idle. A new one that dies at once would only do so again.
    const mayRetry = this.#isUntaken && this.runner!.wasIdle && !death.isOutOfMemory;
    const stateCalls = this.#stateCalls;
    this.leaveRunner(this.#isUntaken ? "reverted" : "lost");
    if (mayRetry) this.#start();
    else if (this.intent) void this.#recover(this.intent, death, stateCalls);
    else this.onDeath(death);
  }

  /** What the dead runner had sent to a shared state is seen through first. */
  async #inquire(intent: Intent, stateCalls: StateCalls | undefined): Promise<Standing> {
    await stateCalls?.close();
    if (stateCalls?.lastVerdict === "unknown") throw new Error("The database stopped answering during the commit.");
    return this.services.inquire(intent, this.tenant);
  }

  async #recover(intent: Intent, death: Death, stateCalls: StateCalls | undefined): Promise<void> {
    this.moveTo({ name: "recovering" });
    const standing = await this.#inquire(intent, stateCalls).catch((error: Error) => error);
    const id = "changeId" in intent ? intent.changeId : "";
    if (standing === "done") this.onDoneAfterAll();
    else if (standing === "not done") this.onDeath(death);
    else if ("keptIn" in standing)
      this.fail(
        crashed(
          death,
          `Files are as they were before the change ${id}, but for some that others have changed since. See ${standing.keptIn}.`,
        ),
      );
    else
      this.fail(
        crashed(
          death,
          `It was in the middle of a change, and what became of that is not known yet. ${standing.message} The next run of a host with this state makes the files whole.`,
        ),
      );
  }

  protected leaveRunner(fate: Parting): void {
    const { runner } = this;
    this.runner = undefined;
    runner?.alarm.clear();
    this.#incoming.release();
    this.#storeCalls?.close();
    this.#storeCalls = undefined;
    if (this.#stateCalls)
      this.services.leftState(this.#stateCalls.close(), this.#stateCalls.lastVerdict === "committed");
    this.#stateCalls = undefined;
    if (runner?.isAlive) runner.listen(undefined);
    if (runner) this.giveBack(runner, fate);
  }

  protected giveBack(runner: RunnerProcess, _fate: Parting): void {
    this.services.pool.giveBack(runner);
  }

  /** A runner has one alarm, and this replaces it. */
  protected setAlarm(ms: number, ring: () => void): void {
    this.runner!.alarm.set(ms, () => this.inContext(ring));
  }

  protected killIn(ms: number, then: () => void): void {
    this.setAlarm(ms, () => {
      this.killRunner();
      then();
    });
  }

  protected killRunner(): void {
    void this.runner!.kill();
    this.leaveRunner(this.#isUntaken ? "reverted" : "lost");
  }

  protected fail(error: unknown): void {
    const known =
      error instanceof FluentboxError ? error : crashed({ how: `it could not be given the run (${error})` });
    this.leaveRunner("reverted");
    this.end(this.failureOf(known));
  }

  /** With `passesTurn`, the next run at its gate goes on in the same turn. */
  protected end(ending: Ending, passesTurn = false): void {
    this.#resolve(ending);
    this.services.scheduler.finish(this.ticket, passesTurn);
    this.services.nesting.stopTrackingIfIdle();
  }
}
