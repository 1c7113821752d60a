/**
 * The step that changes stores. It looks at what a store now holds, and hands it the edits that are still to be made. Its inverse has the
 * sides of each edit swapped. A commit or an undo makes all of its edits or none. The repair of one that has failed makes as many as it
 * can. A repair first asks a store that remembers its commits, and so never takes another writer's work for its own.
 */
import { hasCode, quote } from "../../common/api/errors";
import { addTo } from "../../common/data/groups";
import { baseName, parentPath, type GuestPath } from "../../common/paths/paths";
import { attempt } from "../../common/system/attempt";
import { haveSameBytes } from "../../disk/bytes";
import { ioError, Outdated } from "../../disk/os-errors";
import { kindOf, type Stat } from "../../disk/stat";
import type { ActiveMount } from "../../disk/view/mounts";
import { realPathAt, statAt, type DiskPlace, type StoreSide, type VolumeChange } from "../../disk/volume";
import { meter } from "../../meters/meter";
import type { StepContext, Batch } from "./context";
import { changedSince, conflict } from "./failures";
import type { StepKind } from "./kind";
import type { StoredFile, StoreEdit, StoreStep } from "./step";
import type { Tree } from "./tree";

/** The order in which a store is given its changes. It suits every set of edits that a commit can make. */
const ORDER: VolumeChange["op"][] = ["delete", "mkdir", "move", "rmdir", "write"];

/** Compares some edits with what one store holds, and works out the changes that are still to be made. */
class Reconciliation {
  /** The paths that are as neither side of their edit has them. */
  readonly foreign: GuestPath[] = [];
  /** The paths whose edits have been made already. */
  readonly done: GuestPath[] = [];
  readonly #changes: VolumeChange[] = [];
  /** The paths that the changes vacate, and the directories that they make. */
  readonly #vacated = new Set<GuestPath>();
  readonly #made = new Set<GuestPath>();
  /** The directories into which the changes put something. */
  readonly #filled = new Set<GuestPath>();

  constructor(
    private readonly tree: Tree,
    edits: StoreEdit[],
  ) {
    for (const edit of edits)
      for (const path of edit.op === "move" ? [edit.path, edit.to] : [edit.path])
        this.#holderOf(path).disk?.ahead?.expectStat(baseName(path));
    function rank(edit: StoreEdit): number {
      if (edit.op !== "file") return ORDER.indexOf(edit.op);
      return ORDER.indexOf(edit.is ? "write" : "delete");
    }
    // Inner directories are removed before those that hold them.
    const depth = ({ op, path }: StoreEdit): number => (op === "rmdir" ? -path.length : 0);
    for (const edit of edits.toSorted((a, b) => rank(a) - rank(b) || depth(a) - depth(b))) {
      meter.poll();
      if (edit.op === "file") this.#file(edit);
      else if (edit.op === "move") this.#move(edit);
      else if (edit.op === "rmdir") this.#removeDirectory(edit.path, edit.mayStay);
      else if (!this.#makeDirectory(edit.path)) this.foreign.push(edit.path);
    }
  }

  get changes(): VolumeChange[] {
    return this.#changes.toSorted((a, b) => ORDER.indexOf(a.op) - ORDER.indexOf(b.op));
  }

  #holderOf(path: GuestPath): ReturnType<Tree["folder"]> {
    return this.tree.place(path).folder;
  }

