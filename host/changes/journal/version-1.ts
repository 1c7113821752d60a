/** Journals of format version 1 did not sync their progress. After a loss of power it may be behind, or empty. */
import { statAt } from "../../disk/volume";
import { matches, type Fingerprint } from "../steps/fingerprints";
import { keptBy, touchesOf } from "../steps/kinds";
import type { Step } from "../steps/step";
import type { Tree } from "../steps/tree";

/** The number of steps, `least` or more, after which the disk would be most like it is now. */
export function likeliestProgress(tree: Tree, steps: Step[], least: number): number {
  let [likeness, best, bestLikeness] = [0, least, 0];
  for (let index = least; index < steps.length; index++) {
    for (const [at, before, after] of touchesOf(steps[index])) {
      const stats = statAt(tree.onDisk(at));
      const fits = (state: Fingerprint | undefined): number =>
        Number(stats && state ? matches(stats, state) : !stats && !state);
      likeness += fits(after) - fits(before);
    }
    // A slot is filled only by its own step, so all the steps before that one were done.
    const kept = keptBy(steps[index]);
    if (likeness > bestLikeness) [best, bestLikeness] = [index + 1, likeness];
    else if (kept !== undefined && statAt(tree.onDisk(kept))) [best, bestLikeness] = [index, likeness];
  }
  return best;
}
