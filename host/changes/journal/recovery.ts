/** Taking back what a commit or an undo had done when it failed, its process died, or the power was lost. */
import type { Claim } from "../../common/protocol/stored-calls";
import { join } from "node:path";
import { FluentboxError, hasCode, invalidPolicy, quote } from "../../common/api/errors";
import { CHANGE_ID } from "../../common/api/ids";
import { inStore } from "../../common/api/stores";
import type { Retention } from "../../common/api/types";
import { isWithin } from "../../common/paths/paths";
import { isWithinReal, type RealPath } from "../../common/paths/real-paths";
import type { Intent } from "../../common/protocol/tasks";
import { attempt } from "../../common/system/attempt";
import { kindOf } from "../../disk/stat";
import { closing, statAt } from "../../disk/volume";
import type { State } from "../../state/state";
import { Damaged, exists, moveDurably, namesIn, removeDurably } from "../../state/files";
import { Lock } from "../../state/lock";
import { isTopOfDisk, treesOverlap } from "../../state/trees";
import type { Numbered } from "../steps/kind";
import { examine, pathsOf, stepError, touchesOf } from "../steps/kinds";
import type { Step } from "../steps/step";
import type { OnFailure } from "./batch";
import { restoreDirectories } from "./directory-times";
import { Journal, readBody, readSummary, type JournalSummary } from "./journal";
import { receiptPath } from "./receipts";
import { markRoots } from "./root-marks";

/** The state directory, and ways to tell the app what is done there. */
export interface StateAccess {
  readonly state: State;
  /** The host's `roots`, if it has any. Other hosts with this state directory may have other trees. */
  readonly roots: readonly RealPath[] | undefined;
  /** The names of the host's stores. */
  readonly stores: readonly string[];
  readonly retention: Retention;
  warn(text: string): void;
  announce(intent: Intent): void;
  /** The id of the app's process, in whose name records of calls are claimed. */
  readonly appId: number;
  /** Tells the app of the record that a commit is about to store for it. */
  noteClaim(claim: Claim): void;
}

const MOST_NAMED = 5;

function keepAside({ warn }: StateAccess, journal: Journal, conflicts: number): void {
  const { changeId } = journal.summary;
  const { setAside } = journal;
  journal.shelve("kept");
  const named = setAside.slice(0, MOST_NAMED).map(([slot, path]) => ` ${slot} was ${quote(path)}.`);
  const more = setAside.length > MOST_NAMED ? ` Its steps.json names the other ${setAside.length - MOST_NAMED}.` : "";
  warn(
    `The change ${changeId} was rolled back, but for ${conflicts || setAside.length} of its steps, whose files had been changed since. What it had set aside is in kept/${changeId} in the state directory.${named.join("")}${more}`,
  );
}

/**
 * Undoes every step that was done, and tells whether that was possible. If others have changed files meanwhile, their
 * versions stay, and the journal goes to `kept/` with ours. Otherwise the journal goes to `undone/`, or with
 * `mayDiscard` it is removed. `notBegun` is the index of a step that is known to have changed nothing.
 */
export function rollBack(
  access: StateAccess,
  journal: Journal,
  { mayDiscard, notBegun }: { mayDiscard: boolean; notBegun?: number },
): boolean {
  const { changeId, receipt } = journal.summary;
  let conflicts = 0;
  const isDone = (numbered: Numbered): boolean => {
    const standing = numbered.index === notBegun ? "undone" : examine(journal, numbered);
    if (standing === "changed") conflicts++;
    return standing === "done";
  };
  const passOver: OnFailure = (error, { step, index }) => {
    const known = stepError(error, step);
    if (!hasCode(known, "CONFLICT")) throw known;
    examine(journal, { step: journal.body.steps[index], index });
    conflicts++;
  };
  journal.shelve("pending");
  journal.run("back", passOver, (steps) => steps.filter(isDone));
  restoreDirectories(journal);
  if (receipt && journal.phase === "commit") removeDurably(receiptPath(access.state, receipt));
  if (conflicts > 0 || journal.setAside.length > 0) {
    keepAside(access, journal, conflicts);
    return false;
  }
  // The slots hold only what the script wrote. But after a crash, that may have become the last copy of something.
  journal.dropCalls();
  if (mayDiscard) access.state.discard("pending", changeId);
  else journal.shelve("undone");
  return true;
}