  #fileAt(path: GuestPath): Stat | undefined {
    const stats = statAt(this.tree.onDisk(path));
    return stats && kindOf(stats) === "file" ? stats : undefined;
  }

  /** Whether nothing will be there, once the changes so far have been made. */
  #isFree(path: GuestPath): boolean {
    return this.#vacated.has(path) || !statAt(this.tree.onDisk(path));
  }

  /**
   * Makes a directory and any that are missing above it, since a store such as S3 has a directory only while something
   * is in it. Gives false if a file is in the way.
   */
  #makeDirectory(path: GuestPath): boolean {
    if (this.#made.has(path)) return true;
    const mount = this.tree.view.table.mounts.get(path);
    if (mount ? mount.volume.store!.hasRoot() : !this.#isFree(path)) return mount !== undefined || !this.#fileAt(path);
    if (!mount && !this.#makeRoomFor(path)) return false;
    this.#changes.push({ op: "mkdir", path: mount?.root.realPath ?? realPathAt(this.tree.onDisk(path)) });
    this.#made.add(path);
    return true;
  }

  #makeRoomFor(path: GuestPath): boolean {
    this.#filled.add(parentPath(path));
    return this.#makeDirectory(parentPath(path));
  }

  #removeDirectory(path: GuestPath, mayStay = false): void {
    const place = this.tree.onDisk(path);
    if (this.#fileAt(path) || !statAt(place)) return;
    const directory = place.holder.child(place.name);
    const isEmptied = directory.list().every(({ name }) => this.#vacated.has(`${path}/${name}`));
    if (!isEmptied || directory.countOmitted!() > 0 || this.#filled.has(path)) {
      if (!mayStay) this.foreign.push(path);
      return;
    }
    this.#changes.push({ op: "rmdir", path: realPathAt(place) });
    this.#vacated.add(path);
  }

  /** A file that changes while it is compared counts as different. To throw would keep a rollback from putting the others back. */
  #haveSameBytes(file: DiskPlace, other: DiskPlace): boolean {
    const size = statAt(file)?.size;
    try {
      return size !== undefined && size === statAt(other)?.size && haveSameBytes(file, other);
    } catch (error) {
      if (error instanceof Outdated) return false;
      throw error;
    }
  }

  #file({ path, was, is }: StoreEdit & { op: "file" }): void {
    const place = this.tree.onDisk(path);
    const now = this.#fileAt(path);
    const hasVersion = (side?: StoredFile): boolean => now !== undefined && now.ino === side?.version;
    const holds = (side?: StoredFile): boolean =>
      side && now ? this.#haveSameBytes(place, this.tree.onDisk(side.slot)) : !side && !now;
    if (hasVersion(is) || (!hasVersion(was) && !holds(was))) {
      (hasVersion(is) || holds(is) ? this.done : this.foreign).push(path);
      return;
    }
    const version = now && String(now.ino);
    if (!is) {
      this.#changes.push({ op: "delete", path: realPathAt(place), version: version! });
      this.#vacated.add(path);
    } else if (now || (this.#isFree(path) && this.#makeRoomFor(path)))
      this.#changes.push({
        op: "write",
        path: realPathAt(place),
        version,
        contents: this.tree.onDisk(is.slot),
        description: is.description,
      });
    else this.foreign.push(path);
  }

  /**
   * A move may give a file another version, and no slot keeps its bytes. So an undo or a repair knows the file by its size, and
   * removes it only if the same bytes are at its destination.
   */
  #move({ path, to, size, version: expected }: StoreEdit & { op: "move" }): void {
    const source = this.tree.onDisk(path);
    const target = this.tree.onDisk(to);
    const here = this.#fileAt(path);
    const there = this.#fileAt(to);
    if (!here) {
      (there ? this.done : this.foreign).push(path);
      return;
    }
    const from = realPathAt(source);
    const version = String(here.ino);
    if (version !== (expected ?? version)) {
      this.foreign.push(path);
      return;
    }
    if (here.size === size && this.#isFree(to) && this.#makeRoomFor(to))
      this.#changes.push({ op: "move", path: from, to: realPathAt(target), version });
    // A store that moves by copying has stopped halfway.
    else if (there && this.#haveSameBytes(source, target)) {
      this.#changes.push({ op: "delete", path: from, version });
      this.done.push(to);
    } else {
      this.foreign.push(here.size === size ? to : path);
      return;
    }
    this.#vacated.add(path);
  }
}

/** Groups edits by store, so that each store gets one call however many mounts it has. */
function byStore(tree: Tree, edits: StoreEdit[]): [StoreSide, StoreEdit[]][] {
  const mountOf = ({ path }: StoreEdit): ActiveMount => tree.place(path).folder.mount!;
  const groups = new Map<string, StoreEdit[]>();
  for (const edit of edits) addTo(groups, mountOf(edit).volume.store!.name, edit);
  return [...groups.values()].map((own) => [mountOf(own[0]).volume.store!, own]);
}

/** The first path that is not as these edits need it to be. */
export function firstObstacle(tree: Tree, edits: StoreEdit[]): GuestPath | undefined {
  for (const [, own] of byStore(tree, edits)) {
    try {
      const { foreign, done } = new Reconciliation(tree, own);
      if (foreign.length + done.length > 0) return foreign[0] ?? done[0];
    } catch (error) {
      throw ioError(error, "look at", own[0].path);
    }
  }
  return undefined;
}

/** Gives false if the store has refused the changes. */
function handOver(context: StepContext, store: StoreSide, changes: VolumeChange[]): boolean {
  const { storeFates, joined } = context;
  if (changes.length === 0) return true;
  if (joined) {
    joined.push({ store: store.name, changes });
    return true;
  }
  const commitId = context.nextCommitId(store);
  storeFates.delete(store.name);
  try {
    return store.commit(changes, commitId);
  } catch (error) {
    storeFates.set(store.name, hasCode(error, "ETIMEDOUT") ? "timed out" : "failed");
    throw error;
  }
}

