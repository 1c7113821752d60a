/**
 * A walk has a scout that goes ahead of it wherever work can be done early: in a store, whose every call is slow, and on a disk
 * while the run may read on a second core. The scout asks for the listings of the next directories and, once the script has begun
 * to read the files that it is given, for the start of the next files with such extensions. While the script looks at the metadata of every
 * file, the scout asks for that too. It never charges, audits or fails. It passes over whatever is denied, and the directories that the
 * walk leaves out. So it changes only the time.
 *
 * The scout sets out again and again, each time from where the walk is. It remembers each directory that it has found as a `Position`,
 * so that a later trip only looks at what has arrived since. When the walk reaches such a directory, it takes that position over.
 */
import { extensionOf, joinPath } from "../../common/paths";
import { compareText } from "../../common/text-order";
import type { Listed } from "../../disk/stat";
import { aheadIn, type Folder } from "../../disk/view/view";
import { FRESH_MS, type ReadAhead } from "../../disk/volume";
import type { Selection } from "./glob";

/** A script that reads only one file causes no other to be read. */
const READS_BEFORE_GUESSING = 2;
const EXTENSIONS_BEFORE_GUESSING = 3;
const LOOKS_BEFORE_GUESSING = 16;
/** If fewer files are left in the directory that the walk is in, asking for their metadata would cost more than it saves. */
const FEWEST_FILES_LEFT = 32;
const MOST_EXTENSIONS = 1000;
const NOTHING_NEW: Listed[] = [];

/** A directory that the walk is in, or will be in. */
export interface Position {
  folder: Folder;
  /** Its path as the script sees it. */
  shown: string;
  selection: Selection | undefined;
  /** What the scout has found in it. */
  findings: Findings | undefined;
}

/** A directory that the walk is in. */
export interface Progress extends Position {
  /** What the walk gives or enters here: other entries first, then directories. */
  pending: Listed[] | undefined;
  /** The index in `pending` of the next entry, and that of the first directory. */
  next: number;
  firstDirectory: number;
}

/** What the scout keeps about a directory. It holds no listing, so it is small however large the directory is. */
interface Findings {
  /** The directories that the walk has yet to enter, in order. */
  directories: (Position & { foundAt: number })[];
  /** The name of the last directory that the scout has considered, and whether that was the last of all. */
  lastName: string;
  isComplete: boolean;
  /** The first files that the script is expected to read. */
  files: string[] | undefined;
  hasAskedForStats: boolean;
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

/**
 * The scout's position for the directory that the walk is entering, if it has one that still holds. An old one is dropped with all that was
 * found in it, because another program may have replaced the directory that the scout has opened.
 */
export function takePosition({ folder, findings }: Position, name: string): Position | undefined {
  const directories = findings?.directories ?? [];
  while (directories.length > 0 && compareText(directories[0].folder.name, name) <= 0) {
    const found = directories.shift()!;
    const isSame = found.folder.name === name && found.folder.parent === folder;
    if (isSame && performance.now() - found.foundAt < FRESH_MS && folder.view.staged({ folder, name }) === undefined)
      return found;
    found.folder.disk?.close();
  }
  return undefined;
}

function isOnRoute(folder: Folder, name: string, route: Route): boolean {
  const [place, { view }] = [{ folder, name }, folder];
  return (
    !route.skipsName(name) && !folder.mountPoints?.has(name) && !view.hides(place) && view.staged(place) === undefined
  );
}

const willGive = ({ folder, selection }: Position, { name, kind }: Listed, route: Route): boolean =>
  kind === "file" && !route.skipsFile(name) && isOnRoute(folder, name, route) && selection?.matches(name) !== false;

export class Scout {
  /** By extension: whether the script read the last such file that it was given. */
  readonly #wasRead = new Map<string, boolean>();
  /** The last file that the script was given, and what `ReadAhead.used` was then. */
  #given: string | undefined;
  readonly #used = { files: 0, stats: 0 };
  #reads = 0;
  /** The script has looked up the metadata of this many files in a row. */
  #looks = 0;
  /** The last directory whose metadata was asked for while the walk was in it. Its findings may be dropped, and it is not asked for again. */
  #askedInside: Progress | undefined;
  /** How much of each the walk has passed since the scout last set out, and how much the scout may still ask for. */
  #passed = { directories: 0, files: 0 };
  #left = { directories: 0, files: 0 };

  constructor(private readonly walked: readonly Progress[]) {}

