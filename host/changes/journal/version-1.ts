/** Journals of format version 1 did not sync their progress. After a loss of power it may be behind, or empty. */
import { statAt } from "../../disk/volume";
import { matches, type Fingerprint } from "../steps/fingerprints";
import { keptBy, type Location, type Step } from "../steps/step";
import type { Tree } from "../steps/tree";

type State = Fingerprint | undefined;

const DIRECTORY: Fingerprint = { mode: 0o040000, size: 0, mtimeMs: 0 };

function effectsOf(step: Step): [at: Location, before: State, after: State][] {
  if (step.op === "move")
    return [
      [step.from, step.is, undefined],
      [step.to, undefined, step.is],
    ];
  if (step.op === "replace")
    return [
      [step.path, step.was, step.is],
      [step.from, step.is, undefined],
      [step.keep, undefined, step.was],
    ];
  if (step.op === "mkdir") return [[step.path, undefined, DIRECTORY]];
  return step.op === "rmdir" ? [[step.path, DIRECTORY, undefined]] : [];
}

/** The number of steps, `least` or more, after which the disk would be most like it is now. */
export function likeliestProgress(tree: Tree, steps: Step[], least: number): number {
  let [likeness, best, bestLikeness] = [0, least, 0];
  for (let index = least; index < steps.length; index++) {
    for (const [at, before, after] of effectsOf(steps[index])) {
      const stats = statAt(tree.onDisk(at));
      const fits = (state: State): number => Number(stats && state ? matches(stats, state) : !stats && !state);
      likeness += fits(after) - fits(before);
    }
    // A slot is filled only by its own step, so all the steps before that one were done.
    const kept = keptBy(steps[index]);
    if (likeness > bestLikeness) [best, bestLikeness] = [index + 1, likeness];
    else if (kept !== undefined && statAt(tree.onDisk(kept))) [best, bestLikeness] = [index, likeness];
  }
  return best;
}
