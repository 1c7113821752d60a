import { DONE } from "../../../guest-api/protocol";
import { EngineObject, type Pull } from "../values/object";
import { warnings } from "../warnings";

export type IterationKind = "FunctionalIterator" | "FileIterator" | "TextFileIterator" | "DictView";

/** A lazy, single-use iterator. A chain is a stack of closures, each pulling one item from the one before. */
export class Iteration extends EngineObject {
  readonly #tracked: Pull;
  #isUsedUp = false;

  constructor(
    readonly kind: IterationKind,
    pull: Pull,
  ) {
    super();
    let hasGiven = false;
    this.#tracked = (prune, wants) => {
      const item = pull(prune, wants);
      if (item !== DONE) hasGiven = true;
      else this.#isUsedUp = hasGiven;
      return item;
    };
  }

  override items(): Pull {
    if (this.#isUsedUp)
      warnings.once(
        "used up",
        "This iterator has been used up, so it gives nothing now. Keep its items with list(), or make it again.",
      );
    return this.#tracked;
  }

  /** The next link of the chain, of the same class as this one. */
  derive(pull: Pull): Iteration {
    const made = new Iteration(this.kind, pull);
    made.prototype = this.prototype;
    return made;
  }
}

export const iterationOf = (pull: Pull): Iteration => new Iteration("FunctionalIterator", pull);
