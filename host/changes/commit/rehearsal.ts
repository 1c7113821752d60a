/** An undo is tried in an overlay first, so that one that cannot be finished is never begun. */
import { quote } from "../../common/errors";
import { fold } from "../../common/names";
import { joinPath } from "../../common/paths";
import { joinReal } from "../../common/real-paths";
import { sha256Of } from "../../disk/bytes";
import { isSameEntry } from "../../disk/identity";
import { isTaken } from "../../disk/renaming";
import { kindOf } from "../../disk/stat";
import type { Node } from "../../disk/view/overlay";
import { pathOf, type Place } from "../../disk/view/view";
import { statAt, type DiskPlace, type Volumes } from "../../disk/volume";
import type { Journal } from "../journal/journal";
import type { StateAccess } from "../journal/recovery";
import { conflict } from "../steps/failures";
import { appendedSoFar, refuseIfOpen } from "../steps/file-steps";
import { isSameDirectory, type Fingerprint, type Listing } from "../steps/fingerprints";
import { inverse, subjectOf, type Append, type Mkdir, type Move, type Seal, type Step } from "../steps/step";
import { Tree } from "../steps/tree";

class Rehearsal {
  readonly #tree: Tree;
  /** Files that the undo will have given their old contents, whatever the disk says of them now. */
  readonly #restored = new Set<string>();

  constructor(
    private readonly journal: Journal,
    volumes: Volumes,
  ) {
    this.#tree = new Tree(journal.summary.mounts, volumes, journal.tree.slots);
  }

  #isFree(place: Place): boolean {
    const { view } = this.#tree;
    const { parent, name } = place.folder;
    const node = view.lookUp(place);
    if (view.lookUp({ folder: parent!, name })?.kind !== "dir") return false;
    if (!node || view.staged(place)) return !node;
    // Where letter case is ignored, the name may find a file that is to be moved away from under another spelling.
    const edits = view.overlay.editsIn(place.folder.path) ?? [];
    const onDisk = node as DiskPlace;
    return (
      [...edits].some(
        ([other]) => fold(other) === fold(place.name) && isSameEntry({ ...onDisk, name: other }, onDisk),
      ) || !isTaken(onDisk)
    );
  }

  /** Whether what is at a place is as the step left it. */
  #isAsLeft(path: string, node: Node | undefined, is: Fingerprint, index: number): boolean {
    const { view } = this.#tree;
    if (!node?.holder) return node !== undefined;
    const place = this.#tree.place(path);
    const stats = view.statsOf(place, node);
    if (node.holder === this.#tree.slots || this.#restored.has(joinReal(node.holder.realPath, node.name))) return true;
    const { directory } = this.journal.ledger.about(index);
    if (!stats || !directory || kindOf(stats) !== "dir") return this.journal.ledger.knows(stats, is);
    const folder = this.#tree.folder(path);
    const listing: Listing = {
      names: () => view.listUnchecked(folder).map(({ name }) => name),
      stat(name) {
        const found = view.lookUp({ folder, name });
        return found && !found.holder ? stats : view.statsOf({ folder, name }, found);
      },
    };
    return isSameDirectory(stats, listing, directory);
  }

  #move(step: Move, index: number): string | undefined {
    const tree = this.#tree;
    const [from, to] = [step.from, step.to].map((at) => (typeof at === "string" ? tree.place(at) : undefined));
    const slot = from ? undefined : statAt(tree.onDisk(step.from));
    const node = from ? tree.view.lookUp(from) : slot && { kind: kindOf(slot), ...tree.onDisk(step.from) };
    if (!node || (from && !this.#isAsLeft(pathOf(from), node, step.is, index))) return subjectOf(step);
    if (!to && node.kind === "file" && !this.#restored.has(joinReal(node.holder!.realPath, node.name))) {
      const { sha256 } = step.is;
      if (sha256 && node.holder !== tree.slots && sha256Of(node as DiskPlace, this.journal.keepAlive) !== sha256)
        return subjectOf(step);
      refuseIfOpen({ onDisk: node as DiskPlace, stats: statAt(node as DiskPlace)! }, subjectOf(step));
    }
    if (to && !this.#isFree(to)) return pathOf(to);
    tree.view.stage(node, from, to);
    if (node.kind === "dir") tree.forget();
    return undefined;
  }

  #truncate(step: Append, index: number): string | undefined {
    const node = this.#tree.view.lookUp(this.#tree.place(step.path));
    if (node?.kind !== "file" || !this.#isAsLeft(step.path, node, step.is, index)) return step.path;
    const [onDisk, stats] = [node as DiskPlace, statAt(node as DiskPlace)!];
    if (stats.nlink > 1 || appendedSoFar(this.journal, onDisk, this.#tree.onDisk(step.from), step) === undefined)
      return step.path;
    refuseIfOpen({ onDisk, stats }, step.path);
    this.#restored.add(joinReal(onDisk.holder.realPath, onDisk.name));
    return undefined;
  }

  #changeDirectory({ op, path }: Mkdir | Seal): string | undefined {
    const tree = this.#tree;
    const place = tree.place(path);
    const node = tree.view.lookUp(place);
    if (op === "mkdir" ? !this.#isFree(place) : node?.kind !== "dir") return path;
    const left = op === "rmdir" ? tree.view.listUnchecked(tree.folder(path)).at(0) : undefined;
    if (left) return joinPath(path, left.name);
    if (op === "rmdir") tree.view.stage(node!, place, undefined);
    if (op === "mkdir") tree.view.stage({ kind: "dir", holder: undefined, name: "" }, undefined, place);
    tree.forget(path);
    return undefined;
  }

  /** Gives the path that stands in the way of a step, if one does. */
  obstacleTo(step: Step, index: number): string | undefined {
    if (step.op === "move") return this.#move(step, index);
    if (step.op !== "replace") return "at" in step ? this.#truncate(step, index) : this.#changeDirectory(step);
    return (
      this.#move({ op: "move", from: step.path, to: step.keep, is: step.was }, index) ??
      this.#move({ op: "move", from: step.from, to: step.path, is: step.is }, index)
    );
  }
}

export function refuseIfEdited({ state }: StateAccess, journal: Journal): void {
  const rehearsal = new Rehearsal(journal, state.volumes);
  const { steps } = journal.body;
  state.volumes.forgetWriters();
  for (let index = steps.length - 1; index >= 0; index--) {
    journal.keepAlive();
    const path = rehearsal.obstacleTo(inverse(steps[index]), index);
    if (path === undefined) continue;
    throw conflict(
      `Cannot undo ${journal.summary.changeId}: ${quote(path)} has been changed since, so nothing was undone. Undo later changes first, or put it back as the run left it.`,
    );
  }
}
