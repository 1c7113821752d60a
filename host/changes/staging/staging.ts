/**
 * What one run has staged. Nothing touches a mount while a script runs: each change goes into the script's view, what it
 * writes goes into a slot, and a step is recorded that will later make the disk match the view.
 */
import { quote } from "../../common/api/errors";
import type { Change } from "../../common/api/types";
import { addTo } from "../../common/data/groups";
import { joinPath, type GuestPath } from "../../common/paths/paths";
import { toGuestPath } from "../../common/paths/real-paths";
import { hasHoles, sha256Of } from "../../disk/bytes";
import { identityOf } from "../../disk/identity";
import { metadataAt, type Metadata } from "../../disk/metadata";
import { ioError, isAbsence, notFound } from "../../disk/os-errors";
import { DIRECTORY_MODE, kindOf, type Stat, type Times } from "../../disk/stat";
import type { ActiveMount } from "../../disk/view/mounts";
import type { Observation } from "../../disk/view/observations";
import type { Node } from "../../disk/view/overlay";
import { pathOf, type Place, type View } from "../../disk/view/view";
import { realPathAt, type Directory, type DiskPlace } from "../../disk/volume";
import type { Entry } from "../../engine/fs/entry";
import type { TextFormat } from "../../engine/text/writer";
import { heap } from "../../meters/heap";
import { meter } from "../../meters/meter";
import type { State } from "../../state/state";
import { conflict } from "../steps/failures";
import { fingerprintOf, type Fingerprint } from "../steps/fingerprints";
import { pathsOf } from "../steps/kinds";
import type { Staged } from "../steps/staged";
import { modeFor, type Making, type Step } from "../steps/step";
import { SeriesIndex } from "./numbered-names";
import { Reliance, type Need } from "./reliance";
import { Slots } from "./slots";

const STEP_BYTES = 320;

/** One line of the change list. Its paths are its step's. `source` is where a copy, or a move of several steps, comes from. */
interface Report {
  op: Change["op"];
  source?: GuestPath;
}

function changeOf(step: Step, { op, source }: Report): Change {
  const paths = pathsOf(step);
  return op === "move" || op === "copy" ? { op, path: source ?? paths[0], to: paths.at(-1) } : { op, path: paths[0] };
}

/** What the run knows of a slot that it has written. */
export interface Written {
  readonly made: Making;
  /** The step that puts it in place. */
  readonly step: Step;
  /** The slot's fingerprint. `finish` fills it in, when the contents are final. */
  readonly is: Fingerprint;
  /** Whether it has been reported as written. */
  isReported?: boolean;
  /**
   * The file's text format, and the encoding that the script named, so that each append need not read the file again.
   */
  text?: { named: string | undefined; format: TextFormat };
  /** The real file that it takes the place of, as the script first saw that. */
  readonly replaces?: Observation;
  /**
   * The size of the replaced file, while the slot holds only that file and additions to it. The commit may then append
   * in place.
   */
  appendsAt?: number;
}

export class Staging {
  readonly steps: Step[] = [];
  readonly slots: Slots;
  readonly series = new SeriesIndex();
  /** The identities of the real files that are deleted or replaced. Another spelling or mount may still show them. */
  readonly removed = new Set<string>();
  /** The guest paths that files have been moved or copied to, and are still at. */
  readonly arrivals = new Map<string, "moved" | "copied">();
  /** The lines of the change list, each under the step that a call of the script began or ended with. */
  readonly #reports = new Map<Step, Report[]>();
  readonly #reliance = new Reliance();
  /** The identities of the real files that have been given new contents. */
  readonly #rewritten = new Set<string>();
  readonly #mounts = new Set<ActiveMount>();
  /** The real directories whose entries change, by the guest path that they had before the run. */
  readonly #directories = new Set<string>();
  readonly #seenDirectories = new WeakSet<Directory>();
  readonly #written = new Map<string, Written>();
  /** For each directory that the run has rebuilt, what it is to be like. */
  readonly #rebuilt = new Map<string, Metadata>();

  constructor(
    readonly view: View,
    state: State,
  ) {
    this.slots = new Slots(state);
  }

  /**
   * Charges for a change that makes or removes `count` files and directories. It must come before anything is staged.
   */
  charge(count = 1): void {
    meter.charge("changes", count);
  }

