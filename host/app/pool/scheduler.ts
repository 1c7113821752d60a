import { FluentboxError, quote } from "../../common/errors";

export const cancelled = (): FluentboxError => new FluentboxError("ABORTED", "The run was cancelled.");

/** Tells whoever has a run at the moment, once, that it is to stop: its signal has fired, or its owner has closed. */
export class Cancellation {
  reason: FluentboxError | undefined;
  listener: (() => void) | undefined;

  cancel(reason: FluentboxError): void {
    if (this.reason) return;
    this.reason = reason;
    this.listener?.();
  }
}

/**
 * Shares a number of slots between tenants. A free slot goes to the waiting tenant with the fewest runs under way, and
 * among those, to the one that was served longest ago. So a backlog delays others by one run at most.
 */
export class Scheduler {
  /** Waiting runs by tenant, in the order of their turns. */
  readonly #waiting = new Map<string, Set<() => void>>();
  readonly #running = new Map<string, number>();
  #free: number;

  constructor(
    slots: number,
    private readonly maxQueued: number,
  ) {
    this.#free = slots;
  }

  /** For a scheduler with one slot: resolves when all who hold it or wait for it now are done. */
  async drained(): Promise<void> {
    await this.acquire("", new Cancellation(), Infinity);
    this.release("");
  }

  #queued(tenant: string): number {
    return this.#waiting.get(tenant)?.size ?? 0;
  }

  #runningOf(tenant: string): number {
    return this.#running.get(tenant) ?? 0;
  }

  /** Gives the tenant a slot, which it must `release`. If it has to wait for one, the promise says when. */
  acquire(tenant: string, cancellation: Cancellation, maxQueued = this.maxQueued): Promise<void> | void {
    if (cancellation.reason) throw cancellation.reason;
    if (this.#free > 0) return this.#take(tenant);
    if (this.#queued(tenant) >= maxQueued) {
      throw new FluentboxError(
        "BUSY",
        `The tenant ${quote(tenant)} already has ${maxQueued} runs waiting, which is its maxQueued limit. Try again later, or raise maxQueued in createHost.`,
      );
    }
    const queue = this.#waiting.get(tenant) ?? new Set();
    this.#waiting.set(tenant, queue);
    return new Promise<void>((resolve, reject) => {
      const leave = (): void => {
        cancellation.listener = undefined;
        queue.delete(start);
        if (queue.size === 0) this.#waiting.delete(tenant);
      };
      const start = (): void => (leave(), this.#take(tenant), resolve());
      cancellation.listener = () => (leave(), reject(cancellation.reason));
      queue.add(start);
    });
  }

  release(tenant: string): void {
    this.#free++;
    if (this.#runningOf(tenant) > 1) this.#running.set(tenant, this.#runningOf(tenant) - 1);
    else this.#running.delete(tenant);
    this.#sendToBack(tenant);
    let next: string | undefined;
    for (const candidate of this.#waiting.keys()) {
      if (next === undefined || this.#runningOf(candidate) < this.#runningOf(next)) next = candidate;
      if (this.#runningOf(next) === 0) break;
    }
    if (next !== undefined) this.#waiting.get(next)!.values().next().value!();
  }

  #take(tenant: string): void {
    this.#free--;
    this.#running.set(tenant, this.#runningOf(tenant) + 1);
    this.#sendToBack(tenant);
  }

  #sendToBack(tenant: string): void {
    const queue = this.#waiting.get(tenant);
    if (this.#waiting.delete(tenant)) this.#waiting.set(tenant, queue!);
  }
}
