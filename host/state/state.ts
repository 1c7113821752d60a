/**
 * All that outlives a run, as a runner sees it: journals, plans, receipts, storage, seen files and calls that wait. They are records,
 * and everything above this reaches them through `get`, `list`, `commit` and `lease`. `DirectoryState` keeps them in the state
 * directory, and `RemoteState` asks the app for them. With either, the state directory also has the files that runs are writing.
 */
import fs from "node:fs";
import { join } from "node:path";
import { FluentboxError, hasCode } from "../common/api/errors";
import { asReal, type RealPath } from "../common/paths/real-paths";
import type { StateLocation } from "../common/state/location";
import type { Key, Kind, Query, TenantId } from "../common/state/records";
import type { Directory, VolumeChange, Volumes } from "../disk/volume";
import { makePrivateDirectory, moveDurably, removeTree } from "./files";
import type { Lease, LockSite } from "./lock";
import { ownerName } from "./owner";
import { attempt } from "../common/system/attempt";
import { exists } from "./files";

/** A record that was there when it was found. */
export interface Stored extends Key {
  /** How long ago it was written or moved. */
  readonly ageMs: number;
  readonly bytes: number;
  /** The trees that a journal changes, where they are known without reading it. */
  readonly trees?: readonly string[];
  /** Its folder, if that lasts on this machine. */
  readonly localFolder: RealPath | undefined;
  /** Its text, or one of the texts in its folder. `undefined` if there is no such text, or the record has gone. */
  read(name?: string): string | undefined;
  /** Its folder, which is fetched if need be. `undefined` if that is on another machine. */
  folder(): RealPath | undefined;
}

export type Texts = Record<string, string>;

export type Write =
  | { op: "put"; key: Key; text: string }
  /** The record takes the folder over, and the texts become files of it. `trees` are those that its slots are for. */
  | { op: "shelve"; key: Key; folder: RealPath; texts: Texts; trees: readonly RealPath[] }
  /** `texts` are written over those of the same names, and must be as long. */
  | { op: "move"; key: Key; to: Key; texts?: Texts }
  | { op: "delete"; key: Key };

/** The changes of a store that `joins` the state. Their contents are slots of the journal that the same commit writes or moves. */
export interface JoinedCommit {
  store: string;
  changes: VolumeChange[];
}

/** Writes that are all for one tenant. */
export interface Commit {
  writes: Write[];
  /** It is refused if the tenant has been forgotten since this time, in milliseconds since 1970. */
  since?: number;
  stores?: JoinedCommit[];
  /** Says that the latest lease is not needed once this has been committed. It must still be released. */
  endsLease?: boolean;
}

/** A commit may or may not have been made. */
export class Undecided extends FluentboxError {}

/** The state could not be reached. That says nothing about the record that was asked for. */
export class StateFailure extends FluentboxError {}

/** Another host has taken this one for dead. */
export class Lapsed extends FluentboxError {
  constructor() {
    super("CONFLICT", "This host was silent for so long that another has taken its place. Try again.");
  }
}

export class Forgotten extends FluentboxError {
  constructor() {
    super("ABORTED", "The tenant has been forgotten since this began.");
  }
}

export abstract class State implements LockSite {
  readonly directory: RealPath;
  readonly sharedLocks: RealPath;
  /** Whether the records are the app's to give, and are not in the state directory. */
  abstract readonly isRemote: boolean;
  hasStuckLock = false;
  #stagings = 0;

  constructor(
    location: StateLocation,
    readonly volumes: Volumes,
    readonly onLockWait: (isWaiting: boolean) => void,
  ) {
    ({ directory: this.directory, sharedLocks: this.sharedLocks } = location);
  }

  abstract get(key: Key): Stored | undefined;

  /** The records of one kind come in falling order of id. */
  abstract list(query: Query): Iterable<Stored>;

  /** Gives, a few at a time and in any order, every record of a kind that is older than `ageMs`. It may give younger ones too. */
  abstract scan(kind: Kind, ageMs: number, tenantId?: TenantId): Iterable<Stored[]>;

  /**
   * Makes all the writes, durably, or none. It gives false if a record that was to be moved is not there, or a store has found a version
   * stale. It is made only while this process still has every lease that it has taken. Any error but `Undecided` has changed nothing.
   */
  abstract commit(commit: Commit): boolean;

  /** Removes records one by one, and gives those that were there. It needs no room. */
  abstract remove<Each extends Key>(keys: Each[]): Each[];

  /** A lease on some trees and on one record. It keeps out other leases, and no read. `extraMs` is how much longer than usual its holder may be silent. */
  abstract lease(trees: readonly string[], record?: Key, extraMs?: number): Lease;

  /** Erases all of a tenant's records but its pending journals, and refuses the commits that began before now. */
  abstract forget(tenantId: TenantId): void;

  /** Whether a journal or a plan for these trees keeps its folder on this machine. Otherwise the folder here is only a copy. */
  abstract keepsHere(trees: readonly string[]): boolean;

  /** Where such a folder is. */
  abstract folderFor(key: Key): RealPath;

  /** Where an operator finds a record's files, as part of a sentence. */
  abstract describe(key: Key, trees: readonly string[]): string;

  /** Whether a commit can change all these trees by itself, so that a crash leaves nothing to recover. */
  joins(_trees: readonly string[]): boolean {
    return false;
  }

  /** Gets a record that a process may have died in writing, once it is certain to last. */
  confirm(key: Key): Stored | undefined {
    return this.get(key);
  }

  /** Clears out what crashes and other machines have left. */
  tidy(_tenantId?: TenantId): void {}

  /** A run or a task has ended. */
  rest(): void {}

  /** The record with this id, of one tenant or of any. */
  find(kind: Kind, id: string, tenantId: TenantId | undefined): Stored | undefined {
    if (tenantId !== undefined) return this.get({ tenantId, kind, id });
    const [found] = this.list({ kind, ids: [id], withTexts: true });
    return found;
  }

  pathOf(...names: string[]): RealPath {
    return asReal(join(this.directory, ...names));
  }

  /** Opens a folder of slots as a volume, so that files can be moved between it and a mount. */
  open(path: RealPath): Directory {
    return this.volumes.open(path).root;
  }

  /** A path for something temporary. It is named after this process, so that it is swept away if the process dies. */
  stagingPath(prefix = ""): RealPath {
    makePrivateDirectory(this.pathOf("staging"));
    return this.pathOf("staging", `${prefix}${Date.now()}-${++this.#stagings}.${ownerName()}`);
  }

  /** A new folder for one run's slots. */
  makeStaging(): Directory {
    const path = this.stagingPath();
    fs.mkdirSync(path, 0o700);
    return this.open(path);
  }

  /** Removes a folder. It leaves its place in one rename, so no one ever finds half of it. Gives false if it had gone already. */
  discardFolder(path: string): boolean {
    if (!exists(path)) return false;
    const trash = this.stagingPath("trash-");
    try {
      moveDurably(path, trash);
    } catch (error) {
      if (hasCode(error, "ENOENT")) return false;
      throw error;
    }
    // If this fails, it is swept away once this process has ended.
    attempt(() => removeTree(trash));
    return true;
  }
}