  /** Makes a step a line of the change list. By default it is the step that has just been recorded. */
  report(op: Change["op"], { step = this.steps.at(-1)!, source }: { step?: Step; source?: GuestPath } = {}): void {
    addTo(this.#reports, step, { op, source });
    if (!this.view.audit) return;
    const { path, to } = changeOf(step, { op, source });
    if (op !== "copy") this.view.audit({ action: "change", allowed: true, path });
    if (to !== undefined) this.view.audit({ action: "change", allowed: true, path: to });
  }

  get changes(): Change[] {
    return this.steps.flatMap((step) => this.#reports.get(step)?.map((report) => changeOf(step, report)) ?? []);
  }

  written(node: Node): Written | undefined {
    return this.slots.holds(node) ? this.#written.get(node.name) : undefined;
  }

  /** The guest path that a real directory had before the run. */
  #originalPath(disk: Directory): string {
    const mount = [...this.view.table.mounts.values()].find(({ volume }) => volume === disk.volume)!;
    return toGuestPath(disk.realPath, mount.spec)!;
  }

  /** The guest path that something real had before the run. */
  originalPathOf({ holder, name }: DiskPlace): GuestPath {
    return joinPath(this.#originalPath(holder), name);
  }

  /** Where a store has the file that a node is, or that it was made from. */
  storedAt(node: Node): GuestPath | undefined {
    const isStored = node.kind === "file" && node.holder?.volume.store;
    return isStored ? this.originalPathOf(node as DiskPlace) : this.written(node)?.made.storedAt;
  }

  #observe(place: Place, node: Node): { seen: Observation; stats: Stat } {
    const stats = this.view.statsOf(place, node);
    if (!stats) throw notFound("file", pathOf(place));
    return { seen: this.view.overlay.observe(node.holder!, node.name, stats), stats };
  }

  /** Makes the commit depend on `node`, and gives its fingerprint. */
  rely(place: Place, node: Node, need: Need): Fingerprint {
    const { holder, name } = node;
    if (!holder) return { mode: DIRECTORY_MODE, size: 0, mtimeMs: 0, id: "" };
    const path = (): GuestPath => this.originalPathOf({ holder, name });
    const written = this.written(node);
    if (written) {
      // What the script has appended to is partly the real file still.
      if (written.replaces && need !== "presence")
        this.#reliance.add(written.replaces, need === "twin" ? "contents" : need, path);
      return written.is;
    }
    const { seen, stats } = this.#observe(place, node);
    this.#reliance.add(seen, need, path);
    return fingerprintOf(this.view.overlay.asAdjusted(holder, name, seen), identityOf(node as DiskPlace, stats));
  }

  /** As `rely`, for a file that the script only looks at. */
  relyOn({ place }: Entry, need: Need): void {
    const node = this.view.lookUp(place);
    if (node) this.rely(place, node, need);
  }

  /** What a node is like, or is to be like. `undefined` for a new one, which gets what its directory gives. */
  metadataOf(place: Place, node: Node): Metadata | undefined {
    if (this.slots.holds(node)) return this.written(node)!.made.like;
    if ((node.holder ?? this.view.table.mounts.get(pathOf(place))?.root)?.volume.abilities.keepsMetadata === false)
      return undefined;
    const disk = node.holder ? undefined : this.view.table.mounts.get(pathOf(place))?.root;
    if (!node.holder && !disk) return this.#rebuilt.get(node.name);
    try {
      const onDisk = disk ? { holder: disk, name: "." } : (node as DiskPlace);
      const stats = disk ? disk.statSelf() : this.view.statsOf(place, node);
      if (!stats) throw notFound("file", pathOf(place));
      const metadata = metadataAt(onDisk, stats);
      heap.reserve(STEP_BYTES + JSON.stringify(metadata.attributes).length);
      return metadata;
    } catch (error) {
      throw isAbsence(error) ? notFound("file", pathOf(place)) : ioError(error, "look at", pathOf(place));
    }
  }

  #record(step: Step, ...places: Place[]): void {
    meter.tick();
    heap.reserve(STEP_BYTES);
    for (const { folder } of places) this.#note(folder.mount!, folder.disk);
    this.steps.push(step);
  }

  #note(mount: ActiveMount, disk: Directory | undefined): void {
    this.#mounts.add(mount);
    if (!disk || this.#seenDirectories.has(disk)) return;
    this.#seenDirectories.add(disk);
    this.#directories.add(this.#originalPath(disk));
  }

  move(from: Place, node: Node, to: Place): void {
    // What goes into a store or out of one is copied, so all of it counts.
    const is = this.rely(
      from,
      node,
      from.folder.mount!.volume.store === to.folder.mount!.volume.store ? "sameness" : "contents",
    );
    this.#record({ op: "move", from: pathOf(from), to: pathOf(to), is }, from, to);
    this.series.forget(from, node.kind);
    this.arrivals.delete(pathOf(from));
    this.view.stage(node, from, to);
  }

  /**
   * Stages a removal. The commit keeps what it removes in a slot, for an undo. A directory must have been emptied
   * first.
   */
  remove(place: Place, node: Node): void {
    const is = this.rely(place, node, "contents");
    const path = pathOf(place);
    if (node.kind !== "dir") this.#record({ op: "move", from: path, to: this.slots.next(), is }, place);
    else this.#record({ op: "rmdir", path, keep: this.slots.next(), like: this.metadataOf(place, node) }, place);
    if (node.kind === "dir" && node.holder) this.#note(place.folder.mount!, node.holder.child(node.name));
    if (node.kind === "file" && is.id) this.removed.add(is.id);
    this.series.forget(place, node.kind);
    this.arrivals.delete(path);
    this.view.stage(node, place, undefined);
  }

