import { sharedNow } from "../../common/clock";
import type { CallAnswer, Arrival } from "../../common/messages";

/** The host calls of one run, and the answers that no runner has taken yet. */
export class Calls {
  pending = 0;
  #arrivals: Arrival[] = [];
  /** How many of the arrivals went with the word to go on. They are kept until a runner has taken that. */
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

  /** The answers so far, for a run that is about to go on. */
  handOver(): Arrival[] {
    this.#handedOver = this.#arrivals.length;
    return [...this.#arrivals];
  }

  /** The answers that have come since, for a runner that can take them now. */
  take(): Arrival[] {
    const later = this.#arrivals.slice(this.#handedOver);
    [this.#arrivals, this.#handedOver] = [[], 0];
    return later;
  }

  close(): void {
    this.#controller?.abort();
  }
}
