import { sharedNow } from "../../common/clock";
import type { CallAnswer, Arrival } from "../../common/messages";

/** The host calls of one run, and the answers that no runner has taken yet. */
export class Calls {
  pending = 0;
  #arrivals: Arrival[] = [];
  /**
   * How many of the arrivals were sent along with the run. They are kept until a runner has taken it, in case that one
   * is dead.
   */
  #handedOver = 0;
  #controller: AbortController | undefined;

  constructor(private readonly onArrival: () => void) {}

  get hasArrivals(): boolean {
    return this.#arrivals.length > 0;
  }

  /** `callHost` never rejects. */
  start(call: number, callHost: (signal: AbortSignal) => Promise<CallAnswer>): void {
    const { signal } = (this.#controller ??= new AbortController());
    this.pending++;
    void callHost(signal).then((answer) => {
      this.pending--;
      if (signal.aborted) return;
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

  close(): void {
    this.#controller?.abort();
  }
}
