/**
 * The option `roots`: the directories outside which a host has no mounts, and to which Landlock holds its runners.
 *
 * Landlock knows a directory by its inode, and its rules cannot be widened. So when a root is made anew, a disk is mounted
 * on it, or a plugin is loaded from elsewhere, `version` changes, and the pool replaces its runners as they come up.
 */
import fs from "node:fs";
import { dirname, resolve } from "node:path";
import { attempt } from "../../common/attempt";
import { invalidPolicy, quote } from "../../common/errors";
import type { Reach } from "../../common/messages";
import { isWithin } from "../../common/paths";
import type { ResolvedMount } from "../../common/policy";
import type { StateLocation } from "../../common/state-location";

interface Directory {
  real: string;
  identity: string;
  owner: number;
}

const find = (path: string): Directory | undefined =>
  attempt(() => {
    const real = fs.realpathSync.native(path);
    const stats = fs.statSync(real);
    return stats.isDirectory()
      ? { real, identity: `${real} ${stats.dev} ${stats.ino} ${stats.birthtimeMs}`, owner: stats.uid }
      : undefined;
  });

/** A runner may not open the directories above its own, so it could not sync them. */
function makeDurably(path: string): void {
  const first = fs.existsSync(path) ? undefined : fs.mkdirSync(path, { recursive: true, mode: 0o700 });
  for (let made = path; first !== undefined && made.length >= first.length; made = dirname(made)) {
    const fd = fs.openSync(dirname(made), "r");
    attempt(() => fs.fsyncSync(fd));
    fs.closeSync(fd);
  }
}

export class Roots {
  version = 0;
  /** By the path that the app gave, or that fluentbox keeps its own files at: what was last found there. */
  readonly #found = new Map<string, Directory | undefined>();
  readonly #given: string[];
  readonly #codeFolders = new Set<string>();

  constructor(
    given: string[],
    private readonly state: StateLocation,
  ) {
    this.#given = given.map((path) => resolve(path));
    this.#given.forEach((path, index) => {
      this.#look(path);
      if (!this.#found.get(path))
        throw invalidPolicy(
          `options.roots[${index}]: ${quote(given[index])} is not a directory that the app can open. Make it first.`,
        );
    });
  }

  /** The roots, with no links in them. */
  get real(): string[] {
    return this.#given.flatMap((path) => this.#found.get(path)?.real ?? []);
  }

  get reach(): Reach {
    const { directory, sharedLocks } = this.state;
    // `/tmp` is everyone's. Another user could have put a link there, to any directory at all.
    const locks = this.#found.get(sharedLocks);
    const own =
      locks?.real === sharedLocks && locks.owner === process.geteuid?.() ? [directory, sharedLocks] : [directory];
    return { writable: [...this.real, ...own], readable: [...this.#codeFolders] };
  }

  #look(path: string): void {
    const now = find(path);
    if (now?.identity !== this.#found.get(path)?.identity) this.version++;
    this.#found.set(path, now);
  }

  #rootOf(path: string): string | undefined {
    return this.#given.find((root) => isWithin(path, this.#found.get(root)?.real ?? root));
  }

  /** Before a run. It looks again at the roots that hold these mounts, or with none given, at all of them. */
  refresh(mounts?: readonly ResolvedMount[]): void {
    for (const root of mounts?.flatMap(({ source }) => this.#rootOf(source) ?? []) ?? this.#given) this.#look(root);
    for (const own of [this.state.directory, this.state.sharedLocks]) {
      // Behind Landlock, a runner could not make it. If it cannot be made here either, whatever needs it will say so.
      attempt(() => makeDurably(own));
      this.#look(own);
    }
  }

  admit(mounts: readonly ResolvedMount[]): void {
    const outside = (): number => mounts.findIndex(({ source }) => this.#rootOf(source) === undefined);
    // A root may be a link that now leads elsewhere.
    if (outside() >= 0) this.refresh();
    const index = outside();
    if (index < 0) return;
    throw invalidPolicy(
      `policy.mounts[${index}].source: ${quote(mounts[index].source)} is outside the host's roots. Mount a directory within them, or add it to roots in createHost.`,
    );
  }

  /** Lets runners read the real folder of a plugin or of a script's modules. */
  allowCode(folder: string): void {
    if (this.#rootOf(folder) !== undefined) return this.#look(this.#rootOf(folder)!);
    this.#codeFolders.add(folder);
    this.#look(folder);
  }
}
