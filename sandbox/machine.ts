import type { Signature } from "../guest-api/protocol";
import { boot } from "./boot";
import { Context, type Roots } from "./context";
import type { Embedder } from "./embedder";
import { Guest } from "./guest";
import { INITIAL_BYTES, QuickJS } from "./quickjs";
import { Snapshot } from "./snapshot";

/** Gives out guests, one at a time, each from a snapshot in memory that has been wiped. */
export class Machine {
  readonly #roots: Roots;
  readonly #base: Snapshot;
  readonly #seeds = new Int32Array(512);
  #seedsLeft = 0;
  #quickjs: QuickJS;
  #guest: Guest | undefined;

  static async start(signatures: readonly Signature[]): Promise<Machine> {
    return new Machine(await QuickJS.create(), signatures);
  }

  private constructor(
    quickjs: QuickJS,
    private readonly signatures: readonly Signature[],
  ) {
    this.#quickjs = quickjs;
    this.#roots = boot(quickjs, signatures);
    this.#base = new Snapshot(quickjs.bytes);
  }

  /** The last guest must have been wiped. */
  open(embedder: Embedder, memoryLimit: number, snapshot = this.#base): Guest {
    snapshot.restore(this.#quickjs);
    if (this.#seedsLeft === 0) this.#seedsLeft = crypto.getRandomValues(this.#seeds).length;
    this.#quickjs.seedRandom(this.#roots.context, this.#seeds[--this.#seedsLeft], this.#seeds[--this.#seedsLeft]);
    return (this.#guest = new Guest(new Context(this.#quickjs, this.#roots), this.signatures, embedder, memoryLimit));
  }

  /** A snapshot of the open guest. It holds no handles, so it is right only for a guest that has none. */
  snapshot(): Snapshot {
    return new Snapshot(this.#quickjs.bytes, this.#base);
  }

  /** Leaves nothing of the last guest. An instance that trapped or grew is replaced. */
  async wipe(): Promise<void> {
    if (!this.#guest) return;
    if (this.#guest.trapped() || this.#quickjs.bytes.length > INITIAL_BYTES) this.#quickjs = await QuickJS.create();
    this.#quickjs.bytes.fill(0);
    this.#quickjs.hooks = undefined;
    this.#guest = undefined;
  }
}
