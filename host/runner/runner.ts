import type { Claim } from "../common/protocol/stored-calls";
import fetchApi from "virtual:guest-fetch";
import { API_FILENAME, Thrown } from "../../guest-api/protocol";
import type { Machine } from "../../sandbox/machine";
import { INITIAL_BYTES } from "../../sandbox/quickjs";
import { sharedNow } from "../common/system/clock";
import { FluentboxError, toRunError } from "../common/api/errors";
import { emptyUsage, MiB } from "../common/api/limits";
import type { Bundle, Job, PluginProgram } from "../common/protocol/jobs";
import type { Fate, JobMessage, Outcome, Resumption, Start } from "../common/protocol/messages";
import type { Intent } from "../common/protocol/tasks";
import { noChanges } from "../common/api/no-changes";
import type { RealPath } from "../common/paths/real-paths";
import type { Retention } from "../common/api/types";
import { libc } from "../disk/posix/libc";
import { forgetParsed } from "../engine/contents/thread";
import { useLocale } from "../engine/locale";
import { collectGarbage, heap } from "../meters/heap";
import { meter, processorMs } from "../meters/meter";
import type { State } from "../state/state";
import { flush, post, readReply, send } from "./channel";
import { conclude, type Committer } from "./conclude";
import { describeFailure } from "./failure";
import { pluginFolder, scriptLibrary } from "./folders";
import { readImage, restoreImage, takeImage, type Image } from "./images";
import { renewClock, reportUnhandled, sendClock } from "./loop";
import { CompiledPlugins, PluginRun, type CompiledPlugin } from "./plugins";
import { startScript } from "./scripts";
import { Session } from "./session";
import { libraryOf, Sources, withAppModules, type Library } from "./sources";
import type { Usage } from "../common/api/measures";
import { coded } from "./coded";
import { refuseLateFaults, valueForApp } from "./result";
import { recoverAndReplay, replayIfKeyed } from "./replay";
import type { EventInput } from "../common/protocol/live";
import { loadSchemas } from "./schemas";
import { HalfChanged } from "../changes/journal/recovery";

/** After a run that used this much, the memory is given back at once. */
const LARGE_RUN_BYTES = 64 * MiB;

/** A job that takes less than this lets the next one follow in the same turn. */
const QUICK_MS = 1;

/** Thrown through the event loop when the run has been sent to the app as an image. */
const ASLEEP = Symbol("asleep");

const noProcess = (): FluentboxError =>
  new FluentboxError(
    "BUSY",
    "This call leaves state that needs a process of its own (an iterator, a dict or a set, or many megabytes), and the contexts and stateful plugins that have one are at their limit. Its state is as it was before the call. Keep plain JavaScript values, close another, or give maxContexts in createHost.",
  );

/** Takes one job at a time from its start to its answer, and leaves the machine ready for the next. */
export class Runner implements Committer {
  readonly plugins = new CompiledPlugins();
  session: Session | undefined;
  isTenants = true;
  /** Takes the app's answer to a proposal. */
  onVerdict: ((commit: boolean) => void) | undefined;
  /** Takes the app's word that a run which is parked here may go on. */
  onResume: ((resumption: Resumption) => void) | undefined;
  /** Once the app has asked the run to park, the most bytes that its image may take. */
  #parkWithin: number | undefined;
  #serial = 0;
  #processorAtVerdict: number | undefined;
  /** The job is quick if it ends before this time. */
  #quickUntil = 0;

  constructor(
    private readonly machine: Machine,
    readonly state: State,
    readonly retention: Retention,
    readonly roots: RealPath[] | undefined,
    readonly stores: string[],
    readonly appId: number,
  ) {}

  warn = (text: string): void => send({ type: "warning", text });
  /** With a shared state, whatever is announced begins with a request to the app, and so can go with that. */
  announce = (intent: Intent): void => (this.state.isRemote ? post : send)({ type: "intent", intent });

  noteClaim = (claim: Claim): void => (this.state.isRemote ? post : send)({ type: "claim", claim });

  recoverInApp(roots: readonly string[]): void {
    send({ type: "recover", roots });
    const answer = readReply<"recover">();
    if (!("value" in answer)) throw new HalfChanged("IO_ERROR", answer.message);
  }

  propose(outcome: Outcome & { ok: true }): Promise<boolean> {
    send({ type: "proposal", outcome });
    return new Promise((resolve) => {
      this.onVerdict = (commit) => {
        this.#processorAtVerdict = processorMs();
        resolve(commit);
      };
    });
  }

