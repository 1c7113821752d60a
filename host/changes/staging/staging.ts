import { joinPath } from "../../common/paths";
import { toGuestPath } from "../../common/real-paths";
import type { Change } from "../../common/types";
import { hasHoles, sha256Of } from "../../disk/bytes";
import { identityOf } from "../../disk/identity";
import { metadataAt, type Metadata } from "../../disk/metadata";
import { ioError, isAbsence, notFound } from "../../disk/os-errors";
import { DIRECTORY_MODE, kindOf, type Stat } from "../../disk/stat";
import type { ActiveMount } from "../../disk/view/mounts";
import type { Observation } from "../../disk/view/observations";
import type { Node } from "../../disk/view/overlay";
import { pathOf, type Place, type View } from "../../disk/view/view";
import type { Directory, DiskPlace } from "../../disk/volume";
import type { Entry } from "../../engine/fs/entry";
import type { TextFormat } from "../../engine/text/writer";
import { heap } from "../../meters/heap";
import { meter } from "../../meters/meter";
import type { StateDirectory } from "../../state/directory";
import { canAppendInPlace } from "../steps/append";
import { fingerprintOf, type Fingerprint } from "../steps/fingerprints";
import type { Expectation, Staged } from "../steps/staged";
import type { Making, Replace, Step } from "../steps/step";
import { SeriesIndex } from "./numbered-names";
import { Slots } from "./slots";

const STEP_BYTES = 320;

/** What the run knows of a slot that it has written. */
export interface Written {
  readonly made: Making;
  /** It is filled in at the end, when the contents are final. */
  readonly is: Fingerprint;
  /** Whether it has been reported as written. */
  isReported?: boolean;
  /** So that each append need not read the file again. */
  text?: { named: string | undefined; format: TextFormat };
  /** Set while it is a real file with only more at its end, which the commit may then append in place. */
  appendsTo?: { node: Node; stats: Stat };
}

/** What one run has staged. Each method changes the script's view, and records the step that will change the disk. */
export class Staging {
  /** As the app is told. */
  readonly changes: Change[] = [];
  readonly steps: Step[] = [];
  readonly slots: Slots;
  readonly series = new SeriesIndex();
  /** The identities of the real files that are deleted or replaced. Another spelling or mount may still show them. */
  readonly removed = new Set<string>();
  /** The guest paths that files have been moved or copied to, and are still at. */
  readonly arrivals = new Set<string>();
  /** What must still be on disk, as the script first saw it, when the commit begins. */
  readonly #expected = new Map<Observation, Expectation>();
  readonly #mounts = new Set<ActiveMount>();
  /** The real directories whose entries change, by the guest path that they had before the run. */
  readonly #directories = new Set<string>();
  readonly #seenDirectories = new WeakSet<Directory>();
  readonly #written = new Map<string, Written>();
  /** For each directory that the run has rebuilt, what it is to be like. */
  readonly #rebuilt = new Map<string, Metadata>();

  constructor(
    readonly view: View,
    state: StateDirectory,
  ) {
    this.slots = new Slots(state);
  }

  /** `count` is how many files and directories it makes or removes. It is charged before anything is staged. */
  charge(count = 1): void {
    meter.charge("changes", count);
  }

  report(op: Change["op"], path: string, to?: string): void {
    this.changes.push(to === undefined ? { op, path } : { op, path, to });
    if (op !== "copy") this.view.audit?.({ action: "change", allowed: true, path });
    if (to !== undefined) this.view.audit?.({ action: "change", allowed: true, path: to });
  }

  written(node: Node): Written | undefined {
    return this.slots.holds(node) ? this.#written.get(node.name) : undefined;
  }

