/**
 * An iterator that runs out beneath `take`, `first` or `next` is being read in batches, and is not used up. This tells whether
 * one of those is pulling.
 */
import type { Pull } from "../values/object";

/** Cuts and readers are numbered as they are made. A reader in a callback is newer than the cut around it, and so is not beneath it. */
let lastNumber = 0;
let pullingCut = 0;

export const newReader = (): number => ++lastNumber;

export const isBeneathCut = (reader: number): boolean => pullingCut > reader;

function beneath<T>(cut: number, work: () => T): T {
  const outer = pullingCut;
  pullingCut = cut;
  try {
    return work();
  } finally {
    pullingCut = outer;
  }
}

export function cutting(pull: Pull): Pull {
  const cut = ++lastNumber;
  return () => beneath(cut, pull);
}

/** For a stage that reads all of its source, such as a sort, whatever comes after it. */
export const uncut = <T>(work: () => T): T => beneath(0, work);
