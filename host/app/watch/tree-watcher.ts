/**
 * Reports changes under some directories, with one kernel watch for each directory and none for a file. Windows has one
 * watch for a whole tree instead: a watch holds its directory open, and nobody could then move any directory above that.
 */
import fs from "node:fs";
import { basename, dirname } from "node:path";
import { attempt } from "../../common/attempt";
import { hasCode } from "../../common/errors";
import { decodeName, encodeName } from "../../common/names";
import { IS_WINDOWS, isWine } from "../../common/platform";
import { asReal, isWithinReal, joinReal } from "../../common/real-paths";
import { systemMounts } from "../../common/system-mounts";
import { signatureOf } from "./own-changes";

const CHECK_MS = 1000;
/** The kernel's queue holds 16,384 events by default, and Node does not say when it has dropped some. */
const MOST_AT_ONCE = 16_000;

/** How long after a change its event may come. */
const LATEST_EVENT_MS = 60_000;

interface WatchedDirectory {
  readonly identity: string;
  readonly children: Set<string>;
  /** The names of the files that were in it when the watch began, or that have settled since. */
  readonly names: Set<string>;
  watcher?: fs.FSWatcher;
  /** For a directory that has no watch, and is polled: the signature of each entry. */
  entries?: Map<string, string>;
}

export interface WatchListener {
  ignores(path: string): boolean;
  changed(path: string): void;
  warn(text: string): void;
}

function entriesOf(directory: string): { path: string; isDirectory: boolean }[] {
  const entries = attempt(() => fs.readdirSync(encodeName(directory), { encoding: "buffer", withFileTypes: true }));
  return (entries ?? []).map((entry) => ({
    path: joinReal(asReal(directory), decodeName(entry.name)),
    isDirectory: entry.isDirectory(),
  }));
}

const statsOf = (path: string): fs.Stats | undefined => attempt(() => fs.lstatSync(encodeName(path)));

/** Tells one directory at this path from another, or from a disk that is mounted there. It is `""` if there is no directory. */
function identityOf(path: string): string {
  const stats = statsOf(path);
  // NTFS counts how often it has reused an inode number, and makes that part of the number.
  return stats?.isDirectory() ? `${stats.dev} ${stats.ino}${IS_WINDOWS ? "" : ` ${stats.birthtimeMs}`}` : "";
}

function changedAt(path: string): number {
  const stats = statsOf(path);
  return stats && !stats.isDirectory() ? stats.ctimeMs : 0;
}

/** Maps each line of the system's table of mounts to its mount point. */
const mountTable = (): Map<string, string> => new Map(systemMounts().map(({ line, at }) => [line, at]));

const WATCHERS = new Set<TreeWatcher>();
let timer: NodeJS.Timeout | undefined;

function timeOf(work: (watcher: TreeWatcher) => void): number {
  const started = performance.now();
  WATCHERS.forEach(work);
  return performance.now() - started;
}

/** One timer serves all watchers. It slows down as they grow in number, so that roots cost about a thousandth of the time, and polling a tenth. */
function startChecking(before: Map<string, string>, delayMs: number): void {
  timer = setTimeout(() => {
    const after = mountTable();
    const remounted = [...before, ...after]
      .filter(([line]) => !before.has(line) || !after.has(line))
      .map(([, at]) => at);
    const rootsMs = timeOf((watcher) => watcher.checkRoots(remounted));
    startChecking(
      after,
      Math.max(CHECK_MS, Math.min(1000 * rootsMs, 10 * CHECK_MS), 10 * timeOf((watcher) => watcher.poll())),
    );
  }, delayMs);
}

export class TreeWatcher {
  readonly #watched = new Map<string, WatchedDirectory>();
  readonly #roots = new Map<string, string>();
  #hasRunOut = false;
  #polls = false;
  #burst = 0;

  constructor(
    roots: readonly string[],
    private readonly listener: WatchListener,
  ) {
    for (const root of roots.toSorted()) {
      this.#roots.set(root, identityOf(root));
      this.#add([root], Infinity);
    }
    if (WATCHERS.add(this).size === 1) startChecking(mountTable(), CHECK_MS);
  }

  knew(path: string): boolean {
    return this.#namesIn(dirname(path))?.has(basename(path)) ?? false;
  }

  settled(path: string): void {
    const names = this.#namesIn(dirname(path));
    if (["", "directory"].includes(signatureOf(path))) names?.delete(basename(path));
    else names?.add(basename(path));
  }

  #namesIn = (directory: string): Set<string> | undefined => this.#watched.get(directory)?.names;

