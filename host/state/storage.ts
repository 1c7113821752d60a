/** The storage of a plugin or a script, and what is committed with it. */
import { quote } from "../common/api/errors";
import { limitError } from "../common/api/limits";
import { parseTagged, stringifyTagged } from "../common/data/tagged-json";
import { heap } from "../meters/heap";
import { meter } from "../meters/meter";
import type { State, Write } from "./state";
import { FORMAT_VERSION, parseStored, unlessUnreadable } from "./files";
import { foldedText, isCheckDue, NOTHING_SEEN, readSeen, withRecent, type SeenMark } from "./seen-files";
import { Table, type HeldTable } from "./table";
import { digest } from "../common/state/digest";
import { type Key, keyOf, keyBeside } from "../common/state/records";
import { DAY_MS } from "../common/system/clock";
import type { Lease } from "./lock";
import { refuseIfLeftBehind } from "./left-behind";

/** Version 1.1 has its seen files in another form. */
export const STORAGE_VERSION = 1.1;

export interface StoredStorage {
  formatVersion: number;
  plugin: string;
  tenant: string;
  /** The ids of its latest commits, newest first. */
  commits?: string[];
  seen?: SeenMark;
  /** Each key with its value as tagged JSON. */
  entries: [string, string][];
}

/** What a run did with its storage, for a plan. */
export type HeldStorage = { plugin: string } & (
  | { values: HeldTable; seen?: HeldTable; mostBytes: number | null }
  /** Format 1: the digest of all that it found there, and all that it left, if it changed anything. */
  | { found: string; entries?: [string, string][] }
);

/** Other hosts may commit between a runner's death and the inquiry into it. */
const REMEMBERED_COMMITS = 32;

const sizeOf = (key: string, text: string | undefined): number =>
  text === undefined ? 0 : Buffer.byteLength(key) + Buffer.byteLength(text);

const sizeOfAll = (entries: [string, string][]): number =>
  entries.reduce((total, [key, text]) => total + sizeOf(key, text), 0);

/** Whose storage it is, and on what terms. */
export interface StorageUse {
  /** The app's name for a plugin's storage, or `script:` and the name that a run was given. */
  name: string;
  tenant: string;
  /** When the work began. Nothing is written if the tenant has been forgotten since. */
  since: number;
  /** How long other machines wait for it if its process dies, unless the run's deadline is sooner. */
  leaseMs?: number;
  /** Gives a test for real paths, which fails only for a file that is known to be gone. Without it, no seen file is forgotten. */
  existence?(): (path: string) => boolean;
}

export const storageKey = (name: string, tenant: string): Key => keyOf(tenant, "storage", digest(name, tenant));

/** One storage of one tenant, during one run. It is locked from its first use until the run ends. */
export class Storage {
  readonly plugin: string;
  readonly key: Key;
  #lease: Lease | undefined;
  /** The record as it was last read or written. */
  #stored: StoredStorage;
  #loaded: Table | undefined;
  #seen: Table | undefined;

  constructor(
    private readonly state: State,
    private readonly use: StorageUse,
  ) {
    const { name, tenant } = use;
    this.plugin = name;
    this.key = storageKey(name, tenant);
    this.#stored = { formatVersion: STORAGE_VERSION, plugin: name, tenant, entries: [] };
  }

  get isLocked(): boolean {
    return this.#lease !== undefined;
  }

  get isChanged(): boolean {
    return Boolean(this.#loaded?.isChanged || this.#seen?.isChanged);
  }

  #read(): StoredStorage | undefined {
    const text = this.state.get(this.key)?.read();
    const what = `The storage ${quote(this.plugin)}`;
    refuseIfLeftBehind(this.state, `storage/${this.key.id}.json`, what, FORMAT_VERSION);
    if (text === undefined) return undefined;
    heap.reserve(2 * text.length);
    return parseStored<StoredStorage>(text, what, STORAGE_VERSION);
  }

  #load(): Table {
    const leaseMs = Math.min(meter.limits.timeoutMs, this.use.leaseMs ?? DAY_MS);
    this.#lease ??= this.state.lease([], this.key, leaseMs);
    this.#lease.acquire(() => !meter.shouldStop());
    meter.poll();
    this.#stored = this.#read() ?? this.#stored;
    meter.usage.storageBytes = sizeOfAll(this.#stored.entries);
    return new Table(new Map(this.#stored.entries));
  }

  get #values(): Table {
    this.#loaded ??= this.#load();
    return this.#loaded;
  }

  get #seenKey(): Key {
    return keyBeside(this.key, "seen", this.key.id);
  }

