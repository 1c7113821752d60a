import type { Value } from "../guest-api/protocol";
import type { Pointer } from "./quickjs";
import type { Wire } from "./wire";

export interface SavedRejections {
  hasModules: boolean;
  reasons: Map<number, Pointer>;
  lastTwo: { promise: number; reason: bigint }[];
}

/** The promises that were rejected and that nothing has handled yet, as QuickJS's own tracker reports them. */
export class Rejections {
  hasModules = false;
  /** Each reason, by the address of its promise. */
  #reasons = new Map<number, Pointer>();
  #lastTwo: SavedRejections["lastTwo"] = [];

  constructor(private readonly wire: Wire) {}

  track(promise: number, reason: bigint, handled: boolean): void {
    if (handled) {
      // A module that throws rejects a promise of QuickJS's own as well, just before the one that its importer gets.
      const [inner, outer] = this.#lastTwo;
      if (this.hasModules && outer?.promise === promise && inner.reason === reason) this.#forget(inner.promise);
      return this.#forget(promise);
    }
    const earlier = this.#reasons.get(promise);
    // An unhandled promise was freed and its address is in use again. Its reason moves to a key that no promise has.
    if (earlier) this.#reasons.set(-earlier, earlier);
    this.#reasons.set(promise, this.wire.context.make(Number(reason >> 32n), Number(BigInt.asIntN(32, reason))));
    this.#lastTwo = [...this.#lastTwo.slice(-1), { promise, reason }];
  }

  #forget(promise: number): void {
    const reason = this.#reasons.get(promise);
    if (reason) this.wire.context.free(reason);
    this.#reasons.delete(promise);
  }

  save(): SavedRejections {
    return { hasModules: this.hasModules, reasons: this.#reasons, lastTwo: this.#lastTwo };
  }

  restore(saved: SavedRejections): void {
    ({ hasModules: this.hasModules, reasons: this.#reasons, lastTwo: this.#lastTwo } = saved);
  }

  /** Gives the first `most` reasons, and then forgets all of them. */
  take(most: number): Value[] {
    const reasons = [...this.#reasons.values()].slice(0, most).map((reason) => this.wire.read(reason));
    for (const promise of this.#reasons.keys()) this.#forget(promise);
    return reasons;
  }
}
