/**
 * Locks on trees, between processes and machines. Each contender writes a claim under a name of its own, and holds the
 * lock once it sees no other live claim that overlaps. Nobody takes over another's file, so a dead holder needs no
 * race to replace it.
 */
import fs from "node:fs";
import { constants } from "node:os";
import { join } from "node:path";
import { FluentboxError, hasCode } from "../common/api/errors";
import { attempt } from "../common/system/attempt";
import { IS_WINDOWS } from "../common/system/platform";
import type { StateLocation } from "../common/state/location";
import { pause } from "../common/system/threads";
import { systemError } from "../disk/os-errors";
import { meter } from "../meters/meter";
import { makePrivateDirectory, namesIn, onceFree, readIfPresent } from "./files";
import { isOwnerOfFileAlive, ownerName } from "./owner";
import { anyOverlap, extentsOf } from "./trees";

/** Where locks are kept, and who hears of them. */
export interface LockSite extends Pick<StateLocation, "directory" | "sharedLocks"> {
  /** Called when this process begins to wait for a lock, and when it ceases to. */
  onLockWait(isWaiting: boolean): void;
  /** Set if a claim could not be removed. The runner then retires, which makes the claim a dead one. */
  hasStuckLock: boolean;
}

export interface Lease {
  /** Set if it is known that no journal was pending when the lease was taken. */
  readonly isClear?: boolean;
  /** Waits for as long as `keepWaiting` says, and tells whether the lease is now held. */
  acquire(keepWaiting: () => boolean): boolean;
  release(): void;
}

/** Leases that are taken in this order, and held or given up together. */
export function allOf(leases: Lease[]): Lease {
  const release = (): void => leases.toReversed().forEach((lease) => lease.release());
  function acquire(keepWaiting: () => boolean): boolean {
    let isHeld = false;
    try {
      isHeld = leases.every((lease) => lease.acquire(keepWaiting));
      return isHeld;
    } finally {
      if (!isHeld) release();
    }
  }
  return {
    acquire,
    release,
    get isClear() {
      return leases.at(-1)?.isClear;
    },
  };
}

interface Claim {
  roots: readonly string[];
  /** The state directory as the holder names it, for a lock on one of its records. */
  state?: string;
  /** How long a holder on another machine may be silent. */
  leaseMs: number;
}

const LEASE_MS = 20_000;
const LONGEST_WAIT_MS = 600_000;
const LONGEST_PAUSE_MS = 200;
let serial = 0;
/** The names of this process's claims that could not be removed. They hold nothing any more. */
const stuck = new Set<string>();
/** This process's claims, by their names. On a full disk their files are empty, and must not keep it from a second lock. */
const ownClaims = new Map<string, Claim>();

/** Calls `take` until it succeeds, for as long as `keepWaiting` says. */
export function keepTrying(site: LockSite, take: () => boolean, keepWaiting: () => boolean): boolean {
  let hasWaited = false;
  try {
    for (const giveUpAt = Date.now() + LONGEST_WAIT_MS; Date.now() < giveUpAt;) {
      const triedAt = performance.now();
      if (take()) return true;
      if (!keepWaiting()) return false;
      if (!hasWaited) site.onLockWait(true);
      hasWaited = true;
      for (const lease of meter.leases) lease.renew();
      // Where a try is slow, those who wait must leave the holder most of the time.
      const pauseMs = Math.min(LONGEST_PAUSE_MS, 2 + 4 * (performance.now() - triedAt));
      pause(pauseMs + 6 * Math.random());
    }
    throw new FluentboxError(
      "BUSY",
      "Another process has been committing to these files for ten minutes. Try again when it has ended.",
    );
  } finally {
    if (hasWaited) site.onLockWait(false);
  }
}

function readClaim(path: string): Claim | undefined {
  const text = readIfPresent(path);
  try {
    return text === undefined ? undefined : (JSON.parse(text) as Claim);
  } catch {
    // The claim is still being written, or there was no room for it, so it could be for any tree.
    return { roots: ["/"], leaseMs: LEASE_MS };
  }
}

