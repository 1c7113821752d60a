import fs from "node:fs";
import { join } from "node:path";
import { FluentboxError, quote } from "../common/errors";
import { DirectoryHandle } from "../disk/handles";
import { isAbsence } from "../disk/os-errors";
import type { Node } from "../disk/overlay";
import { kindOf } from "../disk/system";
import { pathOf, type Place } from "../disk/view";
import { withOutcome } from "./commit";
import { conflict } from "./destination";
import { CHANGE_ID, Journal, readSummary } from "./journal";
import { recover, withTrees, type StateAccess } from "./recovery";
import { sha256Of } from "./slots";
import { fitsFingerprint, inverse, subjectOf, type Step } from "./steps";
import { Tree } from "./tree";

/** Tries a step in the overlay. It gives the path that stands in its way, if one does. */
function rehearse(tree: Tree, step: Step, keepAlive: () => void): string | undefined {
  const { view } = tree;
  const isFree = (place: Place): boolean => {
    const { parent, name } = place.folder;
    return !view.lookUp(place) && view.lookUp({ folder: parent!, name })?.kind === "dir";
  };
  if (step.op === "replace") {
    const out = rehearse(tree, { op: "move", from: step.path, to: step.keep, is: step.was }, keepAlive);
    return out ?? rehearse(tree, { op: "move", from: step.from, to: step.path, is: step.is }, keepAlive);
  }
  if (step.op !== "move") {
    const place = tree.place(step.path);
    const node = view.lookUp(place);
    if (step.op === "mkdir" ? !isFree(place) : node?.kind !== "dir") return step.path;
    const left = step.op === "rmdir" ? view.listUnchecked(tree.folder(step.path)).at(0) : undefined;
    if (left) return `${step.path}/${left.name}`;
    if (step.op === "rmdir") view.stage(node!, place, undefined);
    if (step.op === "mkdir") view.stage({ kind: "dir", holder: undefined, name: "" }, undefined, place);
    if (step.op === "mkdir") view.invalidate();
    return undefined;
  }
  const [from, to] = [step.from, step.to].map((location) =>
    typeof location === "string" ? tree.place(location) : undefined,
  );
  const slot = from ? undefined : tree.slots.stat(String(step.from));
  const node: Node | undefined = from
    ? view.lookUp(from)
    : slot && { kind: kindOf(slot), holder: tree.slots, name: String(step.from) };
  if (!node || (node.holder && !fitsFingerprint(from ? view.statsOf(from, node) : slot, step.is)))
    return subjectOf(step);
  if (step.is.sha256 && !to && sha256Of(node.holder!, node.name, keepAlive) !== step.is.sha256) return subjectOf(step);
  if (to && !isFree(to)) return pathOf(to);
  view.stage(node, from, to);
  return undefined;
}

function refuseIfEdited({ state }: StateAccess, journal: Journal): void {
  const { mounts, changeId } = journal.summary;
  const tree = new Tree(mounts, state.privateDirectories, journal.tree.slots);
  for (const step of journal.body.steps.toReversed()) {
    journal.keepAlive();
    const path = rehearse(tree, inverse(step), journal.keepAlive);
    if (path === undefined) continue;
    throw conflict(
      `Cannot undo ${changeId}: ${quote(path)} has been changed since, so nothing was undone. Undo later changes first, or put it back as the run left it.`,
    );
  }
}

/** The directories that others have changed since the commit. Their times are theirs to keep. */
function changedByOthers(journal: Journal): Set<string> {
  const committedAt = fs.statSync(journal.pathOf("progress")).mtimeMs;
  const isLater = (path: string): boolean => {
    try {
      return journal.tree.folder(path).disk!.statSelf().mtimeMs > committedAt;
    } catch (error) {
      if (isAbsence(error)) return false;
      throw error;
    }
  };
  return new Set(journal.body.directories.map(({ path }) => path).filter(isLater));
}

export function undo(access: StateAccess, changeId: string): void {
  const { state } = access;
  const find = (): ReturnType<typeof readSummary> =>
    CHANGE_ID.test(changeId) ? readSummary(join(state.directory, "history", changeId), changeId) : undefined;
  const unknown = new FluentboxError(
    "NOT_FOUND",
    `There is no change ${quote(changeId)} to undo. It may have been undone or pruned: the history lists those that are left.`,
  );
  recover(access, []);
  const summary = find();
  if (!summary) throw unknown;
  withTrees(access, summary.roots, (lock) => {
    if (!find()) throw unknown;
    const journal = Journal.open(state, lock, "history", summary);
    journal.acceptKeptFiles();
    refuseIfEdited(access, journal);
    const theirs = changedByOthers(journal);
    DirectoryHandle.closeAll();
    journal.begin("undo");
    try {
      journal.run("back");
    } catch (error) {
      journal.settle(error);
      journal.run("forward");
      journal.shelve("history");
      throw withOutcome(error, "Nothing was undone.");
    }
    journal.restoreDirectories(theirs);
    journal.retire();
  });
}
