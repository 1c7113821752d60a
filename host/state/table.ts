/**
 * A table of text by key, during one run. It notes what the run read and what it changed, which is all that a plan
 * holds.
 */

/** `null` stands for no value. */
export type Pairs = [key: string, value: string | null][];

export interface HeldTable {
  /** What the run found under each key that it read or wrote. */
  found: Pairs;
  written: Pairs;
  /** All the keys as it found them, if it listed them. */
  keys?: string[];
}

export class Table {
  readonly #found = new Map<string, string | null>();
  readonly #removed = new Set<string>();
  /** The values that the run has set, and has not removed since. */
  readonly #assigned = new Map<string, string>();
  #isListed = false;

  constructor(readonly entries: Map<string, string>) {}

  /** Removals come first. A key that was removed and set again is listed twice, so that a replay also moves it to the end. */
  get written(): Pairs {
    return [...[...this.#removed].map((key): Pairs[number] => [key, null]), ...this.#assigned];
  }

  get isChanged(): boolean {
    return this.#removed.size + this.#assigned.size > 0;
  }

  /** A key's value before the run. Asking does not make the run rely on it. */
  original(key: string): string | undefined {
    return this.#found.has(key) ? (this.#found.get(key) ?? undefined) : this.entries.get(key);
  }

  get(key: string): string | undefined {
    if (!this.#found.has(key)) this.#found.set(key, this.entries.get(key) ?? null);
    return this.entries.get(key);
  }

  keys(): string[] {
    this.#isListed = true;
    return [...this.entries.keys()];
  }

  set(key: string, value: string | null): void {
    this.get(key);
    if (value === null) {
      this.entries.delete(key);
      this.#assigned.delete(key);
      this.#removed.add(key);
    } else {
      this.entries.set(key, value);
      this.#assigned.set(key, value);
    }
  }

  #originalKeys(): string[] {
    const all = new Set([...this.entries.keys(), ...this.#found.keys()]);
    return [...all].filter((key) => this.original(key) !== undefined).sort();
  }

  toHeld(): HeldTable {
    return { found: [...this.#found], written: this.written, keys: this.#isListed ? this.#originalKeys() : undefined };
  }

  /** Takes up a plan's changes, if all that it relied on is still as it found it. */
  resume({ found, written, keys }: HeldTable): boolean {
    if (keys && JSON.stringify(keys) !== JSON.stringify(this.#originalKeys())) return false;
    if (found.some(([key, value]) => (this.entries.get(key) ?? null) !== value)) return false;
    for (const [key, value] of written) this.set(key, value);
    return true;
  }
}
