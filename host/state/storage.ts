/** The storage of a plugin or a script, and what is committed with it. */
import { basename, dirname } from "node:path";
import { quote } from "../common/api/errors";
import { limitError } from "../common/api/limits";
import { parseTagged, stringifyTagged } from "../common/data/tagged-json";
import { attempt } from "../common/system/attempt";
import { heap } from "../meters/heap";
import { meter } from "../meters/meter";
import type { State } from "./state";
import {
  FORMAT_VERSION,
  makePrivateDirectory,
  moveDurably,
  namesIn,
  parseStored,
  readIfPresent,
  syncPath,
  writeAllDurably,
} from "./files";
import { Lock } from "./lock";
import { hasSeenLog, NOTHING_SEEN, readSeen, writeSeen, type SeenMark } from "./seen-files";
import { Table, type HeldTable } from "./table";
import { findCalls } from "./calls";
import { digest } from "../common/state/digest";

interface Stored {
  formatVersion: number;
  plugin: string;
  tenant: string;
  /** The ids of its latest commits that had no files, newest first. */
  commits?: string[];
  seen?: SeenMark;
  /** The name of the receipt that commits it, if it has no files and its run has an idempotency key. */
  receipt?: string;
  /** The key of the record of calls that commits it, if it has neither files nor a receipt. */
  calls?: string;
  /** The change that was committed together with it, if one was. */
  changeId?: string;
  /** Each key with its value as tagged JSON. */
  entries: [string, string][];
}

/** What a run did with its storage, for a plan. */
export type HeldStorage = { plugin: string } & (
  | { values: HeldTable; seen?: HeldTable; mostBytes: number | null }
  /** Format 1: the digest of all that it found there, and all that it left, if it changed anything. */
  | { found: string; entries?: [string, string][] }
);

const LONGEST_LEASE_MS = 86_400_000;
/** Other hosts may commit between a runner's death and the inquiry into it. */
const REMEMBERED_COMMITS = 32;

const sizeOf = (key: string, text: string | undefined): number =>
  text === undefined ? 0 : Buffer.byteLength(key) + Buffer.byteLength(text);

const sizeOfAll = (entries: [string, string][]): number =>
  entries.reduce((total, [key, text]) => total + sizeOf(key, text), 0);

/** One storage of one tenant, during one run. It is locked from its first use until the run ends. */
export class Storage {
  readonly #path: string;
  #lock: Lock | undefined;
  #loaded: Table | undefined;
  #seen: Table | undefined;
  #seenMark = NOTHING_SEEN;
  #commits: string[] = [];

  constructor(
    private readonly state: State,
    /** The app's name for a plugin's storage, or `script:` and the name that a run was given. */
    readonly plugin: string,
    readonly tenant: string,
    /** How long other machines wait for it if its process dies, unless the run's deadline is sooner. */
    private readonly leaseMs = LONGEST_LEASE_MS,
  ) {
    this.#path = state.pathOf("storage", `${digest(plugin, tenant)}.json`);
  }

  get isLocked(): boolean {
    return this.#lock !== undefined;
  }

  get isChanged(): boolean {
    return Boolean(this.#loaded?.isChanged || this.#seen?.isChanged);
  }

  get #values(): Table {
    if (this.#loaded) return this.#loaded;
    const leaseMs = Math.min(meter.limits.timeoutMs, this.leaseMs);
    this.#lock ??= Lock.onRecord(this.state, `storage:${digest(this.plugin, this.tenant)}`, leaseMs);
    this.#lock.acquire(() => !meter.shouldStop());
    meter.poll();
    this.#finishPublishing();
    const text = readIfPresent(this.#path);
    heap.reserve(2 * (text?.length ?? 0));
    const {
      entries = [],
      commits = [],
      seen = NOTHING_SEEN,
    }: Partial<Stored> = text === undefined ? {} : parseStored<Stored>(text, `The storage ${quote(this.plugin)}`);
    this.#commits = commits;
    this.#seenMark = seen;
    meter.usage.storageBytes = sizeOfAll(entries);
    this.#loaded = new Table(new Map(entries));
    return this.#loaded;
  }

  /** The state of each file that `unseen()` has given, by its real path. */
  get seen(): Table {
    void this.#values;
    this.#seen ??= readSeen(this.#path, this.#seenMark);
    return this.#seen;
  }

  /** False if `unseen()` has certainly never been used with this storage. Asking takes no lock. */
  get mayHaveSeen(): boolean {
    return this.#seen !== undefined || hasSeenLog(this.#path);
  }

  /** Publishes contents that were prepared for a commit which succeeded, if a crash came before they were published. */
  #finishPublishing(): void {
    const text = readIfPresent(`${this.#path}.new`);
    const { changeId, receipt, calls, commits }: Partial<Stored> = attempt(() => JSON.parse(text!)) ?? {};
    const isCommitted = changeId
      ? namesIn(this.state.pathOf("history", changeId)).length > 0
      : receipt && readIfPresent(this.state.pathOf("receipts", receipt))?.includes(commits![0]);
    if (isCommitted || (calls && findCalls(this.state, this.tenant, calls))) this.publish();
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

  /** Writes the new contents beside the old. `publish` then cannot fail for want of space. */
  prepare({
    changeId,
    commitId,
    receipt,
    calls,
  }: Pick<Stored, "changeId" | "receipt" | "calls"> & { commitId?: string }): void {
    const entries = [...this.#values.entries];
    const directory = dirname(this.#path);
    makePrivateDirectory(directory);
    if (this.#seen?.isChanged) {
      this.#seenMark = writeSeen(this.#path, this.#seenMark, this.#seen, directory);
      this.#seen = new Table(this.#seen.entries);
    }
    const stored: Stored = {
      formatVersion: FORMAT_VERSION,
      plugin: this.plugin,
      tenant: this.tenant,
      commits: commitId ? [commitId, ...this.#commits].slice(0, REMEMBERED_COMMITS) : this.#commits,
      seen: this.#seenMark.bytes > 0 ? this.#seenMark : undefined,
      receipt,
      calls,
      changeId,
      entries,
    };
    writeAllDurably(directory, { [`${basename(this.#path)}.new`]: JSON.stringify(stored) });
    if (changeId || receipt || calls) syncPath(directory);
  }

  /** Whether one of the latest commits had this id. Asking takes the lock. */
  hasCommitted(commitId: string): boolean {
    void this.#values;
    return this.#commits.includes(commitId);
  }

  publish(): void {
    moveDurably(`${this.#path}.new`, this.#path);
  }

  close(): void {
    this.#lock?.release();
  }
}