  /** The state of each file that `unseen()` has given, by its real path. */
  get seen(): Table {
    this.#loaded ??= this.#load();
    this.#seen ??= new Table(this.#loadSeen());
    return this.#seen;
  }

  /** Now and then this drops the files that no longer exist. That is committed at once, whatever becomes of the run. */
  #loadSeen(): Map<string, string> {
    const mark = this.#stored.seen ?? NOTHING_SEEN;
    const mayExist = isCheckDue(mark) ? this.use.existence?.() : undefined;
    const entries = readSeen(mark.folded > 0 ? this.state.get(this.#seenKey) : undefined, mark, mayExist);
    if (!mayExist) return entries;
    const stored = { ...this.#stored, seen: { recent: [], folded: entries.size, checked: entries.size } };
    this.state.commit({ writes: this.#writesOf(stored, entries), since: this.use.since });
    this.#stored = stored;
    return entries;
  }

  /** False if `unseen()` has certainly never been used with this storage. Asking takes no lock. */
  get mayHaveSeen(): boolean {
    if (this.#seen) return true;
    return (this.#loaded ? this.#stored : unlessUnreadable(() => this.#read()))?.seen !== undefined;
  }

  get(key: string): unknown {
    const text = this.#values.get(heap.keep(key));
    return text === undefined ? undefined : parseTagged(text);
  }

  keys(): string[] {
    return this.#values.keys();
  }

  set(key: string, value: unknown): void {
    const text = stringifyTagged(value);
    const growth = sizeOf(key, text) - sizeOf(key, this.#values.entries.get(key));
    if (growth > 0 && meter.usage.storageBytes + growth > meter.limits.storageBytes) {
      meter.stop(limitError("storageBytes", meter.limits));
    }
    this.#values.set(heap.keep(key), heap.keep(text));
    meter.usage.storageBytes += growth;
  }

  delete(key: string): boolean {
    const size = sizeOf(key, this.#values.get(heap.keep(key)));
    meter.usage.storageBytes -= size;
    if (size > 0) this.#values.set(key, null);
    return size > 0;
  }

  /** What a plan keeps of the storage, or `undefined` if the run has not used it. */
  toHeld(mostBytes: number): HeldStorage | undefined {
    return (
      this.#loaded && { plugin: this.plugin, values: this.#loaded.toHeld(), seen: this.#seen?.toHeld(), mostBytes }
    );
  }

  /**
   * Locks the storage and takes up a plan's changes. Gives false if what the plan relied on has changed, or if its
   * changes no longer fit; the storage may then hold some of them, and must not be committed.
   */
  resume(held: HeldStorage): boolean {
    const values = this.#values;
    const before = [...values.entries];
    if ("values" in held) {
      if (!values.resume(held.values) || (held.seen && !this.seen.resume(held.seen))) return false;
      return sizeOfAll([...values.entries]) <= Math.max(held.mostBytes ?? Infinity, sizeOfAll(before));
    }
    if (digest(JSON.stringify(before)) !== held.found) return false;
    for (const [key] of held.entries ? before : []) values.set(key, null);
    for (const [key, text] of held.entries ?? []) values.set(key, text);
    return true;
  }

  #writesOf(stored: StoredStorage, folded: Map<string, string> | undefined): Write[] {
    const own: Write = { op: "put", key: this.key, text: JSON.stringify(stored) };
    return folded ? [own, { op: "put", key: this.#seenKey, text: foldedText(folded) }] : [own];
  }

  /** The writes that commit it. If they are not committed, it must not be used again. */
  writes(commitId?: string): Write[] {
    const entries = [...this.#values.entries];
    const { commits = [], seen: mark = NOTHING_SEEN } = this.#stored;
    const stored = { ...this.#stored, formatVersion: STORAGE_VERSION, entries };
    if (commitId) stored.commits = [commitId, ...commits].slice(0, REMEMBERED_COMMITS);
    let folded: Map<string, string> | undefined;
    if (this.#seen?.isChanged) {
      const longer = withRecent(mark, this.#seen);
      folded = longer ? undefined : this.#seen.entries;
      stored.seen = longer ?? { recent: [], folded: this.#seen.entries.size, checked: mark.checked };
      this.#seen = new Table(this.#seen.entries);
    }
    this.#stored = stored;
    return this.#writesOf(stored, folded);
  }

  /** Commits it with nothing else. */
  save(): void {
    this.state.commit({ writes: this.writes(), since: this.use.since });
  }

  /** Whether one of the latest commits had this id. Asking takes the lock. */
  hasCommitted(commitId: string): boolean {
    this.#loaded ??= this.#load();
    return this.#stored.commits?.includes(commitId) ?? false;
  }

  close(): void {
    this.#lease?.release();
  }
}
