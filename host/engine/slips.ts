/**
 * Mistakes that show only once a script has ended. The engine notes them here as the script runs, and the runner judges them
 * before anything is committed, so a script cannot catch them.
 */
import { heap } from "../meters/heap";
import { meter } from "../meters/meter";

/** `stack` is the guest's, from when the script did it. */
export interface Slip {
  text: string;
  stack: string;
  /** The script may have meant it, so it fails only a run that has something to commit. Any other gets a hint. */
  mayBeMeant?: boolean;
}

/** It is plain data, so that it can go into an image. */
export interface Noted {
  /** The first time that the script began a chain on an iterator that it had used up. */
  spent?: Slip;
  /** Exclusions that have so far matched nothing, but nearly did. */
  nearMisses: Set<Slip>;
  /** How many of the stages that were made at each stack have not been used. */
  unusedStages: Map<string, number>;
  /** The words such as `undefined` that were in the paths which the script was told. */
  toldWords: Set<string>;
}

const MOST_NOTED = 256;

const nothingNoted = (): Noted => ({ nearMisses: new Set(), unusedStages: new Map(), toldWords: new Set() });

class Slips {
  noted = nothingNoted();
  /** Gives the guest's stack. */
  stack = (): string => "";
  /** Whether the script's own source has this text. */
  isWritten: (text: string) => boolean = () => false;
  /** Set once the script has ended, and its value is being read. */
  hasEnded = false;
  #mayCommit = false;

  begin(stack: () => string, isWritten: (text: string) => boolean, mayCommit: boolean): void {
    this.noted = nothingNoted();
    this.stack = stack;
    this.isWritten = isWritten;
    this.hasEnded = false;
    this.#mayCommit = mayCommit;
  }

  noteSpent(problem: string): void {
    this.noted.spent ??= {
      text: `${problem} To use its items twice, keep them with list(), or make it again.`,
      stack: this.stack(),
      mayBeMeant: true,
    };
  }

  /** Gives the function that withdraws it. */
  noteNearMiss(slip: Slip): () => void {
    const { nearMisses } = this.noted;

    heap.reserve(128 + 2 * (slip.text.length + slip.stack.length));
    nearMisses.add(slip);
    return () => nearMisses.delete(slip);
  }

  /** Notes a new lazy stage, and gives the function to call at its first use. Taking a stack is slow, so a run that cannot commit takes none. */
  noteStage(): (() => void) | undefined {
    const { unusedStages } = this.noted;
    if (!this.#mayCommit || unusedStages.size >= MOST_NOTED) return undefined;
    const stack = this.stack();
    unusedStages.set(stack, (unusedStages.get(stack) ?? 0) + 1);
    const { changes } = meter.usage;
    return () => {
      // A statement is the script's value if only declarations follow it. It is then used too late for the changes that those made.
      if (this.hasEnded && meter.usage.changes > changes) return;
      const left = unusedStages.get(stack)! - 1;
      if (left > 0) unusedStages.set(stack, left);
      else unusedStages.delete(stack);
    };
  }
}

/** A runner has one run at a time. */
export const slips = new Slips();
