import { LONGEST_DELAY_MS, sharedNow } from "../../common/clock";
import type { Answer, Arrival } from "../../common/messages";
import type { Cancellation } from "./scheduler";

/** The host calls of one run. While the run is parked, or is about to be, their answers are held here. */
export class Calls {
  pending = 0;
  #held: Arrival[] | undefined;
  #handedOver = 0;
  #onHeld: (() => void) | undefined;
  #controller: AbortController | undefined;

  constructor(private readonly deliver: (call: number, answer: Answer) => void) {}

  get isHolding(): boolean {
    return this.#held !== undefined;
  }

  start(call: number, callHost: (signal: AbortSignal) => Promise<Answer>): void {
    const { signal } = (this.#controller ??= new AbortController());
    this.pending++;
    void callHost(signal).then((answer) => {
      this.pending--;
      if (signal.aborted) return;
      if (!this.#held) return this.deliver(call, answer);
      this.#held.push({ call, answer, at: sharedNow() });
      this.#onHeld?.();
    });
  }

  hold(): void {
    this.#held ??= [];
  }

  /** Resolves once an answer is held, or at a time of the shared clock, or when it is cancelled. */
  async untilHeld(latest: number, cancellation: Cancellation): Promise<void> {
    // A timer may ring a little early by this clock.
    while (!this.#held?.length && !cancellation.reason && sharedNow() < latest) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        timer = setTimeout(resolve, Math.min(Math.ceil(latest - sharedNow()), LONGEST_DELAY_MS));
        this.#onHeld = cancellation.listener = resolve;
      });
      clearTimeout(timer);
    }
  }

  /** The answers so far, to be sent with the word to go on. Later ones are still held. */
  handOver(): Arrival[] {
    this.#handedOver = this.#held!.length;
    return [...this.#held!];
  }

  /** Delivers those later ones, and holds no more. */
  release(): void {
    const later = this.#held!.slice(this.#handedOver);
    this.#held = undefined;
    this.#handedOver = 0;
    for (const { call, answer } of later) this.deliver(call, answer);
  }

  close(): void {
    this.#controller?.abort();
  }
}
