/**
 * A script stages the same steps on a store as on a disk. A store cannot take them one by one, so the commit splits
 * them here into the net effect on each store and the steps that are left for the disks. A move between the two becomes
 * a removal on one side and a new file on the other. Whatever a store is to lose is first fetched into a slot, for an
 * undo.
 */
import { inStore } from "../../common/api/stores";
import { addTo } from "../../common/data/groups";
import { type GuestPath } from "../../common/paths/paths";
import { copyBytes, withFile } from "../../disk/bytes";
import { metadataAt, setTimes } from "../../disk/metadata";
import { ioError } from "../../disk/os-errors";
import type { Stat } from "../../disk/stat";
import { statAt, type DiskPlace } from "../../disk/volume";
import { isMadeEmpty } from "../steps/directory";
import { changedSince } from "../steps/failures";
import { refuseIfOpen } from "../steps/keeping";
import { kindOfStep, pathsOf, touchesOf } from "../steps/kinds";
import { Replay } from "../steps/replay";
import type { Expectation, Staged } from "../steps/staged";
import type { Making, Move, Step, StoredFile, StoreEdit } from "../steps/step";
import { firstObstacle } from "../steps/store";
import type { Tree } from "../steps/tree";

/** How many files are asked for ahead of the one that is being fetched. */
const FILES_AHEAD = 32;

/** What is at a path of a store at some point of the steps: a file that the store had at `origin`, or the contents of a slot. */
type Held = { origin: GuestPath } | { slot: number; made?: Making };

class StoreSplit {
  readonly diskSteps: Step[] = [];
  /** What the steps so far have left at each path of a store. `undefined` marks a path that has been vacated. */
  readonly #files = new Map<GuestPath, Held | undefined>();
  /** For each directory of a store, whether it was there before the steps, and whether it is there after them. */
  readonly #directories = new Map<GuestPath, { was: boolean; is: boolean; mayStay: boolean }>();
  /** The paths whose files the steps have taken away, each with the slot that is to keep it, if a step names one. */
  readonly #taken = new Map<GuestPath, number | undefined>();
  /** The slots that are to be filled, and from where. */
  readonly #copies: [slot: number, from: GuestPath | number][] = [];
  /** The version of each file that the commit has checked. */
  readonly #versions = new Map<GuestPath, Stat["ino"]>();
  /** The sides of edits that are to have the description of the file at each path. */
  readonly #describedSides = new Map<GuestPath, StoredFile[]>();
  readonly #replay = new Replay();
  #lastSlot = -1;

  constructor(
    private readonly tree: Tree,
    steps: Step[],
    expectations: Expectation[],
  ) {
    for (const { path, seen, isOnlyPresent } of expectations) if (!isOnlyPresent) this.#versions.set(path, seen.ino);
    const named = steps.flatMap((step) => [
      ...touchesOf(step).map(([at]) => at),
      "keep" in step ? step.keep : undefined,
    ]);
    for (const at of [...named, ...tree.slots.list().map(({ name }) => Number(name))])
      if (typeof at === "number" && at > this.#lastSlot) this.#lastSlot = at;
    for (const step of steps) {
      if (!pathsOf(step).some((path) => tree.storeAt(path))) this.diskSteps.push(step);
      else if (step.op === "move") this.#move(step);
      else if (step.op === "replace") {
        this.#take(step.path, step.keep);
        this.#files.set(step.path, { slot: step.from, made: step.made });
      } else if (step.op === "mkdir" || step.op === "rmdir")
        this.#directories.set(step.path, {
          was: this.#directories.get(step.path)?.was ?? step.op === "rmdir",
          is: step.op === "mkdir",
          mayStay: step.op === "mkdir" && isMadeEmpty(step),
        });
      kindOfStep(step).replay(this.#replay, step);
    }
  }