/** `/tmp` is everyone's, so the shared directory is used only if it is this user's own, and can be written to. */
function directoriesOf({ directory, sharedLocks }: LockSite): string[] {
  const own = join(directory, "locks");
  makePrivateDirectory(own);
  const canShare = attempt(() => {
    makePrivateDirectory(sharedLocks);
    fs.accessSync(sharedLocks, fs.constants.R_OK | fs.constants.W_OK | fs.constants.X_OK);
    // `access` knows nothing of Landlock.
    fs.opendirSync(sharedLocks).closeSync();
    const stats = fs.lstatSync(sharedLocks);
    return stats.isDirectory() && (IS_WINDOWS || stats.uid === process.geteuid?.());
  });
  return canShare ? [own, sharedLocks] : [own];
}

export class Lock implements Lease {
  readonly #directories: string[];
  #staked: string[] = [];
  /** Names sort by age, and the younger of two contenders steps back. */
  readonly #name = `${Date.now()}-${++serial}.${ownerName()}`;
  readonly #claim: Claim;
  #renewAt = 0;

  constructor(
    private readonly site: LockSite,
    roots: readonly string[],
    extraLeaseMs = 0,
    isOnRecord = false,
  ) {
    this.#directories = directoriesOf(site);
    this.#claim = { roots: extentsOf(roots), leaseMs: LEASE_MS + extraLeaseMs };
    if (isOnRecord) this.#claim.state = site.directory;
  }

  /** A lock on a record of the state directory. Its name has no path, since hosts may see that directory at different ones. */
  static onRecord(site: LockSite, name: string, extraLeaseMs = 0): Lock {
    return new Lock(site, [name], extraLeaseMs, true);
  }

  /** The shared directory also has claims on the records of other state directories. */
  #overlaps({ roots, state }: Claim, directory: string): boolean {
    const isOthers = directory === this.site.sharedLocks && state !== undefined && state !== this.site.directory;
    return !isOthers && anyOverlap(roots, this.#claim.roots);
  }

  #rivals(): string[] {
    return this.#directories.flatMap((directory) =>
      namesIn(directory).filter((name) => {
        const path = join(directory, name);
        const claim = name === this.#name || stuck.has(name) ? undefined : (ownClaims.get(name) ?? readClaim(path));
        if (!claim) return false;
        if (isOwnerOfFileAlive(path, claim.leaseMs)) return this.#overlaps(claim, directory);
        onceFree(() => fs.rmSync(path, { force: true }));
        return false;
      }),
    );
  }

  /**
   * Writes the claim in each lock directory. On a full disk the file stays empty, which others read as a claim on
   * everything. If not even an empty file fits, the copy in the other directory must serve.
   */
  #stake(): void {
    ownClaims.set(this.#name, this.#claim);
    this.#staked = this.#directories.filter((directory) => {
      const path = join(directory, this.#name);
      try {
        onceFree(() => fs.writeFileSync(path, JSON.stringify(this.#claim)));
      } catch (error) {
        if (!hasCode(error, "ENOSPC", "EDQUOT")) throw error;
      }
      return fs.existsSync(path);
    });
    if (this.#staked.length === 0) throw systemError(constants.errno.ENOSPC);
  }

  #take(): boolean {
    this.#stake();
    this.#renewAt = Date.now() + 1000;
    const rivals = this.#rivals();
    if (rivals.some((name) => name < this.#name)) this.release();
    return rivals.length === 0;
  }

  acquire(keepWaiting: () => boolean): boolean {
    let isHeld = false;
    try {
      isHeld = keepTrying(this.site, () => this.#take(), keepWaiting);
      return isHeld;
    } finally {
      if (isHeld) meter.leases.add(this);
      else this.release();
    }
  }

  /** The meter calls this often, to show other machines that it is alive. */
  renew(): void {
    const now = Date.now();
    if (now < this.#renewAt) return;
    this.#renewAt = now + 1000;
    for (const directory of this.#staked) {
      try {
        fs.utimesSync(join(directory, this.#name), now / 1000, now / 1000);
      } catch (error) {
        // Another machine has taken this process for dead, and is rolling its work back. It must touch nothing more.
        // Only the first copy shows that, because the one in /tmp may simply have been cleaned away.
        if (hasCode(error, "ENOENT") && directory === this.#staked[0]) process.kill(process.pid, "SIGKILL");
      }
    }
  }

  release(): void {
    meter.leases.delete(this);
    ownClaims.delete(this.#name);
    for (const directory of this.#directories) {
      try {
        onceFree(() => fs.rmSync(join(directory, this.#name), { force: true }));
      } catch {
        this.site.hasStuckLock = true;
        stuck.add(this.#name);
      }
    }
  }
}
