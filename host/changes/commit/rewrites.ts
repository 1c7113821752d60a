/**
 * A run stages a write as a new file that replaces the old. Where ACLs cannot be seen, the new file would lack the old one's, and
 * its group would get all that the ACL's mask allowed. So there the commit writes into the old file.
 */
import { hasHoles, withFile } from "../../disk/bytes";
import { unlessRefused } from "../../disk/os-errors";
import { exactTime, type Stat } from "../../disk/stat";
import { type DiskPlace, statAt } from "../../disk/volume";
import type { Replace, Rewrite, Step } from "../steps/step";
import type { Tree } from "../steps/tree";

const stateOf = ({ mode, atimeMs, mtimeMs, mtimeNanos }: Stat): Rewrite["before"] => ({
  mode,
  atimeMs,
  mtimeMs,
  mtimeNanos,
});

/** The step that rewrites `file` in place if that can be done, and otherwise the one that was staged. */
export function rewriteInPlace(tree: Tree, step: Replace, file: DiskPlace): Step {
  const old = statAt(file)!;
  const slot = statAt(tree.onDisk(step.from))!;
  if (!step.made?.like || hasHoles(old) || hasHoles(slot)) return step;
  // No file is written through a hard link.
  if (old.nlink > 1 || !unlessRefused(() => withFile(file, () => true, "write"))) return step;
  // An earlier step may have set the file's mode or its time.
  const { mode, mtimeMs } = step.was;
  const before = { ...stateOf(old), mode, ...(mtimeMs !== old.mtimeMs && exactTime(mtimeMs)) };
  return { ...step, op: "rewrite", before, after: { ...stateOf(slot), mode: step.made.like.mode } };
}
