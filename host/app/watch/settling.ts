/** The paths that have changed since the last run of `watch`, and which of them have been still for long enough. */
import { escapeLine } from "../../common/escape";
import type { Unsettled } from "../../common/messages";
import { signatureOf } from "./own-changes";
import { tell } from "../../cli/terminal";

const PATIENT_ROUNDS = 5;
const HELD_BACK_MS = 15_000;

export class Settling {
  readonly #paths = new Map<string, { signature?: string; first: number; last: number; wasTold?: boolean }>();

  constructor(private readonly settleMs: number) {}

  note(path: string): void {
    const now = performance.now();
    this.#paths.set(path, { first: now, ...this.#paths.get(path), last: now });
  }

  /** For a file that is still, but open for writing. It is left out of the runs of the next while, and then tried again. */
  holdBack(path: string): void {
    const now = performance.now();
    this.#paths.set(path, { first: now, last: now + HELD_BACK_MS, signature: signatureOf(path), wasTold: true });
  }

  /**
   * Looks at each path again, forgets those that are not `isWanted`, and tells whether a run is due. Files tend to come
   * together, so one that has settled waits a little for the others.
   */
  review(isWanted: (path: string, signature: string) => boolean): boolean {
    const now = performance.now();
    let [longest, shortest] = [-1, Infinity];
    for (const [path, state] of this.#paths) {
      const signature = signatureOf(path);
      if (!isWanted(path, signature)) {
        this.#paths.delete(path);
        continue;
      }
      if (signature !== (state.signature ?? signature)) state.last = now;
      state.signature = signature;
      [longest, shortest] = [Math.max(longest, now - state.last), Math.min(shortest, now - state.last)];
      if (state.wasTold || state.last - state.first < PATIENT_ROUNDS * Math.max(this.settleMs, 200)) continue;
      state.wasTold = true;
      tell(escapeLine(`Waiting for ${path} to stop changing. Until then, runs leave it out of their walks.`));
    }
    return longest >= (shortest >= this.settleMs ? 0 : 1.5 * this.settleMs);
  }

  /** For a run that starts now: forgets what has settled, and says what has not. */
  take(): Unsettled {
    const now = performance.now();
    for (const [path, { last }] of this.#paths) if (now - last >= this.settleMs) this.#paths.delete(path);
    return { paths: new Set(this.#paths.keys()), since: Date.now() - Math.min(this.settleMs, 20) };
  }
}
