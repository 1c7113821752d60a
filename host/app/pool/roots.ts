/**
 * The option `roots`: the directories outside which a host has no mounts, and to which Landlock holds its runners.
 *
 * Landlock knows a directory by its inode, and its rules cannot be widened. So a runner is shut out of a root that has been
 * made anew or mounted again. It checks for that before each run, and says so. `version` then changes, and the pool replaces
 * its runners as they come up.
 */
import fs from "node:fs";
import { dirname, resolve } from "node:path";
import { invalidPolicy, quote } from "../../common/api/errors";
import type { ResolvedMount } from "../../common/api/policy";
import { inStore } from "../../common/api/stores";
import { isWithinReal, type RealPath } from "../../common/paths/real-paths";
import type { Reach } from "../../common/protocol/messages";
import { attempt } from "../../common/system/attempt";
import { makeDirectories, realPath, type StateLocation } from "../../common/state/location";

/** The app makes and syncs fluentbox's own directories, because Landlock keeps a runner out of those above them. */
function makeDurably(path: string): void {
  for (const made of makeDirectories(path)) {
    const fd = fs.openSync(dirname(made), "r");
    attempt(() => fs.fsyncSync(fd));
    fs.closeSync(fd);
  }
}

export class Roots {
  version = 0;
  /** The roots, with no links in them. */
  real: RealPath[];
  readonly #given: string[];
  readonly #codeFolders = new Set<string>();

  constructor(
    given: string[],
    private readonly state: StateLocation,
  ) {
    this.#given = given.map((path) => resolve(path));
    this.real = this.#given.map(realPath);
    const bad = this.real.findIndex((path) => !attempt(() => fs.statSync(path).isDirectory()));
    if (bad >= 0)
      throw invalidPolicy(
        `options.roots[${bad}]: ${quote(given[bad])} is not a directory that the app can open. Make it first.`,
      );
  }

  /** Lists the directories that a new runner may reach. If one of fluentbox's own cannot be made, the run that needs it fails. */
  prepareReach(): Reach {
    const { directory, sharedLocks } = this.state;
    for (const own of [directory, sharedLocks]) attempt(() => makeDurably(own));
    // `/tmp` is everyone's. Another user could have put a link there, to any directory at all.
    const locks = attempt(() => fs.lstatSync(sharedLocks));
    const canShare = locks?.isDirectory() && locks.uid === process.geteuid?.();
    return {
      writable: [...this.real, directory, ...(canShare ? [sharedLocks] : [])],
      readable: [...this.#codeFolders],
    };
  }

  #holds(path: RealPath): boolean {
    return this.real.some((root) => isWithinReal(path, root));
  }

  admit(mounts: readonly ResolvedMount[]): void {
    const outside = (): number => mounts.findIndex(({ source }) => !this.#holds(source) && !inStore(source));
    if (outside() < 0) return;
    // A root may be a link that now leads elsewhere.
    const real = this.#given.map(realPath);
    if (real.some((path, index) => path !== this.real[index])) {
      this.real = real;
      this.version = this.version + 1;
    }
    const index = outside();
    if (index < 0) return;
    throw invalidPolicy(
      `policy.mounts[${index}].source: ${quote(mounts[index].source)} is outside the host's roots. Mount a directory within them, or add it to roots in createHost.`,
    );
  }

  /** Lets runners read the real folder of a plugin or of a script's modules. */
  allowCode(folder: RealPath): void {
    if (this.#holds(folder) || this.#codeFolders.has(folder)) return;
    this.#codeFolders.add(folder);
    this.version++;
  }
}
