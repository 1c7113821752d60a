import fs from "node:fs";
import { rebase } from "../common/paths";
import type { Change } from "../common/types";
import { DirectoryHandle } from "../disk/handles";
import type { ActiveMount } from "../disk/mounts";
import { notFound } from "../disk/os-errors";
import type { Node, Observation } from "../disk/overlay";
import { kindOf } from "../disk/system";
import { pathOf, type Place, type View } from "../disk/view";
import type { Entry } from "../engine/fs/entry";
import { heap } from "../engine/heap";
import { meter } from "../engine/meter";
import type { TextFormat } from "../engine/text/writer";
import { sha256Of, Slots } from "./slots";
import { fingerprintOf, type Fingerprint, type Step } from "./steps";

const STEP_BYTES = 320;
const NEW_DIRECTORY: Node = { kind: "dir", holder: undefined, name: "" };

/** What one run has staged. Each method changes the script's view, and records the step that will change the disk. */
export class Plan {
  /** As the app is told. */
  readonly changes: Change[] = [];
  readonly steps: Step[] = [];
  readonly slots: Slots;
  /** What must still be on disk, as the script first saw it, when the commit begins. */
  readonly expected = new Map<Observation, { node: Node; path: string }>();
  /** The mounts that are changed. */
  readonly mounts = new Set<ActiveMount>();
  /** The real directories whose entries change, by the guest path that they had before the run. */
  readonly directories = new Map<string, DirectoryHandle>();
  /** The formats of text files that were written, by slot, so that each append need not read the file again. */
  readonly formats = new Map<string, { named: string | undefined; format: TextFormat }>();
  /** The slots that have been reported as written. */
  readonly written = new Set<string>();
  /** For each name that `onConflict: "rename"` has met, the last number that it gave. */
  readonly numbers = new Map<string, number>();
  /** By slot. They are filled in at the end, when the contents are final. */
  readonly #newFingerprints = new Map<string, Fingerprint>();
  readonly #seenDirectories = new WeakSet<DirectoryHandle>();

  constructor(
    readonly view: View,
    stateDirectory: string,
  ) {
    this.slots = new Slots(stateDirectory);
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

  /** Makes the commit depend on `node` being as the script saw it, and gives its fingerprint. */
  expect(place: Place, node: Node): Fingerprint {
    if (this.slots.holds(node)) return this.#newFingerprints.get(node.name)!;
    if (!node.holder) return { mode: fs.constants.S_IFDIR | 0o755, size: 0, mtimeMs: Date.now() };
    const stats = this.view.statsOf(place, node);
    if (!stats) throw notFound("file", pathOf(place));
    const observation = this.view.overlay.observe(node.holder, node.name, stats);
    this.expected.set(observation, {
      node: { kind: node.kind, holder: node.holder, name: node.name },
      path: pathOf(place),
    });
    return fingerprintOf(observation);
  }

  /** The same, for a file that the script only looks at. */
  rely({ place }: Entry): void {
    const node = this.view.lookUp(place);
    if (node) this.expect(place, node);
  }

  #record(step: Step, ...places: Place[]): void {
    meter.tick();
    heap.reserve(STEP_BYTES);
    for (const { folder } of places) this.#note(folder.mount!, folder.disk);
    this.steps.push(step);
  }

  #note(mount: ActiveMount, disk: DirectoryHandle | undefined): void {
    this.mounts.add(mount);
    if (!disk || this.#seenDirectories.has(disk)) return;
    this.#seenDirectories.add(disk);
    this.directories.set(rebase(disk.hostPath, mount.spec.source, mount.path), disk);
  }

  move(from: Place, node: Node, to: Place): void {
    this.#record({ op: "move", from: pathOf(from), to: pathOf(to), is: this.expect(from, node) }, from, to);
    this.view.stage(node, from, to);
  }

  /** A file is kept in a slot, for undo. A directory must have been emptied. */
  remove(place: Place, node: Node): void {
    const is = this.expect(place, node);
    const path = pathOf(place);
    if (node.kind === "dir") this.#record({ op: "rmdir", path, mode: node.holder && is.mode }, place);
    else this.#record({ op: "move", from: path, to: this.slots.next(), is }, place);
    if (node.kind === "dir" && node.holder)
      this.#note(place.folder.mount!, new DirectoryHandle(node.name, node.holder));
    this.view.stage(node, place, undefined);
  }

  /** `node` is in a slot. If it takes the place of `old`, a walk that is under way still meets it. */
  put(place: Place, node: Node, old?: Node): void {
    const [path, from, is] = [pathOf(place), Number(node.name), { mode: 0, size: 0, mtimeMs: 0 }];
    if (old?.kind === "file") {
      this.#record({ op: "replace", path, from, is, keep: this.slots.next(), was: this.expect(place, old) }, place);
    } else {
      if (old) this.remove(place, old);
      this.#record({ op: "move", from, to: path, is }, place);
    }
    this.#newFingerprints.set(node.name, is);
    this.view.stage(node, undefined, place);
    if (old) this.view.overlay.set(place.folder.path, place.name, node, old.arrived ?? 0);
  }

  makeDirectory(place: Place, mode?: number): void {
    this.#record({ op: "mkdir", path: pathOf(place), mode }, place);
    this.view.stage(NEW_DIRECTORY, undefined, place);
  }

  seal(place: Place, { mode, mtimeMs }: Fingerprint): void {
    this.#record({ op: "seal", path: pathOf(place), mode, mtimeMs });
  }

  /** Takes the fingerprints of what the script wrote. */
  finish(): void {
    for (const [name, fingerprint] of this.#newFingerprints) {
      const stats = this.slots.directory.stat(name)!;
      Object.assign(
        fingerprint,
        fingerprintOf(stats),
        kindOf(stats) === "file" && { sha256: sha256Of(this.slots.directory, name, () => {}) },
      );
    }
  }
}