  /** Stages putting the slot `node` at a place. If it replaces `old`, a walk that is under way still meets it. */
  put(place: Place, node: Node, made: Making, old?: Node): Written {
    const path = pathOf(place);
    const from = Number(node.name);
    const is = { mode: 0, size: 0, mtimeMs: 0 };
    let replaces: Observation | undefined;
    if (old?.kind === "file") {
      const was = this.rely(place, old, "sameness");
      const { seen, stats } = this.#observe(place, old);
      if (!this.slots.holds(old)) this.#refuseSecondWrite(place, was, stats);
      replaces = seen;
      this.#record({ op: "replace", path, from, is, keep: this.slots.next(), was, made }, place);
      this.removed.add(was.id!);
    } else {
      if (old) this.remove(place, old);
      this.#record({ op: "move", from, to: path, is, made }, place);
    }
    this.view.stage(node, undefined, place);
    // A slot itself is private to this user, whatever it is to become.
    if (node.kind === "file") this.view.overlay.adjust(node as DiskPlace, { mode: modeFor(made) });
    if (old) this.view.overlay.set(place.folder.path, place.name, node, old.arrived ?? 0);
    const written = { made, is, replaces, step: this.steps.at(-1)! };
    this.#written.set(node.name, written);
    return written;
  }

  /** Two mounts or two spellings can show one file, and neither shows what has been staged through the other. */
  #refuseSecondWrite(place: Place, was: Fingerprint, { nlink }: Stat): void {
    if (nlink > 1) return;
    if (this.#rewritten.has(was.id!))
      throw conflict(`${quote(pathOf(place))} has already been written under another path. Use one path for it.`).with({
        path: pathOf(place),
      });
    this.#rewritten.add(was.id!);
  }

  /** Stages a new mode or time for a real file, which the commit changes in place. */
  adjust(place: Place, node: Node, change: { mode: number } | Omit<Times, "atimeMs">): void {
    const was = this.rely(place, node, "sameness");
    const { stats } = this.#observe(place, node);
    const { atimeMs, mtimeMs, mtimeNanos } = stats;
    const times = "mode" in change ? undefined : { was: { atimeMs, mtimeMs, mtimeNanos }, is: { atimeMs, ...change } };
    this.#record(
      { op: "adjust", path: pathOf(place), was, is: fingerprintOf({ ...was, ...change }, was.id), times },
      place,
    );
    this.view.overlay.adjust(node as DiskPlace, change);
  }

  /** With `movedFrom`, the new directory replaces that one, whose entries are moved into it one by one. */
  makeDirectory(place: Place, made: Making & { movedFrom?: GuestPath } = {}): void {
    const name = made.like ? String(this.slots.next()) : "";
    if (made.like) this.#rebuilt.set(name, made.like);
    this.#record({ op: "mkdir", path: pathOf(place), ...made }, place);
    this.view.stage({ kind: "dir", holder: undefined, name }, undefined, place);
  }

  seal(place: Place, { mode, mtimeMs, mtimeNanos }: Metadata): void {
    this.#record({ op: "seal", path: pathOf(place), mode, mtimeMs, mtimeNanos });
  }

  /** Takes the fingerprints of what the script wrote, now that it is final. */
  finish(isHeld: boolean): Omit<Staged, "changes" | "summary"> {
    const holder = this.slots.directory;
    const appends = new Map<Observation, { slot: number; at: number; isBlind: boolean }>();
    for (const [name, { is, replaces, appendsAt }] of this.#written) {
      const stats = holder.stat(name)!;
      // A file that is mostly holes could take hours to hash.
      const sha256 = kindOf(stats) === "file" && !hasHoles(stats) ? sha256Of({ holder, name }) : undefined;
      Object.assign(is, fingerprintOf(stats, `new:${stats.ino}`), { sha256 });
      if (appendsAt === undefined) continue;
      // Whoever approves a plan is shown the end of the file, so a plan is never blind to it.
      const isSeen =
        isHeld || replaces!.wasRead || this.view.overlay.observations.get(realPathAt({ holder, name }))?.wasRead;
      appends.set(replaces!, { slot: Number(name), at: appendsAt, isBlind: !isSeen });
    }
    return {
      steps: this.steps,
      mounts: [...this.view.table.mounts.values()].map(({ spec }) => spec),
      roots: [...this.#mounts].map(({ spec }) => spec.source),
      expectations: this.#reliance.toExpectations(appends),
      directories: [...this.#directories],
    };
  }
}
