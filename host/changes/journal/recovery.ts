/** Taking back what a commit or an undo had done when it failed, its process died, or the power was lost. */
import { FluentboxError, hasCode, invalidPolicy, quote } from "../../common/api/errors";
import { CHANGE_ID } from "../../common/api/ids";
import { inStore } from "../../common/api/stores";
import { isWithin } from "../../common/paths/paths";
import { isWithinReal, type RealPath } from "../../common/paths/real-paths";
import { attempt } from "../../common/system/attempt";
import { kindOf } from "../../disk/stat";
import { closing, statAt } from "../../disk/volume";
import type { State, Stored } from "../../state/state";
import { Damaged } from "../../state/files";
import { isTopOfDisk, treesOverlap } from "../../state/trees";
import type { Numbered } from "../steps/kind";
import { examine, pathsOf, stepError, touchesOf } from "../steps/kinds";
import type { Step } from "../steps/step";
import type { OnFailure } from "./batch";
import { restoreDirectories } from "./directory-times";
import { Journal, readBody, readSummary } from "./journal";
import { markRoots } from "./root-marks";
import { keyBeside, type Key } from "../../common/state/records";
import type { StateAccess } from "./access";

const MOST_NAMED = 5;

function keepAside({ warn }: StateAccess, journal: Journal, conflicts: number): void {
  const { changeId } = journal.summary;
  const { setAside } = journal;
  journal.retire("kept");
  const named = setAside.slice(0, MOST_NAMED).map(([slot, path]) => ` ${slot} was ${quote(path)}.`);
  const more = setAside.length > MOST_NAMED ? ` Its steps.json names the other ${setAside.length - MOST_NAMED}.` : "";
  warn(
    `The change ${changeId} was rolled back, but for ${conflicts || setAside.length} of its steps, whose files had been changed since. What it had set aside is in ${journal.placeOn("kept")}.${named.join("")}${more}`,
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

  journal.run("back", passOver, (steps) => steps.filter(isDone));
  restoreDirectories(journal);

  if (conflicts > 0 || journal.setAside.length > 0) {
    keepAside(access, journal, conflicts);
    return false;
  }
  // The slots hold only what the script wrote. But after a crash, that may have become the last copy of something.
  if (mayDiscard) access.state.remove([journal.keyOn("pending")]);
  else journal.retire("undone");
  return true;
}

/** A pending change, as far as anyone may know it. */
interface Pending {
  stored: Stored;
  roots: readonly RealPath[];
}

/** The pending changes that were last found to be about some other directory of the same path. */
const foreign = new Set<string>();

/** A path on another machine is another directory. A store is the same everywhere. */
function touches({ stored, roots }: Pending, trees: readonly string[]): boolean {
  return treesOverlap(roots, trees) && (stored.localFolder !== undefined || treesOverlap(roots.filter(inStore), trees));
}

/** A damaged journal cannot say what was done, so its slots are kept and the app is warned. */
function keepDamaged({ state, warn }: StateAccess, stored: Stored): void {
  const to = keyBeside(stored, "kept", stored.id);
  if (!state.commit({ writes: [{ op: "move", key: stored, to }] })) return;
  warn(
    `The journal of the interrupted change ${stored.id} is damaged, so it could not be rolled back. The files that it had set aside are in ${state.describe(to, stored.trees ?? [])}.`,
  );
}

/** A journal in a later format cannot be read, so it may have half changed any tree. With `isStrict`, that is an error. */
function pendingChanges(access: StateAccess, isStrict: boolean): Pending[] {
  return [...access.state.list({ kind: "pending" })].flatMap((stored) => {
    if (!CHANGE_ID.test(stored.id)) return [];
    try {
      const roots = (stored.trees as RealPath[] | undefined) ?? readSummary(stored)?.roots;
      if (roots) return { stored, roots };
    } catch (error) {
      if (!(error instanceof Damaged)) {
        if (isStrict) throw error;
        return [];
      }
    }
    if (hasStayed(access.state, stored)) keepDamaged(access, stored);
    return [];
  });
}

/**
 * Whether a journal is still pending without a readable summary. A live journal that has just moved on also seems to have no
 * summary, and may be back in a moment for its undo.
 */
function hasStayed(state: State, stored: Stored): boolean {
  try {
    return state.get(stored) !== undefined && !readSummary(stored);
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

function recoverOne(access: StateAccess, key: Key): void {
  const stored = access.state.get(key);
  const summary = readSummary(stored);
  if (!stored || !summary) return;
  const directory = stored.folder();
  if (!directory)
    throw new FluentboxError(
      "IO_ERROR",
      "it also changes a disk of another machine, so only a host there can do that.",
    );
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
  if (!body) return keepDamaged(access, stored);
  const journal = new Journal(access.state, directory, summary, body, "pending");
  if (isAboutAnotherTree(journal)) {
    if (!foreign.has(summary.changeId))
      access.warn(
        `The interrupted change ${summary.changeId} was made in another directory than the one that its path leads to here, so it is left in ${journal.placeOn("pending")}, with the files that it had set aside. A host that has that directory will roll it back.`,
      );
    foreign.add(summary.changeId);
    return;
  }
  foreign.delete(summary.changeId);
  journal.readProgress();
  rollBack(access, journal, { mayDiscard: false });
}

export interface Recovering {
  keepWaiting?(): boolean;
  /** Also ask the stores that have nothing to do with `roots`. One that hangs then holds this up. */
  withStores?: boolean;
}

/** A tenant's own work reaches no other's records and stores through the app. So the app has a runner of its own recover these. */
const needsApp = ({ state, isTenants }: StateAccess, { roots }: Pending): boolean =>
  isTenants && (state.isRemote || roots.some(inStore));

/** Does `work` once nobody is committing to these trees. It gives false if it has ceased to wait. */
function whenFree(
  { state }: StateAccess,
  trees: readonly string[],
  keepWaiting: () => boolean,
  work = (): void => {},
): boolean {
  const lease = state.lease(trees);
  if (!lease.acquire(keepWaiting)) return false;
  try {
    work();
    return true;
  } finally {
    lease.release();
    state.volumes.closeAll();
  }
}

function recoverThroughApp(
  access: StateAccess,
  { stored, roots }: Pending,
  trees: readonly string[],
  keepWaiting: () => boolean,
): void {
  const isPending = (): boolean => [...access.state.list({ kind: "pending", ids: [stored.id] })].length > 0;
  if (!whenFree(access, trees, keepWaiting) || !isPending()) return;
  access.recoverInApp(roots);
  if (isPending()) foreign.add(stored.id);
}

function halfChanged(changeId: string, error: unknown): HalfChanged {
  const cause = error instanceof FluentboxError ? error.message : `(${(error as NodeJS.ErrnoException).code})`;
  return new HalfChanged(
    "IO_ERROR",
    `The interrupted change ${changeId} could not be rolled back yet: ${cause} Nothing is lost. Put that right, and the next run finishes the rollback.`,
  );
}

/**
 * Rolls back every change whose process has died. In the trees `roots`, it waits for live commits, and throws if it cannot make a
 * tree whole. In other trees it does what it can.
 */
export function recover(
  access: StateAccess,
  roots: readonly string[],
  { keepWaiting = (): boolean => true, withStores = false }: Recovering = {},
): void {
  for (const pending of pendingChanges(access, roots.length > 0)) {
    const matters = touches(pending, roots);
    const isRemote = access.state.isRemote || pending.roots.some(inStore);
    if (!matters && !withStores && isRemote) continue;
    const mayWait = (): boolean => matters && keepWaiting();
    try {
      if (needsApp(access, pending)) recoverThroughApp(access, pending, matters ? roots : pending.roots, mayWait);
      else whenFree(access, pending.roots, mayWait, () => recoverOne(access, pending.stored));
    } catch (error) {
      if (matters) throw error instanceof HalfChanged ? error : halfChanged(pending.stored.id, error);
    }
  }
}

/** A tree cannot be made whole yet. It can still be read. */
export class HalfChanged extends FluentboxError {}

/** Does `work` with a lease on `roots` and on `record`, once nothing in those trees is half changed. */
export function withTrees<T>(access: StateAccess, roots: readonly string[], record: Key | undefined, work: () => T): T {
  // A volume may have been mounted since a change was found to be about another directory, so each is tried once more.
  let hasRecovered = false;
  const isInTheWay = (pending: Pending): boolean =>
    !(hasRecovered && foreign.has(pending.stored.id)) && touches(pending, roots);
  for (;;) {
    const lease = access.state.lease(roots, record);
    lease.acquire(() => true);
    try {
      if (roots.length === 0 || lease.isClear || !pendingChanges(access, true).some(isInTheWay)) {
        // What was opened before the lease was held may have been moved since.
        access.state.volumes.closeAll();
        return work();
      }
    } finally {
      lease.release();
    }
    recover(access, roots);
    hasRecovered = true;
  }
}