  #copyOf(from: GuestPath | number, slot = ++this.#lastSlot): number {
    this.#copies.push([slot, from]);
    return slot;
  }

  #take(path: GuestPath, keep?: number): Held {
    const held = this.#files.get(path) ?? { origin: path };
    if ("origin" in held) this.#taken.set(held.origin, keep);
    this.#files.set(path, undefined);
    return held;
  }

  /**
   * Handles a move from a disk to a store. Stores are changed before disks, so the store gets a copy of the file as the
   * steps so far would have left it.
   */
  #leaveDisk({ from, is }: Move): Held {
    const { from: origin, written } = this.#replay.at(from as GuestPath);
    this.diskSteps.push({ op: "move", from, to: ++this.#lastSlot, is });
    if (origin !== undefined)
      refuseIfOpen({ onDisk: this.tree.onDisk(origin), stats: statAt(this.tree.onDisk(origin))! }, origin);
    const like = written
      ? written.made?.like
      : metadataAt(this.tree.onDisk(origin!), statAt(this.tree.onDisk(origin!))!);
    return { slot: this.#copyOf(written?.slot ?? origin!), made: { like, isCopy: true } };
  }

  #move(step: Move): void {
    const { from, to, is, made } = step;
    let held: Held;
    if (typeof from === "number") held = { slot: from, made };
    else
      held = this.tree.storeAt(from)
        ? this.#take(from, typeof to === "number" ? to : undefined)
        : this.#leaveDisk(step);
    if (typeof to === "number") return;
    if (this.tree.storeAt(to)) {
      this.#files.set(to, held);
      return;
    }
    if ("slot" in held) {
      this.diskSteps.push({ op: "move", from: held.slot, to, is, made: held.made ?? {} });
      return;
    }
    this.diskSteps.push({ op: "move", from: this.#copyOf(held.origin), to, is, made: { keepsTime: true } });
  }

  /** Whether a file can simply be moved, in any order among the other edits: neither of its names is wanted for anything else. */
  #canMove(origin: GuestPath, to: GuestPath): boolean {
    const isReused = this.#files.get(origin) !== undefined || this.#directories.get(origin)?.is;
    const storeOf = (path: GuestPath): string => this.tree.storeAt(path)!.name;
    return !isReused && !this.#taken.has(to) && !this.#directories.get(to)?.was && storeOf(origin) === storeOf(to);
  }

  /** A large commit lists a directory more than once, so a file that it has checked may be another by now. */
  #asChecked(path: GuestPath, stats = statAt(this.tree.onDisk(path))): { version: string; size: number } {
    if (!stats || stats.ino !== (this.#versions.get(path) ?? stats.ino)) throw changedSince(path);
    return { version: String(stats.ino), size: stats.size };
  }

  /** A file that stays in its store keeps what the store says of it, even if the store is given it anew. */
  #likeStored(side: StoredFile, path: GuestPath, origin: GuestPath | undefined): StoredFile {
    if (origin !== undefined && this.tree.storeAt(origin)?.name === this.tree.storeAt(path)!.name)
      addTo(this.#describedSides, origin, side);
    return side;
  }

  describeSides(): void {
    const { tree } = this;
    const asked = [...this.#describedSides].map(([origin, sides]) => ({
      origin,
      sides,
      answer: tree.storeAt(origin)!.askToDescribe(tree.realPathOf(origin)),
    }));
    for (const { origin, sides, answer } of asked) {
      try {
        const description = answer();
        for (const side of sides) side.description = description;
      } catch (error) {
        throw ioError(error, "look at", origin);
      }
    }
  }

  edits(): StoreEdit[] {
    const kept = (path: GuestPath): StoredFile => {
      const side = { slot: this.#copyOf(path, this.#taken.get(path)), version: this.#asChecked(path).version };
      return this.#likeStored(side, path, path);
    };
    const written = (path: GuestPath, held: Held): StoredFile =>
      "slot" in held
        ? this.#likeStored({ slot: held.slot }, path, held.made?.storedAt)
        : this.#likeStored({ slot: this.#copyOf(held.origin) }, path, held.origin);
    const edits: StoreEdit[] = [];
    const settled = new Set<GuestPath>();
    for (const [to, held] of this.#files) {
      if (!held || !("origin" in held) || !(held.origin === to || this.#canMove(held.origin, to))) continue;
      if (held.origin !== to) edits.push({ op: "move", path: held.origin, to, ...this.#asChecked(held.origin) });
      settled.add(held.origin).add(to);
    }
    for (const [path, held] of this.#files) {
      if (settled.has(path)) continue;
      const was = this.#taken.has(path) ? kept(path) : undefined;
      const is = held && written(path, held);
      if (was || is) edits.push({ op: "file", path, was, is });
    }
    for (const [path, { was, is, mayStay }] of this.#directories)
      if (was !== is) edits.push({ op: is ? "mkdir" : "rmdir", path, ...(mayStay && { mayStay }) });
    return edits;
  }

  /** Makes the copies. A file of a store that two slots need is fetched only once. */
  fillSlots(): void {
    const { tree } = this;
    const fetched = new Map<GuestPath | number, DiskPlace>();
    this.#copies.forEach(([slot, from], index) => {
      for (const [, later] of this.#copies.slice(index === 0 ? 0 : index + FILES_AHEAD - 1, index + FILES_AHEAD)) {
        const { holder, name } = tree.onDisk(later);
        holder.ahead?.expect(name);
      }
      const source = fetched.get(from) ?? tree.onDisk(from);
      const copy = tree.onDisk(slot);
      const opened = copy.holder.open(copy.name, "create", 0o600);
      try {
        withFile(source, (file, stats) => {
          if (source.holder.volume.store) this.#asChecked(from as GuestPath, stats);
          copyBytes(file, stats, opened);
          setTimes(opened, stats);
        });
      } catch (error) {
        throw typeof from === "string" ? ioError(error, "keep a copy of", from) : error;
      } finally {
        opened.close();
      }
      if (source.holder.volume.store) fetched.set(from, copy);
    });
  }
}

/** Gives the edits of stores, whose slots are then full, and the steps that are left. */
export function splitOffStores(
  tree: Tree,
  steps: Step[],
  { roots, expectations }: Staged,
): { edits: StoreEdit[]; diskSteps: Step[] } {
  if (!roots.some(inStore)) return { edits: [], diskSteps: steps };
  const split = new StoreSplit(tree, steps, expectations);
  const edits = split.edits();
  split.describeSides();
  split.fillSlots();
  const obstacle = firstObstacle(tree, edits);
  if (obstacle !== undefined) throw changedSince(obstacle);
  return { edits, diskSteps: split.diskSteps };
}