  askToPark(serial: number, mostBytes: number): void {
    if (serial !== this.#serial) return;
    this.#parkWithin = mostBytes;
    this.session?.events.wake();
  }

  /** It tells whether the job was quick, and has left its guest here. The caller must flush the answer. */
  async run(message: JobMessage, isCancelled: () => boolean): Promise<boolean> {
    const { job, start } = message;
    const { program } = job;
    if (this.session && this.session.context !== job.context) throw new Error("The runner has another's guest.");
    const compiled = program.kind === "plugin" ? this.plugins.use(program.id) : undefined;
    const isCall = program.kind === "plugin" && program.call !== undefined;
    if (isCall && !program.bundle && !compiled && !this.session && !start.image) {
      post({ type: "unknown-plugin" });
      return false;
    }
    post({ type: "started" });
    this.#serial = message.serial;
    this.isTenants = true;
    this.#parkWithin = undefined;
    this.#quickUntil = performance.now() + QUICK_MS;
    const keepWaiting = (): boolean => !isCancelled();
    let usage = emptyUsage();
    let outcome: Outcome | undefined;
    let fate: Fate = "kept";
    try {
      outcome = start.resumption ? undefined : recoverAndReplay(this, job, keepWaiting);
      if (!outcome && job.replaysOnly) throw new FluentboxError("NOT_FOUND", "No run with this key has committed.");
      if (!outcome) {
        outcome = await this.#execute(message, compiled, isCancelled);
        usage = outcome.usage;
        if (start.mostBytes !== undefined && !this.#fitsIn(start.mostBytes)) {
          fate = "reverted";
          if (outcome.ok) throw noProcess();
        }
        // Another run with the same key may have committed meanwhile, and its result then stands for this one too.
        const earlier = replayIfKeyed(this, job);
        if (earlier) outcome = earlier;
        else if (outcome.ok) outcome = await conclude(this, this.session!, job, outcome);
      }
    } catch (error) {
      if (error === ASLEEP) {
        this.session!.end();
        await this.drop();
        return false;
      }
      outcome = { ok: false, error: toRunError(coded(error)), usage };
    }
    if (this.session?.guest.trapped()) fate = "lost";
    else if (!this.session) fate = "reverted";
    // A live plugin does not outlive an event that has failed.
    else if (this.session.live && outcome?.ok === false) fate = "lost";
    try {
      this.session?.end();
    } catch (error) {
      this.warn(`A run's staged files could not be removed: ${(error as Error).message}`);
    }
    const isKept = job.context !== undefined && fate === "kept";
    const wasQuick = isKept && !isCancelled() && performance.now() < this.#quickUntil;
    const commitCpuMs = this.#processorAtVerdict === undefined ? 0 : processorMs() - this.#processorAtVerdict;
    this.#processorAtVerdict = undefined;
    const holds = isKept ? this.session!.links.takeHolds() : undefined;
    post({ type: "done", outcome, fate, wasQuick, commitCpuMs, holds });
    if (!isKept) await this.drop();
    return wasQuick;
  }

  /** Gives the guest up, and leaves nothing of it. */
  async drop(): Promise<void> {
    flush();
    const wasLarge = this.session && (this.session.guest.memoryBytes > INITIAL_BYTES || heap.peak > LARGE_RUN_BYTES);
    this.session?.close();
    this.session = undefined;
    forgetParsed();
    await this.machine.wipe((pages) => libc()?.discard(pages) ?? false);
    if (wasLarge) collectGarbage();
  }

  /** Sends the guest that was kept to the app, if it can be written down. */
  async evict(mostBytes: number): Promise<void> {
    const image = takeImage(this.session!, this.machine, mostBytes);
    send({ type: "evicted", image });
    if (image) await this.drop();
  }

  /** Whether the guest, as it will be once the run has ended, can be written down in so many bytes. */
  #fitsIn(mostBytes: number): boolean {
    const { session } = this;
    if (!session || session.guest.trapped()) return true;
    if (!session.live) session.events.close();
    return takeImage(session, this.machine, mostBytes) !== undefined;
  }

