/** What a list of steps comes to for each file: where it was, where it ends, and which slots hold its contents. */
import { joinPath } from "../../common/paths";
import { compareText } from "../../common/text-order";
import { kindOfStep } from "../steps/kinds";
import { Replay, type Branch, type Effect } from "../steps/replay";
import type { Step } from "../steps/step";

/** The entries of a directory that moves, each with whether it is a directory itself. */
export type Lister = (from: string, to: string) => [name: string, isDirectory: boolean][] | undefined;

const byPath = (a: Effect, b: Effect): number => compareText(a.to ?? a.from!, b.to ?? b.from!);

/** Deletions come first, since git would otherwise delete what has just been renamed onto the name. */
export function effectsOf(steps: Step[], list: Lister): Effect[] {
  const replay = new Replay();
  for (const step of steps) kindOfStep(step).replay(replay, step);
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