/** A commit or an undo hands nothing over if anything is in the way. */
function makeAll(context: StepContext, store: StoreSide, edits: StoreEdit[]): void {
  const { tree } = context;
  const { foreign, changes } = new Reconciliation(tree, edits);
  if (foreign.length > 0) throw changedSince(foreign[0]);
  if (handOver(context, store, changes)) return;
  // A store that had made all the changes would not have refused them. So they are another writer's, and must stay.
  const now = attempt(() => new Reconciliation(tree, edits));
  if (now?.foreign.length === 0 && now.changes.length === 0) context.storeFates.set(store.name, "outrun");
  throw refusal(store, edits);
}

/** Whether the change is in the store now, if the store can tell. Each of our commits that it has made has turned that around. */
function isInStore(context: StepContext, store: StoreSide): boolean | undefined {
  const ids = store.remembersCommits ? context.commitIdsFor(store) : undefined;
  const turns = ids?.filter((id) => store.hasCommitted(id)).length;
  return turns === undefined ? undefined : (turns % 2 === 1) === (context.phase === "commit");
}

/**
 * Puts back all that can be put back. A path that matches neither side of its edit is a conflict only if what is being
 * repaired may have reached the store.
 */
function repair(context: StepContext, store: StoreSide, edits: StoreEdit[]): void {
  const reconciled = (own: StoreEdit[]): Reconciliation => new Reconciliation(context.tree, own);
  const fate = context.storeFates.get(store.name);
  if (fate === "untouched" || fate === "outrun") return;
  const isIn = isInStore(context, store);
  // Its answer is final, so nothing is still on its way.
  if (isIn !== undefined) context.storeFates.delete(store.name);
  if (isIn === context.isForward) return;
  // A file that has been moved may have another version by now.
  const { foreign, changes } = reconciled(edits.map((it) => (it.op === "move" ? { ...it, version: undefined } : it)));
  // With another writer at work, what looks undone may be that writer's doing. Such an undo is not taken back, but finished later.
  if (
    context.isForward &&
    foreign.length > 0 &&
    (changes.length > 0 || reconciled(edits.map(inverseOf)).done.length > 0)
  )
    throw changedSince(foreign[0]);
  if (!handOver(context, store, changes)) throw refusal(store, edits);
  if (foreign.length > 0 && (changes.length > 0 || fate !== undefined || isIn !== undefined))
    throw changedSince(foreign[0]);
}

const refusal = (store: StoreSide, edits: StoreEdit[]): Error =>
  conflict(
    `The store ${quote(store.name)} says that ${quote(edits[0].path)}${edits.length > 1 ? " or another of the files" : ""} was changed by something else in the meantime. Look at it, then try again.`,
  ).with({ path: edits[0].path });

function begin({ context }: Batch, step: StoreStep): void {
  const stores = byStore(context.tree, step.edits);
  if (!context.isRepair) for (const [{ name }] of stores) context.storeFates.set(name, "untouched");
  const failures: unknown[] = [];
  for (const [store, own] of stores) {
    try {
      (context.isRepair ? repair : makeAll)(context, store, own);
    } catch (error) {
      // One store that is down must not keep the others from being put back.
      const blamed = own.length > 1 ? context.tree.place(own[0].path).folder.mount!.path : own[0].path;
      failures.push(ioError(error, "change", blamed));
      if (!context.isRepair) break;
    }
  }
  // A conflict lets a rollback go on, so any other failure comes first.
  if (failures.length > 0) throw failures.find((error) => !hasCode(error, "CONFLICT")) ?? failures[0];
}

function inverseOf(edit: StoreEdit): StoreEdit {
  if (edit.op === "file") return { ...edit, was: edit.is, is: edit.was };
  return edit.op === "move"
    ? { op: "move", path: edit.to, to: edit.path, size: edit.size }
    : { ...edit, op: edit.op === "mkdir" ? "rmdir" : "mkdir" };
}

export const STORE: StepKind<StoreStep> = {
  order: "middle",
  touches: ({ edits }) => [[edits[0].path, undefined, undefined]],
  inverse: (step) => ({ ...step, edits: step.edits.map(inverseOf) }),
  begin,
  // Taking the step again is harmless, since it does only what is still to be done.
  examine: ({ isForward }) => (isForward ? "undone" : "done"),
  rehearse: ({ context }, { edits }) => firstObstacle(context.tree, edits),
  // The diff is made from the steps as the script staged them, which the journal keeps as `shown`.
  replay() {},
};
