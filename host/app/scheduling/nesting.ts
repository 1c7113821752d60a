/**
 * Tells a run that a host function starts from any other. Such a run must not queue behind the runs that wait for it.
 * It is known by its asynchronous context. Tracking that slows all of an app's promises, so it is done only near a bound.
 */
import { AsyncLocalStorage } from "node:async_hooks";
import type { Scheduler } from "./scheduler";

export class Nesting {
  readonly #inHostCall = new AsyncLocalStorage<true>();

  constructor(private readonly scheduler: Scheduler) {}

  get isInHostCall(): boolean {
    return this.#inHostCall.getStore() ?? false;
  }

  callHostFunction<T>(tenant: string, call: () => T): T {
    return this.scheduler.isNearBound(tenant) ? this.#inHostCall.run(true, call) : call();
  }

  stopTrackingIfIdle(): void {
    if (this.scheduler.load.underWay === 0) this.#inHostCall.disable();
  }
}
