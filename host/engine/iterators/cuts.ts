/** What an iterator has left, and whether it may be read again, depends on what was pulling. This tells what that is. */
import type { Pull } from "../values/object";

/**
 * - `batch`: `take` and `next` read a part, and a later reader is meant to go on from there.
 * - `peek`: so does `first`, though it may be meant only as a look.
 * - `question`: `some` and `every` stop wherever they have their answer, so what they leave is of no use.
 * - `copy`: `copyTo` and `zipTo` would silently lack what a look has taken.
 */
export type Purpose = "batch" | "peek" | "question" | "copy";

interface Cut {
  number: number;
  purpose: Purpose;
}

/** Cuts and readers are numbered as they are made. A reader in a callback is newer than the cut around it, and so is not beneath it. */
let lastNumber = 0;
let pulling: Cut | undefined;

export const newReader = (): number => ++lastNumber;

/** The purpose of the nearest cut above a reader that is being pulled. */
export const purposeOf = (reader: number): Purpose | undefined =>
  pulling && pulling.number > reader ? pulling.purpose : undefined;

function beneath<T>(cut: Cut | undefined, work: () => T): T {
  const outer = pulling;
  pulling = cut;
  try {
    return work();
  } finally {
    pulling = outer;
  }
}

export function cutting(pull: Pull, purpose: Purpose = "batch"): Pull {
  const cut = { number: ++lastNumber, purpose };
  return () => beneath(cut, pull);
}

/** For a stage that reads all of its source, such as a sort, whatever comes after it. */
export const uncut = <T>(work: () => T): T => beneath(undefined, work);
