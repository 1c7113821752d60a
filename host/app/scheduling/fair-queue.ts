/**
 * Who gets the next free turn. It goes to the waiting tenant that holds the fewest turns, and among those to the one that
 * was served longest ago. So one tenant's backlog delays another tenant by one run at most.
 */

interface Lanes<Item> {
  /** These go first. One that cannot start does not hold up those behind it. */
  urgent: Set<Item>;
  /** These go in the order in which they came. */
  ordinary: Set<Item>;
}

export class FairQueue<Item> {
  /** The tenant that was served longest ago comes first. */
  readonly #tenants = new Map<string, Lanes<Item>>();

  constructor(
    private readonly turnsOf: (tenant: string) => number,
    private readonly mayStart: (item: Item) => boolean,
  ) {}

  add(tenant: string, item: Item, lane: keyof Lanes<Item>): void {
    if (!this.#tenants.has(tenant)) this.#tenants.set(tenant, { urgent: new Set(), ordinary: new Set() });
    this.#tenants.get(tenant)![lane].add(item);
  }

  remove(tenant: string, item: Item): void {
    const lanes = this.#tenants.get(tenant);
    if (!lanes || !(lanes.urgent.delete(item) || lanes.ordinary.delete(item))) return;
    if (lanes.urgent.size + lanes.ordinary.size === 0) this.#tenants.delete(tenant);
  }

  ordinaryCountOf(tenant: string): number {
    return this.#tenants.get(tenant)?.ordinary.size ?? 0;
  }

  /** Puts a tenant behind the others, when it has just taken a turn or given one back. */
  sendToBack(tenant: string): void {
    const lanes = this.#tenants.get(tenant);
    if (this.#tenants.delete(tenant)) this.#tenants.set(tenant, lanes!);
  }

  /** The item that should have the next turn, if any can use one. It stays in the queue. */
  next(): Item | undefined {
    let best: { item: Item; turns: number } | undefined;
    for (const [tenant, lanes] of this.#tenants) {
      const turns = this.turnsOf(tenant);
      const item = best && turns >= best.turns ? undefined : this.#firstIn(lanes);
      if (item) best = { item, turns };
      if (best?.turns === 0) break;
    }
    return best?.item;
  }

  #firstIn({ urgent, ordinary }: Lanes<Item>): Item | undefined {
    for (const item of urgent) if (this.mayStart(item)) return item;
    const [first] = ordinary;
    return first && this.mayStart(first) ? first : undefined;
  }
}