  get hasAllRoots(): boolean {
    return [...this.#roots.keys()].every(identityOf);
  }

  /**
   * Watches these directories and all beneath them, and reports the files that have changed `since` a time: with 0 every
   * entry, and with `Infinity` none. Each watch is set before its directory is listed, so nothing can come in between unseen.
   */
  #add(pending: string[], since: number): void {
    for (const directory of pending) {
      if (this.#watched.has(directory)) continue;
      const watched: WatchedDirectory = { identity: identityOf(directory), children: new Set(), names: new Set() };
      this.#watched.set(directory, watched);
      this.#watched.get(dirname(directory))?.children.add(directory);
      this.#watch(directory, watched);
      for (const { path, isDirectory } of entriesOf(directory)) {
        if (since > 0 && !isDirectory) watched.names.add(basename(path));
        if (!(isDirectory || since < Infinity || watched.entries) || this.listener.ignores(path)) continue;
        watched.entries?.set(path, signatureOf(path));
        if (since === 0 || (since < Infinity && changedAt(path) >= since)) this.listener.changed(path);
        if (isDirectory) pending.push(path);
      }
    }
  }

  #watch(directory: string, watched: WatchedDirectory): void {
    // Wine reports nothing from further down in a tree.
    if (isWine()) return this.#startPolling(watched);
    if (IS_WINDOWS && !this.#roots.has(directory)) {
      if (this.#watched.get(dirname(directory))?.entries) this.#startPolling(watched);
      return;
    }
    try {
      watched.watcher = fs
        .watch(encodeName(directory), { encoding: "buffer", recursive: IS_WINDOWS }, (type, name) =>
          this.#hear(directory, type, name),
        )
        .on("error", () => this.#renew(directory, true));
    } catch (error) {
      // A directory that cannot be read is polled too, in case it can be read later.
      this.#startPolling(watched);
      if (this.#hasRunOut || !hasCode(error, "ENOSPC", "EMFILE", "ENFILE", "ENOMEM")) return;
      this.#hasRunOut = true;
      this.listener.warn(
        "The system has run out of watches, so some folders are polled, which is slower. Raise fs.inotify.max_user_watches, or leave folders out with a deny rule.",
      );
    }
  }

  #startPolling(watched: WatchedDirectory): void {
    watched.entries = new Map();
    this.#polls = true;
  }

  #drop(top: string): void {
    this.#watched.get(dirname(top))?.children.delete(top);
    const pending = [top];
    for (const directory of pending) {
      const watched = this.#watched.get(directory);
      this.#watched.delete(directory);
      watched?.watcher?.close();
      for (const child of watched?.children ?? []) if (child !== directory) pending.push(child);
    }
  }

  /** A watch follows its directory when that is moved, and dies with it. So whatever has this path now is watched anew. */
  #renew(path: string, mustRenew = false): void {
    const [was, now] = [this.#watched.get(path)?.identity, identityOf(path)];
    // A change of a directory's own times or mode comes as a rename too, and needs no new watch. But without a birth time,
    // a new directory that has reused the inode looks the same.
    if (was === now && !mustRenew && !now.endsWith(" 0")) return;
    if (was !== now) this.listener.changed(path);
    const since = was === now ? Date.now() - 2 * CHECK_MS : 0;
    this.#drop(path);
    if (now) this.#add([path], since);
  }

  #hear(directory: string, type: string, name: Buffer | null): void {
    if (IS_WINDOWS) return this.#hearOnWindows(directory, type, name);
    if (this.#burst++ === 0) setImmediate(() => this.#endBurst());
    const path = name ? joinReal(asReal(directory), decodeName(name)) : directory;
    // An event of the directory itself comes under its own name.
    const mayBeOwn = type === "rename" && basename(path) === basename(directory);
    // When its disk is unmounted a watch dies, though the same directory may be back at once.
    if (mayBeOwn && this.#watched.has(directory))
      this.#renew(directory, this.#roots.has(directory) && signatureOf(path) === "");
    if (mayBeOwn && signatureOf(path) === "" && !this.#watched.has(path)) return;
    if (this.listener.ignores(path)) return;
    if (type === "rename") this.#renew(path);
    else this.listener.changed(path);
  }

  /** `name` is a path within the root. There is none if Windows has dropped events. */
  #hearOnWindows(root: string, type: string, name: Buffer | null): void {
    if (!name) return this.#renew(root, true);
    const path = joinReal(asReal(root), decodeName(name));
    // If the parent is not watched, it is ignored, or it has just come or gone and has an event of its own.
    if (!this.#watched.has(dirname(path)) || this.listener.ignores(path)) return;
    if (type === "rename") this.#renew(path);
    // Windows also reports a change of a directory whose entries have changed, and of a file that has only been read.
    else if (changedAt(path) >= Date.now() - LATEST_EVENT_MS) this.listener.changed(path);
  }

  #endBurst(): void {
    if (this.#burst >= MOST_AT_ONCE) for (const root of this.#roots.keys()) this.#renew(root, true);
    this.#burst = 0;
  }

  #poll(directory: string, known: Map<string, string>): void {
    const found = entriesOf(directory).map(({ path }) => path);
    for (const path of new Set([...known.keys(), ...found.filter((it) => !this.listener.ignores(it))])) {
      const signature = signatureOf(path);
      if (signature !== known.get(path)) this.#renew(path);
      if (signature) known.set(path, signature);
      else known.delete(path);
    }
  }

  /**
   * A root's parent is not watched, so this looks whether the root has gone or come back. `remounted` has the places
   * where disks have.
   */
  checkRoots(remounted: string[]): void {
    for (const at of remounted) {
      for (const path of [at, ...this.#roots.keys()])
        if (this.#watched.has(path) && isWithinReal(asReal(path), asReal(at))) this.#renew(path, true);
    }
    for (const [root, was] of this.#roots) {
      const now = identityOf(root);
      this.#roots.set(root, now);
      if (was && !now) this.listener.warn(`${root} has gone. Waiting for it to come back.`);
      if (now !== (this.#watched.get(root)?.identity ?? "")) this.#renew(root);
    }
  }

  poll(): void {
    if (!this.#polls) return;
    for (const [directory, { entries }] of [...this.#watched])
      if (entries && this.#watched.has(directory)) this.#poll(directory, entries);
  }

  close(): void {
    if (WATCHERS.delete(this) && WATCHERS.size === 0) clearTimeout(timer);
    for (const { watcher } of this.#watched.values()) watcher?.close();
  }
}