  async #park(session: Session, mostBytes: number): Promise<void> {
    const { events } = session;
    this.#parkWithin = undefined;
    this.#quickUntil = 0;
    meter.poll();
    events.timers.suspend();
    const usage = this.#usage();
    const at = sharedNow();
    const image = takeImage(session, this.machine, mostBytes, usage);
    send({ type: "parked", usage, at, wakeAt: events.timers.nextDue, image });
    if (image) throw ASLEEP;
    const { arrivals, wallMs } = await new Promise<Resumption>((resolve) => {
      this.onResume = resolve;
    });
    meter.resume(usage, wallMs);
    events.resume(arrivals);
    post({ type: "started" });
    sendClock();
  }

  #reportProgress(): void {
    send({ type: "progress", usage: this.#usage() });
    renewClock();
  }

  #usage(): Usage {
    return { ...meter.usage, memoryBytes: this.session?.guest.memoryBytes ?? 0, engineMemoryBytes: heap.peak };
  }

  #libraryOf(program: Job["program"], bundle?: Bundle): Library {
    const { volumes } = this.state;
    if (program.kind === "script") return scriptLibrary(program, volumes);
    const own = program.directory ? pluginFolder(program.directory, volumes) : libraryOf(bundle!.texts, "plugin");
    return program.modules ? withAppModules(own, program.modules) : own;
  }

  #open(job: Job, compiled: CompiledPlugin | undefined, image: Image | undefined): Session {
    const { machine, state } = this;
    const { program, functions } = job;
    if (image) {
      const snapshot = machine.snapshotOf(image.layout, image.memory);
      const sources = Sources.restore(this.#libraryOf(program, image.sources.bundle), image.sources);
      this.session = new Session(machine, state, sources, job, snapshot, image.run?.usage.engineMemoryBytes);
      return this.session;
    }
    const bundle = program.kind === "plugin" ? program.bundle : undefined;
    const sources = compiled?.sources ?? new Sources(this.#libraryOf(program, bundle), bundle);
    this.session = new Session(machine, state, sources, job, compiled?.snapshot);
    const session = this.session;
    if (!compiled && functions.length > 0) session.guest.ask("grantFunctions", functions);
    if (!compiled && job.hasNetwork) session.guest.evaluateScript(fetchApi, API_FILENAME);
    return session;
  }

  /** Gives the job's session, whether it is new, kept from a context's last run or restored from an image. */
  #enter(job: Job, { resumption }: Start, compiled: CompiledPlugin | undefined, image: Image | undefined): Session {
    const { program } = job;
    useLocale(job.policy);
    // Each script of a context brings its own modules.
    if (this.session && program.kind === "script") this.session.sources.importable = this.#libraryOf(program);
    const session = this.session ?? this.#open(job, compiled, image);
    session.begin(job);
    if (image) restoreImage(session, image, resumption?.wallMs);
    if (resumption) sendClock();
    meter.poll();
    return session;
  }

  /** Starts or resumes the program, and gives the job's value. */
  #drive(
    session: Session,
    { job: { program }, start: { resumption }, input }: JobMessage,
    compiled: CompiledPlugin | undefined,
  ): unknown {
    const plugin =
      program.kind === "plugin" ? new PluginRun(session, program, input, this.machine, this.plugins) : undefined;
    if (session.live) {
      session.live.run(input!.value as EventInput, program as PluginProgram, {
        load: () => plugin!.start(undefined).subject,
        describe: (thrown) => describeFailure(session, thrown),
      });
      refuseLateFaults(session);
      return session.live.end();
    }
    if (resumption) session.events.resume(resumption.arrivals);
    else session.awaited = program.kind === "script" ? startScript(session, program, input) : plugin!.start(compiled);
    return valueForApp(session, {
      parkIfAsked: () => (this.#parkWithin === undefined ? undefined : this.#park(session, this.#parkWithin)),
      afterModule: (module) => plugin!.afterModule(module),
    });
  }

  async #execute(
    message: JobMessage,
    compiled: CompiledPlugin | undefined,
    isCancelled: () => boolean,
  ): Promise<Outcome> {
    const { job, start } = message;
    loadSchemas(job);
    const image = start.image && readImage(start.image);
    meter.begin(job.policy.limits, { isCancelled, progress: () => this.#reportProgress() });
    if (!start.resumption) sendClock();
    try {
      const session = this.#enter(job, start, compiled, image);
      const value = await this.#drive(session, message, compiled);
      meter.poll();
      meter.end();
      return { ok: true, value, ...noChanges(), calls: session.events.recorded, usage: this.#usage() };
    } catch (thrown) {
      if (thrown === ASLEEP) throw thrown;
      const error = describeFailure(this.session, thrown);
      this.#tidyAfterFailure(thrown, job.context !== undefined && !this.session?.live);
      meter.end();
      return { ok: false, error, usage: this.#usage() };
    }
  }

  /** Reports the other unhandled rejections, and keeps this run's promise jobs out of a context's next run. */
  #tidyAfterFailure(thrown: unknown, persistent: boolean): void {
    const { session } = this;
    try {
      if (!session || session.guest.trapped()) return;
      if (persistent) session.guest.runJobs();
      if (meter.stopped) session.guest.rejections.take(0);
      else reportUnhandled(session, false, thrown instanceof Thrown ? thrown.value : thrown);
    } catch (error) {
      session?.guest.trapped(error);
    }
  }
}
