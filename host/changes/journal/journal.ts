/**
 * A change on disk: one directory with its summary, its steps, its progress and its slots. It is in `pending/` while
 * the tree may be half changed, and in `history/` once it is whole. `docs/formats.md` gives the format.
 */
import { dirname, join } from "node:path";
import { quote } from "../../common/api/errors";
import type { ResolvedMount } from "../../common/api/policy";
import type { RealPath } from "../../common/paths/real-paths";
import { isSystemError } from "../../disk/os-errors";
import { closing, type DiskPlace } from "../../disk/volume";
import type { State } from "../../state/state";
import {
  makePrivateDirectory,
  moveDurably,
  moveUnsynced,
  overwriteDurably,
  parseStored,
  readIfPresent,
  syncPath,
  writeAllDurably,
} from "../../state/files";
import type { StepContext, StoreFate } from "../steps/context";
import type { Numbered } from "../steps/kind";
import { inverse, keptBy, kindOfStep, pathsOf, writtenBy } from "../steps/kinds";
import { Ledger } from "../steps/ledger";
import { Losses } from "../steps/losses";
import { Tree } from "../steps/tree";
import { BatchRun, type OnFailure } from "./batch";
import type { Body } from "./body";
import { amended } from "./piecemeal";
import { markUndone } from "./receipts";
import { upgradeBody, upgradeProgress } from "./upgrade";
import { removeCalls } from "../../state/calls";

/** Each version only adds to the one before, but a release that knows only that one must not try to read it. */
export const JOURNAL_VERSION = 1.3;

export interface JournalSummary {
  formatVersion: number;
  changeId: string;
  /** ISO 8601. */
  time: string;
  tenant: string;
  filename: string;
  /** The app's own JSON. */
  meta?: unknown;
  mounts: ResolvedMount[];
  /** The sources of the mounts that are changed. */
  roots: RealPath[];
  /** The roots that are the top of a disk. If that disk is not mounted, an empty directory is still at the path. */
  diskRoots?: string[];
  /** The directory that each mount's source was, by its guest path. */
  rootMarks?: Record<string, string>;
  /** The name of its receipt, if the run had an idempotency key. */
  receipt?: string;
  /** The key of the record of its `afterCommit` calls, if it had any. */
  calls?: string;
}

export type Shelf = "pending" | "history" | "undone" | "kept";
type Phase = "commit" | "undo";

export function readSummary(directory: string, changeId: string): JournalSummary | undefined {
  const text = readIfPresent(join(directory, "summary.json"));
  return text === undefined
    ? undefined
    : parseStored<JournalSummary>(text, `The journal of the change ${changeId}`, JOURNAL_VERSION);
}

/** `undefined` if it is missing or damaged. */
export function readBody(directory: string, { mounts }: Pick<JournalSummary, "mounts">): Body | undefined {
  try {
    return upgradeBody(JSON.parse(readIfPresent(join(directory, "steps.json")) ?? ""), mounts);
  } catch (error) {
    if (isSystemError(error)) throw error;
    return undefined;
  }
}

export class Journal implements StepContext {
  readonly tree: Tree;
  readonly ledger: Ledger;
  readonly losses = new Losses();
  readonly remade = new Set<string>();
  readonly parted = new Set<string>();
  readonly storeFates = new Map<string, StoreFate>();
  phase: Phase = "commit";
  isForward = true;
  isRepair = false;
  /** The batch that may be half done. All before it are done, and none after it. */
  batch = 0;

  constructor(
    private readonly state: State,

    private directory: RealPath,
    readonly summary: JournalSummary,
    public body: Body,
  ) {
    this.tree = new Tree(summary.mounts, state.volumes, state.open(directory));
    this.ledger = new Ledger(readIfPresent(this.pathOf("ledger")));
  }

  /** Makes a directory of slots a journal, with these other files in it too. Nothing in the tree has changed yet. */
  write(others: Record<string, string>): void {
    const files = {
      ...others,
      ledger: "",
      "summary.json": JSON.stringify(this.summary),
      "steps.json": JSON.stringify(this.body),
    };
    writeAllDurably(this.directory, files);
    // Other slots are synced as they become files. An append's slot is synced here, since a recovery needs it to tell
    // the append from someone else's edit.
    for (const step of this.body.steps)
      if (!kindOfStep(step).makesParts && writtenBy(step))
        closing(this.tree.slots.open(String(writtenBy(step)!.slot)), (slot) => slot.sync());
    // These shelves are made now, so that an undo needs no room.
    for (const shelf of ["history", "undone"]) makePrivateDirectory(this.state.pathOf(shelf));
  }

