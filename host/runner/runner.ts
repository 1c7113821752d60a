import { Thrown } from "../../sandbox/embedder";
import type { Machine } from "../../sandbox/machine";
import { INITIAL_BYTES } from "../../sandbox/quickjs";
import { invalidArgument, toRunError } from "../common/errors";
import { emptyUsage, MiB } from "../common/limits";
import type { Job, Outcome } from "../common/messages";
import type { StateLocation } from "../common/state-location";
import type { Retention, Usage } from "../common/types";
import { libc } from "../disk/libc";
import { collectGarbage, heap } from "../engine/heap";
import { useLocale } from "../engine/locale";
import { meter } from "../engine/meter";
import { send } from "./channel";
import { checksOf } from "./checks";
import { conclude, prepare, type Committer } from "./conclude";
import { coded, describeFailure } from "./failure";
import { drainTimers, reportUnhandled, sendClock } from "./loop";
import { pluginFolder } from "./plugin-folder";
import { Images, runPlugin, type Image } from "./plugins";
import { present } from "./present";
import { runScript } from "./scripts";
import { Session } from "./session";
import { libraryOf, Sources } from "./sources";

/** After a run that used this much, the memory is given back at once. */
const LARGE_RUN_BYTES = 64 * MiB;

/** Takes one job at a time from its start to its answer, and leaves the machine ready for the next. */
export class Runner implements Committer {
  readonly images = new Images();
  session: Session | undefined;
  /** Takes the app's answer to a proposal. */
  onVerdict: ((commit: boolean) => void) | undefined;

  constructor(
    private readonly machine: Machine,
    readonly state: StateLocation,
    readonly retention: Retention,
  ) {}

  warn = (text: string): void => send({ type: "warning", text });

  propose(outcome: Outcome & { ok: true }): Promise<boolean> {
    send({ type: "proposal", outcome });
    return new Promise((resolve) => (this.onVerdict = resolve));
  }

  async run(job: Job, isCancelled: () => boolean): Promise<void> {
    const { program } = job;
    const image = program.kind === "plugin" ? this.images.use(program.id) : undefined;
    if (program.kind === "plugin" && program.call && !program.bundle && !image && !this.session) {
      return send({ type: "unknown-plugin" });
    }
    const keepWaiting = (): boolean => !isCancelled();
    let usage = emptyUsage();
    let outcome: Outcome | undefined;
    try {
      outcome = prepare(this, job, keepWaiting);
      if (!outcome) {
        outcome = await this.#execute(job, image, isCancelled);
        usage = outcome.usage;
        // A twin of this run may have committed meanwhile, and left it nothing to do, or nothing to find.
        if (job.idempotencyKey !== undefined) outcome = prepare(this, job, keepWaiting) ?? outcome;
        if (outcome.ok && !("logs" in outcome)) outcome = await conclude(this, this.session!, job, outcome);
      }
    } catch (error) {
      outcome = { ok: false, error: toRunError(coded(error)), usage };
    }
    const lost = this.session?.guest.trapped() !== undefined;
    try {
      this.session?.end();
    } catch (error) {
      this.warn(`A run's staged files could not be removed: ${(error as Error).message}`);
    }
    send({ type: "done", outcome, lost });
    if (job.persistent && !lost) return;
    this.session = undefined;
    await this.machine.wipe((pages) => libc()?.discard(pages) ?? false);
    if (usage.memoryBytes > INITIAL_BYTES || usage.engineMemoryBytes > LARGE_RUN_BYTES) collectGarbage();
  }

  #usage(): Usage {
    return { ...meter.usage, memoryBytes: this.session?.guest.memoryBytes ?? 0, engineMemoryBytes: heap.peak };
  }

  #open(job: Job, image: Image | undefined): Session {
    const { program, functions } = job;
    const { privateDirectories } = this.state;
    const sources =
      program.kind === "script"
        ? new Sources(libraryOf(program.modules))
        : (image?.sources ?? new Sources(pluginFolder(program.directory, privateDirectories), program.bundle));
    const session = (this.session = new Session(this.machine, this.state, sources, job, image?.snapshot));
    if (!image && functions.length > 0) session.guest.ask("grantFunctions", functions);
    return session;
  }

  async #execute(job: Job, image: Image | undefined, isCancelled: () => boolean): Promise<Outcome> {
    const { program } = job;
    const checks = checksOf(job);
    meter.begin(job.policy.limits, { isCancelled, progress: () => send({ type: "progress", usage: this.#usage() }) });
    sendClock();
    try {
      useLocale(job.policy);
      const session = this.session ?? this.#open(job, image);
      session.begin(job, checks);
      meter.poll();
      const returned = await (program.kind === "script"
        ? runScript(session, program)
        : runPlugin(session, job, program, this.machine, this.images, image));
      if (session.events.timerCount > 0) await drainTimers(session);
      let value = present(session, returned, job.presentation);
      session.guest.runJobs();
      reportUnhandled(session, true);
      const problem = checks.output?.(value, "output");
      if (problem && program.kind === "plugin")
        throw invalidArgument(`${program.call!.name} returned what the app does not accept: ${problem}`);
      meter.poll();
      meter.end();
      if (program.kind === "plugin" && !program.call) value = { exports: value, bundle: session.sources.bundle };
      return { ok: true, value, changes: session.stagedPlan?.changes ?? [], usage: this.#usage() };
    } catch (thrown) {
      const error = describeFailure(this.session, thrown);
      this.#tidy(thrown, job.persistent);
      meter.end();
      return { ok: false, error, usage: this.#usage() };
    }
  }

  /** After a failure: reports other rejections, and keeps this run's jobs out of a context's next one. */
  #tidy(thrown: unknown, persistent: boolean): void {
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
