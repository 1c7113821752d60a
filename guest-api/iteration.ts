import { classes } from "./classes";
import { define, internal, operations } from "./door";
import { done } from "./wire";

/** Makes iterators and collections work with `for…of`. The host counts changes to collections in `changes[0]`. */
export function installIteration(changes: Int32Array): void {
  const pull = operations["internal.next"];

  // An iterator gives one item at a time, so that nothing is read, and no callback runs, ahead of the loop.
  define(classes.FunctionalIterator.prototype, {
    next(): IteratorResult<unknown> {
      const value = pull.call(this);
      return value === done ? { done: true, value: undefined } : { done: false, value };
    },
    [Symbol.iterator](): unknown {
      internal("loop", this);
      return this;
    },
  });

  define(classes.Table.prototype, {
    *[Symbol.iterator](this: { nRows: number; row(index: number): unknown }): Generator<unknown> {
      for (let index = 0; index < this.nRows; index++) yield this.row(index);
    },
  });

  // A collection gives its items in batches. The rest of a batch is abandoned as soon as any collection that is being
  // iterated changes, and `used` tells the host where to go on from.
  function* inBatches(cursor: unknown): Generator<unknown> {
    for (let used = 0; ;) {
      const batch = internal("batch", cursor, used) as unknown[];
      const seen = changes[0];
      if (batch.length === 0) return;
      for (used = 0; used < batch.length && seen === changes[0];) yield batch[used++];
    }
  }
  for (const { prototype } of [classes.Collection, classes.DictView]) {
    define(prototype, {
      [Symbol.iterator](): Generator<unknown> {
        return inBatches(internal("cursor", undefined, this));
      },
    });
  }
}
