import { createHash } from "node:crypto";
import { basename, dirname } from "node:path";
import { limitError } from "../common/limits";
import { parseTagged, stringifyTagged } from "../common/tagged-json";
import { heap } from "../meters/heap";
import { meter } from "../meters/meter";
import type { StateDirectory } from "./directory";
import { FORMAT_VERSION, moveDurably, namesIn, parseStored, readIfPresent, syncPath, writeAllDurably } from "./files";
import { Lock } from "./lock";

interface Stored {
  formatVersion: number;
  plugin: string;
  tenant: string;
  /** The ids of its latest commits that had no files, newest first. */
  commits?: string[];
  /** The change that was committed together with it, if one was. */
  changeId?: string;
  /** Each key with its value as tagged JSON. */
  entries: [string, string][];
}

/** What a call did with its storage, for a plan. */
export interface HeldStorage {
  plugin: string;
  /** The digest of what it found there. */
  found: string;
  /** What it left, if it changed anything. */
  entries?: [string, string][];
}

const LONGEST_LEASE_MS = 86_400_000;
/** Other hosts may commit between a runner's death and the inquiry into it. */
const REMEMBERED_COMMITS = 32;

const sizeOf = (key: string, text: string | undefined): number =>
  text === undefined ? 0 : Buffer.byteLength(key) + Buffer.byteLength(text);

/** A file name for any names at all. */
export const digest = (...names: string[]): string => createHash("sha256").update(JSON.stringify(names)).digest("hex");

/** One plugin's storage for one tenant, during one call. It is locked from its first use until the call ends. */
export class Storage {
  isChanged = false;
  readonly #path: string;
  #lock: Lock | undefined;
  #loaded: Map<string, string> | undefined;
  #found: [string, string][] = [];
  #commits: string[] = [];

  constructor(
    private readonly state: StateDirectory,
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

  get #entries(): Map<string, string> {
    if (this.#loaded) return this.#loaded;
    // Not a path in any tree, so that it never waits for a commit.
    this.#lock ??= new Lock(this.state, [`storage:${this.#path}`], Math.min(meter.limits.timeoutMs, this.leaseMs));
    this.#lock.acquire(() => !meter.shouldStop());
    meter.poll();
    this.#finishPublishing();
    const text = readIfPresent(this.#path);
    heap.reserve(2 * (text?.length ?? 0));
    const { entries = [], commits = [] }: Partial<Stored> =
      text === undefined ? {} : parseStored<Stored>(text, "This plugin's storage");
    this.#commits = commits;
    meter.usage.storageBytes = entries.reduce((total, [key, value]) => total + sizeOf(key, value), 0);
    this.#found = entries;
    return (this.#loaded = new Map(entries));
  }

  /** A crash can come between a commit and the publishing of the storage that belongs with it. */
  #finishPublishing(): void {
    const [, changeId] = /"changeId":"([\w-]+)","entries"/.exec(readIfPresent(`${this.#path}.new`) ?? "") ?? [];
    if (changeId && namesIn(this.state.pathOf("history", changeId)).length > 0) this.publish();
  }

  get(key: string): unknown {
    const text = this.#entries.get(key);
    return text === undefined ? undefined : parseTagged(text);
  }

  keys(): string[] {
    return [...this.#entries.keys()];
  }

  set(key: string, value: unknown): void {
    const text = stringifyTagged(value);
    const growth = sizeOf(key, text) - sizeOf(key, this.#entries.get(key));
    if (growth > 0 && meter.usage.storageBytes + growth > meter.limits.storageBytes) {
      meter.stop(limitError("storageBytes", meter.limits));
    }
    this.#entries.set(heap.keep(key), heap.keep(text));
    meter.usage.storageBytes += growth;
    this.isChanged = true;
  }

  delete(key: string): boolean {
    const size = sizeOf(key, this.#entries.get(key));
    meter.usage.storageBytes -= size;
    this.isChanged ||= size > 0;
    return this.#entries.delete(key);
  }

  /** `undefined` if the call has not used it. */
  toHeld(): HeldStorage | undefined {
    return (
      this.#loaded && {
        plugin: this.plugin,
        found: digest(JSON.stringify(this.#found)),
        entries: this.isChanged ? [...this.#loaded] : undefined,
      }
    );
  }

  /** Locks it, and takes up a plan's changes if it is still as that found it. */
  resume({ found, entries }: HeldStorage): boolean {
    if (digest(JSON.stringify([...this.#entries])) !== found) return false;
    if (entries) [this.#loaded, this.isChanged] = [new Map(entries), true];
    return true;
  }

  /** Writes the new contents beside the old. `publish` then cannot fail for want of space. */
  prepare({ changeId, commitId }: { changeId?: string; commitId?: string }): void {
    const entries = [...this.#entries];
    const stored: Stored = {
      formatVersion: FORMAT_VERSION,
      plugin: this.plugin,
      tenant: this.tenant,
      commits: commitId ? [commitId, ...this.#commits].slice(0, REMEMBERED_COMMITS) : this.#commits,
      changeId,
      entries,
    };
    writeAllDurably(dirname(this.#path), { [`${basename(this.#path)}.new`]: JSON.stringify(stored) });
    if (changeId) syncPath(dirname(this.#path));
  }

  /** It takes the lock. */
  hasCommitted(commitId: string): boolean {
    void this.#entries;
    return this.#commits.includes(commitId);
  }

  publish(): void {
    moveDurably(`${this.#path}.new`, this.#path);
  }

  close(): void {
    this.#lock?.release();
  }
}
