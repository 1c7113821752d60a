import { RunnerProcess, type RunnerSettings } from "./process";

/** Owns every runner process of a host: those that are idle, those that are lent out, and those that are dying. */
export class Pool {
  readonly #all = new Set<RunnerProcess>();
  readonly #shared = new Set<RunnerProcess>();
  /** The longest idle comes first. It has had the most time to reset. */
  readonly #idle = new Set<RunnerProcess>();
  #closed = false;

  constructor(
    private readonly settings: RunnerSettings,
    private readonly size: number,
  ) {}

  get count(): number {
    return [...this.#all].filter(({ isAlive }) => isAlive).length;
  }

  get idleCount(): number {
    return [...this.#idle].filter(({ isAlive }) => isAlive).length;
  }

  /** A runner for one context. Its owner kills it. */
  dedicated(engineMemoryBytes: number): RunnerProcess {
    const runner = new RunnerProcess(this.settings, engineMemoryBytes);
    this.#all.add(runner);
    void runner.exited.then(() => this.#all.delete(runner));
    return runner;
  }

  #start(engineMemoryBytes: number): RunnerProcess {
    const runner = this.dedicated(engineMemoryBytes);
    this.#shared.add(runner);
    void runner.exited.then(() => {
      this.#shared.delete(runner);
      this.#idle.delete(runner);
      if (runner.hasWorked && !this.#closed && this.#shared.size < this.size && this.#idle.size === 0) {
        this.giveBack(this.#start(engineMemoryBytes));
      }
    });
    return runner;
  }

  /** The scheduler has made sure that there is room. A runner whose heap cap is too low is replaced. */
  borrow(engineMemoryBytes: number): RunnerProcess {
    for (const runner of this.#idle) {
      this.#idle.delete(runner);
      if (runner.isAlive && runner.engineMemoryBytes >= engineMemoryBytes) return runner;
      runner.hasWorked = false;
      void runner.kill();
    }
    return this.#start(engineMemoryBytes);
  }

  giveBack(runner: RunnerProcess): void {
    runner.wasIdle = true;
    if (runner.isAlive) this.#idle.add(runner);
  }

  forgetPlugin(plugin: number): void {
    for (const runner of this.#shared) runner.send({ type: "forget", plugin });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#all].map((runner) => runner.kill()));
  }
}