  /** The guest path that a real directory had before the run. */
  #originalPath(disk: Directory): string {
    const mount = [...this.view.table.mounts.values()].find(({ volume }) => volume === disk.volume)!;
    return toGuestPath(disk.realPath, mount.spec)!;
  }

  /** Makes the commit depend on `node` being as the script saw it, and gives its fingerprint. */
  expect(place: Place, node: Node): Fingerprint {
    if (this.slots.holds(node)) return this.written(node)!.is;
    if (!node.holder) return { mode: DIRECTORY_MODE, size: 0, mtimeMs: 0, id: "" };
    const stats = this.view.statsOf(place, node);
    if (!stats) throw notFound("file", pathOf(place));
    const seen = this.view.overlay.observe(node.holder, node.name, stats);
    if (!this.#expected.has(seen))
      this.#expected.set(seen, { path: joinPath(this.#originalPath(node.holder), node.name), seen });
    return fingerprintOf(seen, identityOf(node as DiskPlace, stats));
  }

  /** The same, for a file that the script only looks at. */
  rely({ place }: Entry): void {
    const node = this.view.lookUp(place);
    if (node) this.expect(place, node);
  }

  /** What a node is like, or is to be like. `undefined` for a new one, which gets what its directory gives. */
  metadataOf(place: Place, node: Node): Metadata | undefined {
    if (this.slots.holds(node)) return this.written(node)!.made.like;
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
    this.#record({ op: "move", from: pathOf(from), to: pathOf(to), is: this.expect(from, node) }, from, to);
    this.series.forget(from, node.kind);
    this.arrivals.delete(pathOf(from));
    this.view.stage(node, from, to);
  }

  /** It is kept in a slot, for undo. A directory must have been emptied. */
  remove(place: Place, node: Node): void {
    const is = this.expect(place, node);
    const path = pathOf(place);
    if (node.kind !== "dir") this.#record({ op: "move", from: path, to: this.slots.next(), is }, place);
    else this.#record({ op: "rmdir", path, keep: this.slots.next(), like: this.metadataOf(place, node) }, place);
    if (node.kind === "dir" && node.holder) this.#note(place.folder.mount!, node.holder.child(node.name));
    if (node.kind === "file" && is.id) this.removed.add(is.id);
    this.series.forget(place, node.kind);
    this.arrivals.delete(path);
    this.view.stage(node, place, undefined);
  }

  /** `node` is in a slot. If it takes the place of `old`, a walk that is under way still meets it. */
  put(place: Place, node: Node, made: Making, old?: Node): Written {
    const [path, from, is] = [pathOf(place), Number(node.name), { mode: 0, size: 0, mtimeMs: 0 }];
    if (old?.kind === "file") {
      const was = this.expect(place, old);
      this.#record({ op: "replace", path, from, is, keep: this.slots.next(), was, made }, place);
      this.removed.add(was.id!);
    } else {
      if (old) this.remove(place, old);
      this.#record({ op: "move", from, to: path, is, made }, place);
    }
    this.view.stage(node, undefined, place);
    if (old) this.view.overlay.set(place.folder.path, place.name, node, old.arrived ?? 0);
    return this.#written.set(node.name, { made, is }).get(node.name)!;
  }

  makeDirectory(place: Place, made: Making = {}): void {
    const name = made.like ? String(this.slots.next()) : "";
    if (made.like) this.#rebuilt.set(name, made.like);
    this.#record({ op: "mkdir", path: pathOf(place), ...made }, place);
    this.view.stage({ kind: "dir", holder: undefined, name }, undefined, place);
  }

  seal(place: Place, { mode, mtimeMs, mtimeNanos }: Metadata): void {
    this.#record({ op: "seal", path: pathOf(place), mode, mtimeMs, mtimeNanos });
  }

  /** An append is made in place if it can be. */
  #inPlace(step: Replace): Step {
    const { node, stats } = this.#written.get(String(step.from))!.appendsTo ?? {};
    if (!node || !stats || !canAppendInPlace(node as DiskPlace, stats)) return step;
    const seen = this.view.overlay.observe(node.holder!, node.name, stats);
    const { path, from, is, was } = step;
    this.#expected.set(seen, { ...this.#expected.get(seen)!, appending: { slot: from, at: stats.size } });
    const { atimeMs, mtimeMs, mtimeNanos } = stats;
    return { op: "append", path, from, at: stats.size, is, was, times: { atimeMs, mtimeMs, mtimeNanos } };
  }

  /** Takes the fingerprints of what the script wrote, now that it is final. */
  finish(): Staged {
    const holder = this.slots.directory;
    for (const [name, { is }] of this.#written) {
      const stats = holder.stat(name)!;
      // A file that is mostly holes could take hours to hash.
      const sha256 = kindOf(stats) === "file" && !hasHoles(stats) ? sha256Of({ holder, name }, () => {}) : undefined;
      Object.assign(is, fingerprintOf(stats, `new:${stats.ino}`), { sha256 });
    }
    return {
      steps: this.steps.map((step) => (step.op === "replace" ? this.#inPlace(step) : step)),
      mounts: [...this.view.table.mounts.values()].map(({ spec }) => spec),
      roots: [...this.#mounts].map(({ spec }) => spec.source),
      expectations: [...this.#expected.values()],
      directories: [...this.#directories],
      changes: this.changes,
    };
  }
}
