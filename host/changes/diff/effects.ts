/** What a list of steps comes to for each file: where it was, where it ends, and which slots hold its contents. */
import { baseName, joinPath, parentPath } from "../../common/paths";
import { compareText } from "../../common/text-order";
import type { Fingerprint } from "../steps/fingerprints";
import type { Making, Step } from "../steps/step";

export interface Effect {
  /** Its guest path before the run, unless the run made it. */
  from?: string;
  /** Its guest path after the run, unless the run removed it. */
  to?: string;
  /** The slot in which a commit keeps its old contents. With `length`, they are only the start of that. */
  kept?: { slot: number; was: Fingerprint; length?: number };
  /** Its new contents, if it has any. */
  written?: { slot: number; is: Fingerprint; made?: Making };
}

/** A name that a step has touched, or that lies on the way to one. `null` marks a name that has been vacated. */
interface Branch extends Effect {
  children?: Map<string, Branch | null>;
}

/** The entries of a directory that moves, each with whether it is a directory itself. */
export type Lister = (from: string, to: string) => [name: string, isDirectory: boolean][] | undefined;

class Replay {
  readonly root: Branch = { from: "/" };
  readonly removed: Effect[] = [];

  at(path: string): Branch {
    let branch = this.root;
    for (const name of path.split("/").filter(Boolean)) {
      const children = (branch.children ??= new Map());
      branch = children.get(name) ?? { from: branch.from && joinPath(branch.from, name) };
      children.set(name, branch);
    }
    return branch;
  }

  put(path: string, branch: Branch | null): void {
    (this.at(parentPath(path)).children ??= new Map()).set(baseName(path), branch);
  }

  take(step: Step): void {
    if (step.op === "mkdir" || step.op === "rmdir") this.put(step.path, step.op === "mkdir" ? {} : null);
    else if (step.op === "replace" || step.op === "append") {
      const branch = this.at(step.path);
      branch.kept ??=
        step.op === "replace"
          ? { slot: step.keep, was: step.was }
          : { slot: step.from, was: step.was, length: step.at };
      branch.written = { slot: step.from, is: step.is };
    } else if (step.op === "move") {
      const { from, to, is, made } = step;
      const branch: Branch = typeof from === "number" ? { written: { slot: from, is, made } } : this.at(from);
      if (typeof from === "string") this.put(from, null);
      if (typeof to === "string") this.put(to, branch);
      else if (branch.from) this.removed.push({ from: branch.from, kept: branch.kept ?? { slot: to, was: is } });
    }
  }
}

const byPath = (a: Effect, b: Effect): number => compareText(a.to ?? a.from!, b.to ?? b.from!);

/** Deletions come first, since git would otherwise delete what has just been renamed onto the name. */
export function effectsOf(steps: Step[], list: Lister): Effect[] {
  const replay = new Replay();
  for (const step of steps) replay.take(step);
  const removed = new Map(replay.removed.map((effect) => [effect.from!, effect]));
  const arrivals: Effect[] = [];
  const waiting: [path: string, Branch, mayHaveEntries: boolean][] = [["/", replay.root, true]];
  for (const [to, { from, kept, written, children }, mayHaveEntries] of waiting) {
    const hasMoved = from !== undefined && from !== to;
    const entries = hasMoved && !written && mayHaveEntries ? list(from, to) : undefined;
    for (const [name, isDirectory] of entries ?? [])
      if (!children?.has(name)) waiting.push([joinPath(to, name), { from: joinPath(from!, name) }, isDirectory]);
    children?.forEach((child, name) => child && waiting.push([joinPath(to, name), child, true]));
    if (entries || children || !(hasMoved || written)) continue;
    // A file that is deleted and made anew reads best as an edit.
    const predecessor = from === undefined ? removed.get(to) : undefined;
    if (predecessor) removed.delete(to);
    arrivals.push({ from, kept, ...predecessor, to, written });
  }
  return [...[...removed.values()].sort(byPath), ...arrivals.sort(byPath)];
}
