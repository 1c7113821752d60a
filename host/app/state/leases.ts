/** The leases that one run holds in a shared state. The app renews them, so they outlast a script that never yields, and end with its runner. */

import { type SharedState, type LeaseRequest, SHARED_LEASE_MS, type LeaseAnswer } from "../../common/state/shared";

/** What the leases of all a host's runs share. */
export class Releases {
  readonly #underWay = new Set<Promise<unknown>>();

  /** It never rejects. A lease that cannot be ended lapses. */
  track(release: Promise<unknown>): Promise<unknown> {
    const ended: Promise<unknown> = release.catch(() => {}).then(() => this.#underWay.delete(ended));
    this.#underWay.add(ended);
    return ended;
  }

  /** Nobody waits for a release, but the next lease should not find the last one still there. */
  soFar(): Promise<unknown> {
    return Promise.all(this.#underWay);
  }
}

export class Leases {
  readonly #held = new Set<string>();
  /** When they were last known to have their whole time before them. */
  #renewedAt = 0;
  #renewing: NodeJS.Timeout | undefined;

  constructor(
    private readonly shared: SharedState,
    private readonly releases: Releases,
  ) {}

  get ids(): string[] {
    return [...this.#held];
  }

  async take(request: LeaseRequest): Promise<LeaseAnswer> {
    await this.releases.soFar();
    const askedAt = Date.now();
    const answer = await this.shared.lease(request).catch((error) => {
      // Only its answer may have been lost.
      void this.releases.track(this.shared.release([request.id]));
      throw error;
    });
    if (answer.holders.length > 0) return answer;
    if (this.#held.size === 0) this.#renewedAt = askedAt;
    this.#held.add(request.id);
    this.#renewing ??= setInterval(() => this.#renew(), SHARED_LEASE_MS / 5).unref();
    return answer;
  }

  async #renew(): Promise<boolean> {
    const askedAt = Date.now();
    const areHeld = await this.shared.renew(this.ids).catch(() => false);
    if (areHeld) this.#renewedAt = askedAt;
    return areHeld;
  }

  /** A store cannot make its commit depend on a lease, so this is asked just before one is called. */
  async areHeld(): Promise<boolean> {
    return this.#held.size === 0 || Date.now() - this.#renewedAt < SHARED_LEASE_MS / 3 || this.#renew();
  }

  /** Ceases to count these as held, and gives those that were. */
  drop(ids: string[]): string[] {
    const own = ids.filter((id) => this.#held.delete(id));
    if (this.#held.size === 0) {
      clearInterval(this.#renewing);
      this.#renewing = undefined;
    }
    return own;
  }

  release(ids: string[]): Promise<unknown> | undefined {
    const own = this.drop(ids);
    return own.length > 0 ? this.releases.track(this.shared.release(own)) : undefined;
  }
}