  /** The walk has listed a directory. */
  afterListing(ahead: ReadAhead, route: () => Route): void {
    const { findings, pending, firstDirectory } = this.walked.at(-1)!;
    const hasUnknownDirectories = !findings && firstDirectory < pending!.length;
    const { directories, parts } = ahead.reach;
    if (++this.#passed.directories >= directories / parts || hasUnknownDirectories) this.#setOut(ahead, route());
  }

  /** The walk is about to give a file. */
  beforeGiving(ahead: ReadAhead, name: string, route: () => Route): void {
    const [last, before, { files, stats }] = [this.#given, this.#used, ahead.used];
    const wasRead = files > before.files;
    this.#looks = stats > before.stats ? this.#looks + 1 : 0;
    [this.#given, before.files, before.stats] = [name, files, stats];
    const here = this.walked.at(-1)!;
    if (this.#lacksStats(here) && here !== this.#askedInside && here.firstDirectory - here.next >= FEWEST_FILES_LEFT)
      this.#askForStats(ahead, (this.#askedInside = here), here.pending!.slice(here.next), route());
    if (last === undefined || (!wasRead && this.#reads === 0)) return;
    if (this.#wasRead.size < MOST_EXTENSIONS) this.#wasRead.set(extensionOf(last), wasRead);
    if (wasRead && ++this.#reads === READS_BEFORE_GUESSING) this.#passed.files = Infinity;
    if (this.#expectsToRead(name) && ++this.#passed.files >= ahead.reach.files / ahead.reach.parts)
      this.#setOut(ahead, route());
  }

  /** An extension that has not come up before is expected only if the script has met several extensions, and read them all. */
  #expectsToRead(name: string): boolean {
    if (this.#reads < READS_BEFORE_GUESSING) return false;
    const wasRead = this.#wasRead;
    return (
      wasRead.get(extensionOf(name)) ??
      (wasRead.size >= EXTENSIONS_BEFORE_GUESSING && ![...wasRead.values()].includes(false))
    );
  }

  #setOut(ahead: ReadAhead, route: Route): void {
    const { directories, files } = ahead.reach;
    this.#passed = { directories: 0, files: 0 };
    this.#left = { directories, files: this.#reads < READS_BEFORE_GUESSING ? 0 : files };
    for (let depth = this.walked.length; depth > 0 && this.#left.directories > 0; depth--) {
      const progress = this.walked[depth - 1];
      const { folder, pending, next, firstDirectory } = progress;
      const here = folder.epoch === folder.view.epoch ? aheadIn(folder) : undefined;
      if (!here || !pending) continue;
      this.#askFor(here, this.#filesIn(progress, pending, next, firstDirectory, this.#left.files, route));
      this.#goThroughDirectories(progress, pending, Math.max(next, firstDirectory), depth, route);
    }
    ahead.flush();
  }

  /** Asks for the listing of a directory that the walk has not reached. If that has come, the scout goes on into it. */
  #goThrough(position: Position, depth: number, route: Route): void {
    const ahead = aheadIn(position.folder);
    const lacksFiles = this.#left.files > 0 && !position.findings?.files;
    const lacksStats = this.#lacksStats(position);
    const listed = position.findings?.isComplete && !lacksFiles && !lacksStats ? NOTHING_NEW : ahead?.peek();
    if (!ahead || !listed || !route.isForeseeable) return;
    const findings = findingsOf(position);
    if (lacksStats) this.#askForStats(ahead, position, listed, route);
    if (lacksFiles) findings.files = this.#filesIn(position, listed, 0, listed.length, ahead.reach.files, route);
    if (findings.files) this.#askFor(ahead, findings.files);
    this.#goThroughDirectories(position, listed, 0, depth, route);
  }

  #filesIn(position: Position, listed: Listed[], from: number, to: number, most: number, route: Route): string[] {
    const names: string[] = [];
    for (let at = from; at < to && names.length < most && position.folder.mount!.access !== "list"; at++)
      if (willGive(position, listed[at], route) && this.#expectsToRead(listed[at].name)) names.push(listed[at].name);
    return names;
  }

  #lacksStats({ findings }: Position): boolean {
    return this.#looks >= LOOKS_BEFORE_GUESSING && !findings?.hasAskedForStats;
  }

  #askForStats(ahead: ReadAhead, position: Position, listed: Listed[], route: Route): void {
    findingsOf(position).hasAskedForStats = true;
    const names: string[] = [];
    for (const entry of listed) if (willGive(position, entry, route)) names.push(entry.name);
    ahead.expectStats?.(names);
  }

  #askFor(ahead: ReadAhead, files: string[]): void {
    for (let at = 0; at < files.length && this.#left.files > 0; at++, this.#left.files--) ahead.expect(files[at]);
  }

  #goThroughDirectories(position: Position, listed: Listed[], from: number, depth: number, route: Route): void {
    const [findings, left] = [findingsOf(position), this.#left];
    for (let at = 0; left.directories > 0 && depth < route.maxDepth; at++) {
      if (at === findings.directories.length && !findings.isComplete)
        findDirectories(position, listed, from, at + left.directories, route);
      if (at === findings.directories.length) return;
      left.directories--;
      this.#goThrough(findings.directories[at], depth + 1, route);
    }
  }
}

const findingsOf = (position: Position): Findings =>
  (position.findings ??= {
    directories: [],
    lastName: "",
    isComplete: false,
    files: undefined,
    hasAskedForStats: false,
  });

/** Adds the next directories that the walk will enter to the findings, until those have `most`. */
function findDirectories(position: Position, listed: Listed[], from: number, most: number, route: Route): void {
  const [{ folder, selection }, findings] = [position, findingsOf(position)];
  for (let at = from; at < listed.length; at++) {
    const { name, kind } = listed[at];
    if (kind !== "dir" || compareText(name, findings.lastName) <= 0) continue;
    if (findings.directories.length === most) return;
    findings.lastName = name;
    if (!isOnRoute(folder, name, route)) continue;
    const [shown, inner] = [joinPath(position.shown, name), selection?.enter(name)];
    if ((selection && !inner) || route.skipsDirectory(position, shown)) continue;
    const found = folder.view.descend({ folder, name });
    findings.directories.push({
      folder: found,
      shown,
      selection: inner,
      findings: undefined,
      foundAt: performance.now(),
    });
  }
  findings.isComplete = true;
}