export const hasPending = (state: State): boolean => namesIn(state.pathOf("pending")).length > 0;

const touches = (summary: JournalSummary, roots: readonly string[]): boolean => treesOverlap(summary.roots, roots);

/** A damaged journal cannot say what was done, so its slots are kept and the app is warned. */
function keepDamaged({ state, warn }: StateAccess, changeId: string): void {
  try {
    moveDurably(state.pathOf("pending", changeId), state.pathOf("kept", changeId));
  } catch (error) {
    if (hasCode(error, "ENOENT")) return;
    throw error;
  }
  warn(
    `The journal of the interrupted change ${changeId} is damaged, so it could not be rolled back. The files that it had set aside are in kept/${changeId} in the state directory.`,
  );
}

function pendingSummaries(access: StateAccess, onTooNew: (error: unknown) => void): JournalSummary[] {
  const pending = access.state.pathOf("pending");
  return namesIn(pending).flatMap((changeId) => {
    try {
      const summary = CHANGE_ID.test(changeId) ? readSummary(join(pending, changeId), changeId) : undefined;
      if (summary) return summary;
    } catch (error) {
      if (!(error instanceof Damaged)) {
        onTooNew(error);
        return [];
      }
    }
    if (CHANGE_ID.test(changeId) && hasStayed(join(pending, changeId))) keepDamaged(access, changeId);
    return [];
  });
}

/**
 * Whether a directory is still in `pending/` without a readable summary. A live journal that has just moved on also
 * seems to have no summary, and may be back in a moment for its undo.
 */
function hasStayed(directory: string): boolean {
  try {
    return exists(directory) && !readSummary(directory, "");
  } catch {
    return true;
  }
}

/** What this host lacks if it is to reach these trees, as the rest of a sentence. */
function lackFor({ roots, stores }: StateAccess, trees: readonly RealPath[]): string | undefined {
  const store = trees.map((tree) => inStore(tree)?.store).find((name) => name !== undefined && !stores.includes(name));
  if (store !== undefined)
    return `is about the store ${quote(store)}, which this host does not have. Use a host that has it.`;
  const isReached = (tree: RealPath): boolean =>
    inStore(tree) !== undefined || (roots?.some((root) => isWithinReal(tree, root)) ?? true);
  return trees.every(isReached)
    ? undefined
    : "is about files outside this host's roots. Use a host whose roots hold them.";
}

/** Throws if this host cannot reach the trees. `what` names the plan or the change, as the start of a sentence. */
export function requireReach(access: StateAccess, trees: readonly RealPath[], what: string): void {
  const lack = lackFor(access, trees);
  if (lack) throw invalidPolicy(`${what} ${lack} Nothing was changed.`);
}

/** The pending changes that were last found to be about some other directory of the same path. */
const foreign = new Set<string>();

/**
 * A path can mean another directory to this host than to the one that died: in another container, or where a volume is not
 * mounted. It is taken to be so if a root has another inode, and holds none of the very files that the steps are about.
 */
function isAboutAnotherTree({ summary, body, tree, ledger }: Journal): boolean {
  const marks = markRoots(tree.view);
  function holdsFileOf(step: Step, path: string): boolean {
    const stats = attempt(() => statAt(tree.onDisk(path)));
    const known = touchesOf(step).flatMap(([, before, after]) => [before, after]);
    return stats !== undefined && kindOf(stats) !== "dir" && known.some((file) => file && ledger.knows(stats, file));
  }
  return Object.entries(summary.rootMarks ?? {}).some(([root, mark]) => {
    const named = body.steps.flatMap((step) =>
      pathsOf(step)
        .filter((path) => isWithin(path, root))
        .map((path) => ({ step, path })),
    );
    return marks[root] !== mark && named.length > 0 && !named.some(({ step, path }) => holdsFileOf(step, path));
  });
}

