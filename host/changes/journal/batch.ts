/**
 * Carries out one batch of steps, durably. Whatever has to be copied goes in three stages, each synced before the next:
 * it is made beside its destination, it is given its name, and only then is the original removed. So at any moment
 * the disks hold at least one whole copy of everything. Each step first checks that it acts on what it was planned for.
 */
import { hasCode } from "../../common/errors";
import type { Imitation, Metadata } from "../../disk/metadata";
import { syncDirectory, SyncGroup } from "../../disk/sync";
import type { Directory, DiskPlace } from "../../disk/volume";
import { changeDirectory } from "../steps/directory";
import { beginMove, beginReplace, changeLength } from "../steps/file-steps";
import type { Ledger } from "../steps/ledger";
import type { Losses } from "../steps/losses";
import { removeParts } from "../steps/parts";
import type { Step } from "../steps/step";
import type { Tree } from "../steps/tree";

/** What the steps of one change share. */
export interface StepContext {
  readonly tree: Tree;
  readonly ledger: Ledger;
  readonly losses: Losses;
  /** The directories that have been made anew on the way back, by their identities, and what they were like. */
  readonly remade: Map<string, Metadata>;
  /** The files with other hard links that have been removed after they were copied. */
  readonly parted: Set<string>;
  /** Going back, nothing is refused for what it would lose, and nothing needs room in the state directory. */
  readonly isForward: boolean;
  /** Where a step's file is made, before it gets the name `spot`. In version 1 all steps had one such name, with no index. */
  partBeside(onDisk: DiskPlace, index: number | undefined): DiskPlace;
  saveLedger(): void;
  /** Called at least once a second. */
  keepAlive(): void;
}

/** The later stages of a step. */
export interface LaterStages {
  /** Keeps what `publish` will replace. */
  secure?(): void;
  publish?(): void;
  release?(): void;
}

export interface Numbered {
  readonly step: Step;
  readonly index: number;
}

/** Whose step could not be done. A conflict means that it has changed nothing. */
export type OnFailure = (error: unknown, failed: Numbered) => void;

const ORDER: Record<Step["op"], number> = {
  unseal: 0,
  mkdir: 0,
  move: 1,
  replace: 1,
  append: 1,
  truncate: 1,
  seal: 2,
  rmdir: 2,
};

export class Batch {
  readonly files = new SyncGroup();
  /** The copies that are not in place yet, by file and device, so that hard links stay that. */
  readonly copies = new Map<string, { part: DiskPlace; path: string; imitation: Imitation; namesLeft: number }>();
  readonly #touched = new Set<Directory>();
  #pending: [Numbered, LaterStages][] = [];

  constructor(
    readonly context: StepContext,
    private readonly onFailure: OnFailure,
  ) {}

  /** Notes that these directories must be synced. */
  touch(...places: DiskPlace[]): void {
    for (const { holder } of places) this.#touched.add(holder);
  }

  /** Tells whether it succeeded. */
  #tryStep(numbered: Numbered, work: () => void): boolean {
    this.context.keepAlive();
    try {
      work();
      return true;
    } catch (error) {
      this.onFailure(error, numbered);
      return false;
    }
  }

  #begin(numbered: Numbered): void {
    const { step, index } = numbered;
    const begin = (): LaterStages | void => {
      if (step.op === "move") return beginMove(this, step, index);
      if (step.op === "replace") return beginReplace(this, step, index);
      return "at" in step ? changeLength(this, step) : changeDirectory(this, step);
    };
    let later: LaterStages | void;
    try {
      later = begin();
    } catch (error) {
      if (!hasCode(error, "ENOSPC", "EDQUOT") || this.#pending.length === 0 || ORDER[step.op] !== 1 || "at" in step)
        throw error;
      // The steps before it may be about to make room.
      this.#finish();
      removeParts(this.context, numbered);
      later = begin();
    }
    if (later) this.#pending.push([numbered, later]);
  }

  #syncDirectories(): void {
    for (const directory of this.#touched) {
      this.context.keepAlive();
      syncDirectory(directory);
    }
    this.#touched.clear();
  }

  #finish(): void {
    let pending = this.#pending;
    this.#pending = [];
    this.files.sync();
    this.context.saveLedger();
    for (const { path, namesLeft } of this.copies.values())
      if (namesLeft > 0) this.context.losses.add(path, "hard links");
    this.copies.clear();
    for (const stage of ["secure", "publish", "release"] as const) {
      if (!pending.some(([, later]) => later[stage])) continue;
      this.#syncDirectories();
      this.context.tree.view.volumes.forgetWriters();
      pending = pending.filter(([numbered, later]) => this.#tryStep(numbered, () => later[stage]?.()));
    }
  }

  run(steps: Numbered[]): void {
    try {
      for (const order of [0, 1, 2]) {
        for (const numbered of steps)
          if (ORDER[numbered.step.op] === order) this.#tryStep(numbered, () => this.#begin(numbered));
        if (order === 1) this.#finish();
      }
      this.files.sync();
      this.#syncDirectories();
    } finally {
      this.files.close();
    }
  }
}