  readProgress(): void {
    const [, phase = "commit", direction, applied = 0] =
      /^(commit|undo) (forward|back) (\d+)/.exec(readIfPresent(this.pathOf("progress")) ?? "") ?? [];
    let step = Number(applied) - Number(direction === "back");
    if (direction !== "back") step = upgradeProgress(this.summary.formatVersion, this.tree, this.body.steps, step);
    this.phase = phase as Phase;
    this.batch = Math.min(this.body.batches.filter((end) => end <= step).length, this.body.batches.length - 1);
  }

  /** The tree as it is now, with nothing that was opened or listed before. */
  freshTree(): Tree {
    const { volumes } = this.state;
    volumes.closeAll();
    return new Tree(this.summary.mounts, volumes, this.state.open(this.directory));
  }

  pathOf(name: string): string {
    return join(this.directory, name);
  }

  partBeside({ holder }: DiskPlace, index: number | undefined): DiskPlace {
    return { holder, name: `.fluentbox-${this.summary.changeId}${index === undefined ? "" : `-${index}`}.part` };
  }

  saveLedger(): void {
    if (this.isForward) this.ledger.save(this.pathOf("ledger"));
  }

  #stepsOf(batch: number): Numbered[] {
    const { steps, batches } = this.body;
    const start = batches[batch - 1] ?? 0;
    return steps.slice(start, batches[batch]).map((step, offset) => ({ step, index: start + offset }));
  }

  /**
   * Records the progress. The line always has the same length, so one write replaces it and it never needs more room.
   */
  #record(): void {
    const applied = this.body.batches[this.batch - Number(this.isForward)] ?? 0;
    overwriteDurably(
      this.pathOf("progress"),
      `${this.phase} ${this.isForward ? "forward" : "back"} ${applied}`.padEnd(32),
    );
  }

  /** Moves the journal to `pending/`. Until it leaves there, a crash is followed by a rollback. */
  begin(phase: Phase): void {
    this.phase = phase;
    this.isForward = phase === "commit";
    this.batch = this.isForward ? 0 : this.body.batches.length - 1;
    this.#record();
    syncPath(this.directory);
    this.shelve("pending");
  }

  shelve(shelf: Shelf): void {
    const from = this.directory;
    const to = this.state.pathOf(shelf, this.summary.changeId);
    if (from === to) return;
    // Nobody is to be told of a change that has been taken back. The record goes first, while a crash is still recovered from.
    if (shelf === "undone" || shelf === "kept") this.dropCalls();
    moveUnsynced(from, to);
    this.directory = to;
    this.tree.slots = this.state.open(to);
    for (const path of [to, from]) syncPath(dirname(path));
    if (shelf === "undone" && this.phase === "undo" && this.summary.receipt)
      markUndone(this.state, this.summary.changeId);
  }

  dropCalls(): void {
    const { tenant, calls } = this.summary;
    if (calls) removeCalls(this.state, tenant, calls);
  }

  /** Goes through the batches from the current one to an end. A repair has `select`, to leave out the steps that need nothing done. */
  run(direction: "forward" | "back", onFailure: OnFailure, select?: (steps: Numbered[]) => Numbered[]): void {
    this.isForward = direction === "forward";
    this.isRepair = select !== undefined;
    for (;;) {
      const all = this.#stepsOf(this.batch);
      const chosen = select?.(all) ?? all;
      const steps = this.isForward
        ? chosen
        : chosen.reverse().map(({ step, index }) => ({ step: inverse(step), index }));
      const batchRun = new BatchRun(this, onFailure);
      const left = batchRun.run(steps);
      if (batchRun.refused.length > 0) this.#amend(amended(this, batchRun.refused, left));
      // There is no batch at all if others have made every directory that was to be made.
      if (this.isForward ? this.batch >= this.body.batches.length - 1 : this.batch <= 0) return;
      this.saveLedger();
      this.batch += this.isForward ? 1 : -1;
      this.#record();
    }
  }

  /** Nothing that the new body adds has been begun, so a crash may leave either body. */
  #amend(body: Body): void {
    writeAllDurably(this.directory, { "steps.json.new": JSON.stringify(body) });
    moveDurably(this.pathOf("steps.json.new"), this.pathOf("steps.json"));
    this.body = body;
  }

  /**
   * What to tell the app after a rollback. A file that came back from another device is a copy, and so has been parted
   * from its other hard links.
   */
  get lostOnTheWayBack(): string[] {
    return this.parted.size > 0
      ? [`But ${quote([...this.parted][0])} may have been parted from its other hard links.`]
      : [];
  }

  /** The slots that still hold a file of the user's, each with the path that it had. */
  get setAside(): [slot: number, path: string][] {
    return this.body.steps.flatMap((step): [number, string][] => {
      const slot = keptBy(step);
      return slot !== undefined && this.tree.slots.stat(String(slot)) ? [[slot, pathsOf(step)[0]]] : [];
    });
  }
}
