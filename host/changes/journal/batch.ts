/**
 * Carries out one batch of steps, durably. Whatever has to be copied goes in three stages, each synced before the next:
 * it is made beside its destination, it is given its name, and only then is the original removed. So at any moment
 * the disks hold at least one whole copy of everything. Each step first checks that it acts on what it was planned for.
 */
import { hasCode } from "../../common/errors";
import { syncDirectory, SyncGroup } from "../../disk/sync";
import type { Directory, DiskPlace } from "../../disk/volume";
import type { Batch, LaterStages, Numbered, StepContext } from "../steps/kind";
import { kindOfStep, removeParts, stepError } from "../steps/kinds";

/** Whose step could not be done. A conflict means that it has changed nothing. */
export type OnFailure = (error: unknown, failed: Numbered) => void;

export const throwing: OnFailure = (error, { step }) => {
  throw stepError(error, step);
};

export class BatchRun implements Batch {
  readonly files = new SyncGroup();
  readonly copies: Batch["copies"] = new Map();
  readonly #touched = new Set<Directory>();
  #pending: [Numbered, LaterStages][] = [];

  constructor(
    readonly context: StepContext,
    private readonly onFailure: OnFailure,
  ) {}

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
    const kind = kindOfStep(step);
    const begin = (): LaterStages | void => kind.begin(this, step, index);
    let later: LaterStages | void;
    try {
      later = begin();
    } catch (error) {
      if (!hasCode(error, "ENOSPC", "EDQUOT") || this.#pending.length === 0 || !kind.makesParts) throw error;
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
      for (const order of ["first", "middle", "last"]) {
        for (const numbered of steps)
          if (kindOfStep(numbered.step).order === order) this.#tryStep(numbered, () => this.#begin(numbered));
        if (order === "middle") this.#finish();
      }
      this.files.sync();
      this.#syncDirectories();
    } finally {
      this.files.close();
    }
  }
}
