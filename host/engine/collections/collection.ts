import { DONE, type Value } from "../../../guest-api/protocol";
import { latched } from "../values/iterate";
import { EngineObject, type Pull } from "../values/object";

/** A place in a collection that can be set back, so that items fetched ahead can be returned unused. */
export interface Cursor {
  position: unknown;
  /** The next item, or `DONE`. */
  next(): Value;
}

export abstract class Collection extends EngineObject {
  #onChange: (() => void) | undefined;

  abstract readonly length: number;
  abstract contains(item: Value): boolean;
  abstract clone(): Collection;
  abstract cursor(): Cursor;

  override items(): Pull {
    const cursor = this.cursor();
    return latched(() => cursor.next());
  }

  /**
   * Called when the guest has been given a batch of items. `onChange` is called once, at the collection's next change.
   */
  watch(onChange: () => void): void {
    this.#onChange = onChange;
  }

  protected changed(): void {
    this.#onChange?.();
    this.#onChange = undefined;
  }

  protected joinItems(show: (value: Value) => string): string {
    const pull = this.items();
    const parts: string[] = [];
    for (let item = pull(); item !== DONE; item = pull()) parts.push(show(item));
    return parts.join(", ");
  }
}

const BATCH = { firstItems: 8, mostItems: 512, mostCharacters: 1 << 16 };

/**
 * Feeds a `for…of` loop in the guest, a batch of items at a time. If the collection changes, the guest abandons the
 * rest of its batch, and the cursor is set back to the first item that the loop did not take. Batches grow while they
 * are used up, and shrink when a change cuts one short.
 */
export class Batcher extends EngineObject {
  readonly kind = "Opaque";
  /** The cursor's position before each item of the last batch. */
  #positions: unknown[] = [];

  constructor(
    private readonly collection: Collection,
    private readonly cursor: Cursor,
  ) {
    super();
  }

  /** The next batch, given how many items of the last one the loop took. `onChange` is called if the batch goes out of date. */
  next(used: number, onChange: () => void): Value[] {
    if (used < this.#positions.length) this.cursor.position = this.#positions[used];
    const size = Math.min(BATCH.mostItems, used === 0 ? BATCH.firstItems : 2 * used);
    const batch: Value[] = [];
    this.#positions = [];
    for (let characters = 0; batch.length < size && characters < BATCH.mostCharacters;) {
      const { position } = this.cursor;
      const item = this.cursor.next();
      if (item === DONE) break;
      this.#positions.push(position);
      batch.push(item);
      if (typeof item === "string") characters += item.length;
    }
    this.collection.watch(onChange);
    return batch;
  }
}
