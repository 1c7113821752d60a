/**
 * The paths that have changed since a watch's last run, and what each means for the next. A new name is left out of walks
 * until it is still. A name that was there before is never left out, since a rule may conclude something from its absence.
 * So the run is put off for it, unless it never comes to rest, like a log: then it is walked as it is.
 */
import type { Unsettled } from "../../common/messages";
import { signatureOf } from "./own-changes";

const PATIENT_ROUNDS = 5;
const HELD_BACK_MS = 15_000;

interface Changing {
  signature?: string;
  first: number;
  last: number;
  isNew: boolean;
  /** The file has gone on changing for so long that no run is put off for it. */
  isLive?: boolean;
}

export interface SettlingListener {
  /** Whether a run may have met a file of this name. */
  knew(path: string): boolean;
  /** The path has stopped changing, so runs may meet it from now on. */
  settled(path: string): void;
  warn(text: string): void;
}

export class Settling {
  readonly #paths = new Map<string, Changing>();

  constructor(
    private readonly settleMs: number,
    private readonly listener: SettlingListener,
  ) {}

  get isEmpty(): boolean {
    return this.#paths.size === 0;
  }

  get paths(): string[] {
    return [...this.#paths.keys()];
  }

  note(path: string): void {
    const now = performance.now();
    this.#paths.set(path, {
      ...(this.#paths.get(path) ?? { first: now, isNew: !this.listener.knew(path) }),
      last: now,
    });
  }

  /** Leaves a file out of runs for `HELD_BACK_MS`, because another program has it open although it is not changing. */
  holdBack(path: string): void {
    const now = performance.now();
    this.#paths.set(path, {
      first: now,
      last: now + HELD_BACK_MS,
      signature: signatureOf(path),
      isNew: true,
      isLive: true,
    });
  }

  #forget(path: string): void {
    this.#paths.delete(path);
    this.listener.settled(path);
  }

  /**
   * Looks at each path again, and forgets those that are not `isWanted`. Files tend to come together, so one that has settled
   * waits a little for the others before a run `isDue`. `mustWait` means that an old file is changing, which puts any run off.
   */
  review(isWanted: (path: string, signature: string) => boolean): { isDue: boolean; mustWait: boolean } {
    const now = performance.now();
    let [longest, shortest, mustWait] = [-1, Infinity, false];
    for (const [path, state] of this.#paths) {
      const signature = signatureOf(path);
      if (!isWanted(path, signature)) {
        this.#forget(path);
        continue;
      }
      if (signature !== (state.signature ?? signature)) state.last = now;
      state.signature = signature;
      [longest, shortest] = [Math.max(longest, now - state.last), Math.min(shortest, now - state.last)];
      if (!state.isLive && state.last - state.first >= PATIENT_ROUNDS * Math.max(this.settleMs, 200)) {
        state.isLive = true;
        if (state.isNew)
          this.listener.warn(`Waiting for ${path} to stop changing. Until then, runs leave it out of their walks.`);
      }
      mustWait ||= !state.isNew && !state.isLive && now - state.last < this.settleMs;
    }
    return { isDue: longest >= (shortest >= this.settleMs ? 0 : 1.5 * this.settleMs), mustWait };
  }

  /** Forgets the paths that have settled, and gives the others, for a run that starts now. */
  take(): Unsettled {
    const now = performance.now();
    for (const [path, { last }] of this.#paths) if (now - last >= this.settleMs) this.#forget(path);
    const where = (isNew: boolean): Set<string> =>
      new Set(this.paths.filter((path) => this.#paths.get(path)!.isNew === isNew));
    return { paths: where(true), live: where(false), since: Date.now() - Math.min(this.settleMs, 20) };
  }
}
