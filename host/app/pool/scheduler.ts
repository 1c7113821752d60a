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

/** How one claim on a slot differs from others. */
export interface Claim {
  /** It goes before its tenant's ordinary claims, and `maxQueued` does not count it. */
  isUrgent?: boolean;
  /** Whether it can use a slot now. Call `dispatch` when that may have changed. */
  mayStart?(): boolean;
  /** Called at the moment that it gets the slot. */
  onStart?(): void;
}

interface Waiter extends Claim {
  start(): void;
}

/**
 * Shares a number of slots between tenants. A free slot goes to the waiting tenant with the fewest runs under way, and
 * among those, to the one that was served longest ago. So a backlog delays others by one run at most.
 */
export class Scheduler {
  /** Waiting claims by tenant, in the order of their turns. */
  readonly #waiting = new Map<string, { urgent: Set<Waiter>; ordinary: Set<Waiter> }>();
  readonly #running = new Map<string, number>();
  #free: number;

  constructor(
    slots: number,
    private readonly maxQueued: number,
  ) {
    this.#free = slots;
  }

  /** For a scheduler with one slot: resolves when whoever holds it is done. */
  async drained(): Promise<void> {
    await this.acquire("", new Cancellation(), { isUrgent: true });
    this.release("");
  }

  #runningOf(tenant: string): number {
    return this.#running.get(tenant) ?? 0;
  }

  /** Gives the tenant a slot, which it must `release`. If it has to wait for one, the promise says when. */
  acquire(tenant: string, cancellation: Cancellation, claim: Claim = {}): Promise<void> | void {
    if (cancellation.reason) throw cancellation.reason;
    if (this.#free > 0 && claim.mayStart?.() !== false) return (this.seize(tenant), claim.onStart?.());
    const lanes = this.#waiting.get(tenant) ?? { urgent: new Set(), ordinary: new Set() };
    if (!claim.isUrgent && lanes.ordinary.size >= this.maxQueued) {
      throw new FluentboxError(
        "BUSY",
        `The tenant ${quote(tenant)} already has ${this.maxQueued} runs waiting, which is its maxQueued limit. Try again later, or raise maxQueued in createHost.`,
      );
    }
    this.#waiting.set(tenant, lanes);
    const lane = claim.isUrgent ? lanes.urgent : lanes.ordinary;
    return new Promise<void>((resolve, reject) => {
      const leave = (): void => {
        cancellation.listener = undefined;
        lane.delete(waiter);
        if (lanes.urgent.size + lanes.ordinary.size === 0) this.#waiting.delete(tenant);
      };
      const waiter = { ...claim, start: (): void => (leave(), this.seize(tenant), claim.onStart?.(), resolve()) };
      cancellation.listener = () => (leave(), reject(cancellation.reason));
      lane.add(waiter);
    });
  }

  /** Takes a slot even if none is free. The next one that is released then goes to nobody. */
  seize(tenant: string): void {
    this.#free--;
    this.#running.set(tenant, this.#runningOf(tenant) + 1);
    this.#sendToBack(tenant);
  }

  release(tenant: string): void {
    this.#free++;
    if (this.#runningOf(tenant) > 1) this.#running.set(tenant, this.#runningOf(tenant) - 1);
    else this.#running.delete(tenant);
    this.#sendToBack(tenant);
    this.dispatch();
  }

  dispatch(): void {
    for (let next; this.#free > 0 && (next = this.#next());) next.start();
  }

  /** Whether any claim could use a slot. */
  get isContested(): boolean {
    return this.#next() !== undefined;
  }

  #next(): Waiter | undefined {
    let next: { waiter: Waiter; running: number } | undefined;
    for (const [tenant, { urgent, ordinary }] of this.#waiting) {
      const running = this.#runningOf(tenant);
      if (next && running >= next.running) continue;
      const waiter = firstReady(urgent, Infinity) ?? firstReady(ordinary, 1);
      if (waiter) next = { waiter, running };
      if (next?.running === 0) break;
    }
    return next?.waiter;
  }

  #sendToBack(tenant: string): void {
    const lanes = this.#waiting.get(tenant);
    if (this.#waiting.delete(tenant)) this.#waiting.set(tenant, lanes!);
  }
}

/** Of the first `most` in a lane. */
function firstReady(lane: Set<Waiter>, most: number): Waiter | undefined {
  for (const waiter of lane) {
    if (waiter.mayStart?.() !== false) return waiter;
    if (--most === 0) break;
  }
  return undefined;
}
