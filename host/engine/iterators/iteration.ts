import { EngineObject, type Pull } from "../values/object";

export type IterationKind = "FunctionalIterator" | "FileIterator" | "TextFileIterator" | "DictView";

/** A lazy, single-use iterator. A chain is a stack of closures, each pulling one item from the one before. */
export class Iteration extends EngineObject {
  constructor(
    readonly kind: IterationKind,
    private readonly pull: Pull,
  ) {
    super();
  }

  override items(): Pull {
    return this.pull;
  }

  /** The next link of the chain, of the same class as this one. */
  derive(pull: Pull): Iteration {
    const made = new Iteration(this.kind, pull);
    made.prototype = this.prototype;
    return made;
  }
}

export const iterationOf = (pull: Pull): Iteration => new Iteration("FunctionalIterator", pull);
