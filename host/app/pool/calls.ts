import { sharedNow } from "../../common/clock";
import type { CallAnswer, Arrival } from "../../common/messages";

/** What ends one call. Most handlers never look at their `signal`, so it is made only when one does. */
export class Cancellation {
  #controller: AbortController | undefined;
  #isCancelled = false;
  /** Ends the work of a call that has no handler. */
  onCancel: (() => void) | undefined;

  /** `watched` holds the cancellations of a run whose signals have been made. */
  constructor(private readonly watched: Set<Cancellation>) {}

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      this.watched.add(this);
      if (this.#isCancelled) this.#controller.abort();
    }
    return this.#controller.signal;
  }

  cancel(): void {
    this.#isCancelled = true;
    this.#controller?.abort();
    this.onCancel?.();
  }
}

/** The host calls of one run, and the answers that no runner has taken yet. */
export class Calls {
  readonly #pending = new Map<number, Cancellation>();
  /** A signal fires when the run ends, even if its call was answered long before. */
  readonly #watched = new Set<Cancellation>();
  #isClosed = false;
  #arrivals: Arrival[] = [];
  /**
   * How many of the arrivals were sent along with the run. They are kept until a runner has taken it, in case that one
   * is dead.
   */
  #handedOver = 0;
  constructor(private readonly onArrival: () => void) {}

  get pending(): number {
    return this.#pending.size;
  }

  get hasArrivals(): boolean {
    return this.#arrivals.length > 0;
  }

  /** `callHost` never rejects. */
  start(call: number, callHost: (cancellation: Cancellation) => Promise<CallAnswer>): void {
    const cancellation = new Cancellation(this.#watched);
    this.#pending.set(call, cancellation);
    void callHost(cancellation).then((answer) => {
      this.#pending.delete(call);
      if (this.#isClosed) return;
      this.#arrivals.push({ call, answer, at: sharedNow() });
      this.onArrival();
    });
  }

  /** Gives the answers so far, to be sent along with a run that is about to go on. */
  handOver(): Arrival[] {
    this.#handedOver = this.#arrivals.length;
    return [...this.#arrivals];
  }

  /** Gives the answers that have come since `handOver`, and forgets them all. The runner must have taken the run. */
  take(): Arrival[] {
    const later = this.#arrivals.slice(this.#handedOver);
    [this.#arrivals, this.#handedOver] = [[], 0];
    return later;
  }

  cancel(call: number): void {
    this.#pending.get(call)?.cancel();
  }

  close(): void {
    this.#isClosed = true;
    for (const cancellation of new Set([...this.#pending.values(), ...this.#watched])) cancellation.cancel();
  }
}
