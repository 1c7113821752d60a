/**
 * A walk has a scout that goes ahead of it wherever work can be done early: in a store, whose every call is slow, and on a disk
 * while the run may read on a second core. The scout asks for the listings of the next directories and, once the script has begun
 * to read the files that it is given, for the start of the next files of such kinds. It never charges, audits or fails, and it
 * passes over all that the walk will pass over. So it changes only the time.
 */
import { extensionOf, joinPath } from "../../common/paths";
import type { Listed } from "../../disk/stat";
import { aheadIn, type Folder } from "../../disk/view/view";
import type { ReadAhead } from "../../disk/volume";
import type { Selection } from "./glob";

/** A script that reads only one file causes no other to be read. */
const READS_BEFORE_GUESSING = 2;
const KINDS_BEFORE_GUESSING = 3;

/** Where a walk is, or will be, in one directory. */
export interface Position {
  folder: Folder;
  /** Its path as the script sees it. */
  shown: string;
  /** Other entries first, then directories. */
  pending: Listed[] | undefined;
  next: number;
  /** The index in `pending` at which the directories begin. */
  firstDirectory?: number;
  selection: Selection | undefined;
}

/** What the walk leaves out. */
export interface Route {
  maxDepth: number;
  /** Whether it can be known what the walk will give in a directory that it has not read yet. */
  isForeseeable: boolean;
  skipsName(name: string): boolean;
  skipsFile(name: string): boolean;
  skipsDirectory(from: Position, path: string): boolean;
}

export class Scout {
  /** By extension: whether the script read the last such file that it was given. */
  readonly #wasRead = new Map<string, boolean>();
  #given: { extension: string; opened: number } | undefined;
  #reads = 0;
  /** How much of each the walk has passed since the scout last set out, and how much the scout may still ask for. */
  #passed = { directories: 0, files: 0 };
  #left = { directories: 0, files: 0 };

  constructor(private readonly positions: readonly Position[]) {}

  /** The walk is about to list a directory. */
  beforeListing(ahead: ReadAhead, route: () => Route): void {
    if (!ahead.listsSlowly && this.#reads < READS_BEFORE_GUESSING) return;
    const { directories, parts } = ahead.reach;
    if ((ahead.listsSlowly && !ahead.peek()) || ++this.#passed.directories >= directories / parts)
      this.#setOut(ahead, route());
  }

  /** The walk is about to give a file. */
  beforeGiving(ahead: ReadAhead, name: string, route: () => Route): void {
    const [last, { opened }] = [this.#given, ahead];
    if (last && (opened > last.opened || this.#reads > 0) && this.#wasRead.size < 1000)
      this.#wasRead.set(last.extension, opened > last.opened);
    if (last && opened > last.opened && ++this.#reads === READS_BEFORE_GUESSING) this.#passed.files = Infinity;
    this.#given = { extension: extensionOf(name), opened };
    if (!this.#expectsToRead(name) || ++this.#passed.files < ahead.reach.files / ahead.reach.parts) return;
    this.#setOut(ahead, route());
  }

  /** A kind that it has not met yet is expected only of a script that has read every kind so far, and several. */
  #expectsToRead(name: string): boolean {
    if (this.#reads < READS_BEFORE_GUESSING) return false;
    const wasRead = this.#wasRead;
    return (
      wasRead.get(extensionOf(name)) ??
      (wasRead.size >= KINDS_BEFORE_GUESSING && ![...wasRead.values()].includes(false))
    );
  }

  #setOut(ahead: ReadAhead, route: Route): void {
    const { directories, files } = ahead.reach;
    this.#passed = { directories: 0, files: 0 };
    this.#left = { directories, files: this.#reads < READS_BEFORE_GUESSING ? 0 : files };
    for (let depth = this.positions.length; depth > 0; depth--)
      this.#goThrough(this.positions[depth - 1], depth, route);
    ahead.flush();
  }

  #goThrough(position: Position, depth: number, route: Route): void {
    const { folder, pending, selection } = position;
    const [{ view }, ahead, left] = [folder, aheadIn(folder), this.#left];
    if (!ahead || folder.epoch !== view.epoch) return;
    const hasReasonToGoOn = (): boolean => left.directories > 0 && (ahead.listsSlowly || left.files > 0);
    const listed = pending ?? ahead.peek();
    if (!listed || (!pending && !route.isForeseeable)) return;
    const isOnRoute = (name: string): boolean =>
      !route.skipsName(name) &&
      !folder.mountPoints?.has(name) &&
      !view.hides({ folder, name }) &&
      view.staged({ folder, name }) === undefined;
    for (let at = position.next; at < listed.length && left.files > 0 && folder.mount!.access !== "list"; at++) {
      const { name, kind } = listed[at];
      if (kind !== "file" || route.skipsFile(name) || !this.#expectsToRead(name)) continue;
      if (!isOnRoute(name) || selection?.matches(name) === false) continue;
      left.files--;
      ahead.expect(name);
    }
    for (
      let at = Math.max(position.next, position.firstDirectory ?? 0);
      at < listed.length && hasReasonToGoOn() && depth < route.maxDepth;
      at++
    ) {
      const { name, kind } = listed[at];
      if (kind !== "dir" || !isOnRoute(name)) continue;
      const [shown, inner] = [joinPath(position.shown, name), selection?.enter(name)];
      if ((selection && !inner) || route.skipsDirectory(position, shown)) continue;
      left.directories--;
      this.#goThrough(
        { folder: view.descend({ folder, name }), shown, pending: undefined, next: 0, selection: inner },
        depth + 1,
        route,
      );
    }
  }
}
