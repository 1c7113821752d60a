/** Directories' times are put back by a rollback or an undo, where that can be done. Nothing depends on them. */
import { identityOf } from "../../disk/identity";
import { setMode, setTimes } from "../../disk/metadata";
import { unlessRefused } from "../../disk/os-errors";
import { SyncGroup } from "../../disk/sync";
import type { OpenFile } from "../../disk/volume";
import { modifiedAt } from "../../state/files";
import { TIME_TOLERANCE_MS } from "../steps/fingerprints";
import { timesOf } from "../steps/step";
import type { Journal } from "./journal";

const timeOf = ({ tree }: Journal, path: string): number | undefined =>
  unlessRefused(() => tree.folder(path).disk?.statSelf().mtimeMs);

/** Notes the times that a commit leaves its directories with, so that an undo can tell if others have changed them. */
export function noteDirectoryTimes(journal: Journal): void {
  const times = journal.body.directories.map(({ path }): [string, number] => [path, timeOf(journal, path) ?? 0]);
  journal.ledger.add({ times });
}

/** The directories that others have changed since the commit. Their times are theirs to keep. */
export function changedByOthers(journal: Journal): Set<string> {
  const left = new Map(journal.ledger.about().times);
  const committedAt = modifiedAt(journal.pathOf("progress")) ?? 0;
  const isLater = (path: string): boolean =>
    (timeOf(journal, path) ?? 0) > (left.get(path) ?? committedAt) + TIME_TOLERANCE_MS;
  return new Set(journal.body.directories.map(({ path }) => path).filter(isLater));
}

/**
 * Gives the directories their old times, apart from those in `except`. Those that had to be made again also get their
 * modes, which could not be set until they were full.
 */
export function restoreDirectories({ body, tree, remade }: Journal, except: ReadonlySet<string> = new Set()): void {
  const removed = new Set(body.steps.map((step) => (step.op === "rmdir" ? step.path : "")));
  const synced = new SyncGroup();
  for (const directory of body.directories) {
    const { path, mode } = directory;
    const restore = (opened: OpenFile): void => {
      const { parent: holder, name } = tree.folder(path).disk!;
      if (removed.has(path) || (holder && remade.has(identityOf({ holder, name }, opened.stat()))))
        setMode(opened, mode);
      if (!except.has(path)) setTimes(opened, timesOf(directory));
    };
    unlessRefused(() => tree.folder(path).disk && synced.add(tree.folder(path).disk!.open("."), restore));
  }
  unlessRefused(() => synced.sync());
}
