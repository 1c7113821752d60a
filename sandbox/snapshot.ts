import type { QuickJS } from "./quickjs";

const BLOCK = 4096;
const ZEROS = Buffer.alloc(BLOCK);

/** Where a snapshot's bytes go. */
export interface Layout {
  memoryBytes: number;
  /** In the order in which their bytes follow each other. */
  stretches: { start: number; length: number }[];
}

/** A copy of the guest's memory, kept as the stretches that differ from an earlier snapshot or from zeros. */
export class Snapshot {
  readonly #stretches: { start: number; bytes: Buffer }[];

  constructor(
    readonly layout: Layout,
    readonly bytes: Buffer,
    private readonly base?: Snapshot,
  ) {
    let used = 0;
    this.#stretches = layout.stretches.map(({ start, length }) => ({
      start,
      bytes: bytes.subarray(used, (used += length)),
    }));
  }

  static take({ bytes: memory, heapEnd }: QuickJS, base?: Snapshot): Snapshot {
    const differs = (at: number): boolean =>
      at < heapEnd && (base ? base.#blockAt(at) : ZEROS).compare(memory, at, at + BLOCK) !== 0;
    const stretches: Layout["stretches"] = [];
    for (let at = 0; at < heapEnd; at += BLOCK) {
      const start = at;
      while (differs(at)) at += BLOCK;
      if (at > start) stretches.push({ start, length: at - start });
    }
    const bytes = Buffer.concat(stretches.map(({ start, length }) => memory.subarray(start, start + length)));
    return new Snapshot({ memoryBytes: memory.length, stretches }, bytes, base);
  }

  #blockAt(at: number): Buffer {
    const stretch = this.#stretches.find(({ start, bytes }) => at >= start && at < start + bytes.length);
    if (stretch) return stretch.bytes.subarray(at - stretch.start, at - stretch.start + BLOCK);
    return this.base ? this.base.#blockAt(at) : ZEROS;
  }

  /** Writes it into a memory that is all zeros. */
  restore(quickjs: QuickJS): void {
    this.base?.restore(quickjs);
    quickjs.growTo(this.layout.memoryBytes);
    for (const { start, bytes } of this.#stretches) quickjs.bytes.set(bytes, start);
  }
}
