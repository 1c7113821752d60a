import { FluentboxError } from "../../common/errors";
import { closedError, type Executor, type Placement } from "./executor";
import type { RunnerProcess } from "./process";
import { Scheduler, type Cancellation } from "./scheduler";

/** The runners that contexts and stateful plugins keep for themselves. Their number is bounded. */
export class DedicatedRunners {
  readonly #runners = new Set<RunnerProcess>();

  constructor(
    private readonly executor: Executor,
    private readonly most: number,
  ) {}

  get count(): number {
    for (const runner of this.#runners) if (!runner.isAlive) this.#runners.delete(runner);
    return this.#runners.size;
  }

  /** `what` is "context" or "plugin". The runs that are placed there take turns, in the order they were asked for. */
  open(what: string, tenant: string, engineMemoryBytes: number): Placement & { close(): Promise<void> } {
    if (this.count >= this.most) {
      throw new FluentboxError(
        "BUSY",
        `${this.most} contexts and stateful plugins are open, which is the maxContexts limit. Close one, or raise maxContexts in createHost.`,
      );
    }
    const runner = this.executor.pool.dedicated(engineMemoryBytes);
    const scheduler = new Scheduler(1, this.executor.capacity.maxQueued);
    const owner = new Set<Cancellation>();
    this.#runners.add(runner);
    return {
      owner,
      gate: { scheduler, key: tenant },
      runner(): RunnerProcess {
        if (runner.isAlive) return runner;
        throw new FluentboxError(
          "RUNNER_CRASHED",
          `This ${what} was killed, and its state is lost: it could not be stopped in time, overran its memory or stack, or its runner died. Close it and start a new one.`,
        );
      },
      async close(): Promise<void> {
        for (const cancellation of owner) cancellation.cancel(closedError(what));
        // A commit that has begun is finished first.
        await scheduler.drained();
        await runner.kill();
      },
    };
  }
}