function recoverOne(access: StateAccess, summary: JournalSummary): void {
  const directory = access.state.pathOf("pending", summary.changeId);
  if (!exists(directory)) return;
  // A tree that is out of reach would look like files that someone has deleted, and the rollback would give up on them.
  const lack = lackFor(access, summary.roots);
  if (lack)
    throw new FluentboxError(
      "IO_ERROR",
      `it ${lack}${summary.roots.some(inStore) ? "" : ' "fluentbox history" is one.'}`,
    );
  for (const root of summary.roots.filter((it) => !inStore(it)))
    closing(access.state.volumes.open(root).root, (directory) => directory.stat("."));
  if (!(summary.diskRoots ?? []).every(isTopOfDisk)) throw new FluentboxError("IO_ERROR", "its disk is not mounted.");
  const body = readBody(directory, summary);
  if (!body) return keepDamaged(access, summary.changeId);
  const journal = new Journal(access.state, directory, summary, body);
  if (isAboutAnotherTree(journal)) {
    if (!foreign.has(summary.changeId))
      access.warn(
        `The interrupted change ${summary.changeId} was made in another directory than the one that its path leads to here, so it is left in pending/ in the state directory, with the files that it had set aside. A host that has that directory will roll it back.`,
      );
    foreign.add(summary.changeId);
    return;
  }
  foreign.delete(summary.changeId);
  journal.readProgress();
  rollBack(access, journal, { mayDiscard: false });
}

/**
 * Rolls back every change whose process has died. In the trees `roots`, it waits for live commits, and throws if it
 * cannot make a tree whole. In other trees it does what it can. It asks stores outside `roots` only with `withStores`,
 * since a store that hangs would hold up runs that have nothing to do with it.
 */
export function recover(
  access: StateAccess,
  roots: readonly string[],
  { keepWaiting = (): boolean => true, withStores = false } = {},
): void {
  const tooNew = (error: unknown): void => {
    // A journal in a later format cannot be read, so it may have half changed any tree.
    if (roots.length > 0) throw error;
  };
  for (const summary of pendingSummaries(access, tooNew)) {
    const matters = touches(summary, roots);
    if (!matters && !withStores && summary.roots.some(inStore)) continue;
    const lock = new Lock(access.state, summary.roots);
    if (!lock.acquire(() => matters && keepWaiting())) continue;
    try {
      recoverOne(access, summary);
    } catch (error) {
      if (!matters) continue;
      const cause = error instanceof FluentboxError ? error.message : `(${(error as NodeJS.ErrnoException).code})`;
      throw new HalfChanged(
        "IO_ERROR",
        `The interrupted change ${summary.changeId} could not be rolled back yet: ${cause} Nothing is lost. Put that right, and the next run finishes the rollback.`,
      );
    } finally {
      lock.release();
      access.state.volumes.closeAll();
    }
  }
}

/** A tree cannot be made whole yet. It can still be read. */
export class HalfChanged extends FluentboxError {}

/** Does `work` with the lock on `roots`, once nothing in them is half changed. */
export function withTrees<T>(access: StateAccess, roots: readonly string[], work: () => T): T {
  for (;;) {
    recover(access, roots);
    const lock = new Lock(access.state, roots);
    lock.acquire(() => true);
    try {
      if (
        pendingSummaries(access, () => {}).some((summary) => !foreign.has(summary.changeId) && touches(summary, roots))
      )
        continue;
      // What was opened before the lock was held may have been moved since.
      access.state.volumes.closeAll();
      return work();
    } finally {
      lock.release();
    }
  }
}
