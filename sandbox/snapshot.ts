import type { QuickJS } from "./quickjs";

const BLOCK = 4096;
const ZEROS = Buffer.alloc(BLOCK);

/** A copy of the guest's memory, kept as the stretches that differ from an earlier snapshot or from zeros. */
export class Snapshot {
  readonly memoryBytes: number;
  /** What this snapshot costs to keep. */
  readonly keptBytes: number = 0;
  readonly #base: Snapshot | undefined;
  readonly #stretches: { start: number; bytes: Buffer }[] = [];

  constructor(memory: Buffer, base?: Snapshot) {
    this.memoryBytes = memory.length;
    this.#base = base;
    const differs = (at: number): boolean =>
      at < memory.length && (base ? base.#blockAt(at) : ZEROS).compare(memory, at, at + BLOCK) !== 0;
    for (let at = 0; at < memory.length; at += BLOCK) {
      const start = at;
      while (differs(at)) at += BLOCK;
      if (at > start) this.#stretches.push({ start, bytes: Buffer.from(memory.subarray(start, at)) });
      this.keptBytes += at - start;
    }
  }

  #blockAt(at: number): Buffer {
    const stretch = this.#stretches.find(({ start, bytes }) => at >= start && at < start + bytes.length);
    if (stretch) return stretch.bytes.subarray(at - stretch.start, at - stretch.start + BLOCK);
    return this.#base ? this.#base.#blockAt(at) : ZEROS;
  }

  /** Writes it into a memory that is all zeros. */
  restore(quickjs: QuickJS): void {
    this.#base?.restore(quickjs);
    quickjs.growTo(this.memoryBytes);
    for (const { start, bytes } of this.#stretches) quickjs.bytes.set(bytes, start);
  }
}
