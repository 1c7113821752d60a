/**
 * A change: a folder with its summary, its steps, its progress and its slots. Its record is on the shelf `pending` while the tree may
 * be half changed, and on `history` once that is whole. `docs/formats.md` gives the format.
 */
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { FluentboxError, OTHER_TENANT_ADVICE, quote } from "../../common/api/errors";
import type { ResolvedMount } from "../../common/api/policy";
import type { RealPath } from "../../common/paths/real-paths";
import { isSystemError } from "../../disk/os-errors";
import { closing, type DiskPlace, type StoreSide } from "../../disk/volume";
import {
  Forgotten,
  Lapsed,
  StateFailure,
  Undecided,
  type Commit,
  type JoinedCommit,
  type State,
  type Stored,
  type Texts,
  type Write,
} from "../../state/state";
import { moveDurably, overwriteDurably, parseStored, readIfPresent, writeAllDurably } from "../../state/files";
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
import { digest } from "../../common/state/digest";
import { type Shelf, type Key, keyOf, ofTenant } from "../../common/state/records";
import { attempt } from "../../common/system/attempt";
import { SyncGroup } from "../../disk/sync";
import { changedSince } from "../steps/failures";
import type { Step } from "../steps/step";

/** Each version only adds to the one before, but a release that knows only that one must not try to read it. */
export const JOURNAL_VERSION = 1.4;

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

type Phase = "commit" | "undo";

export const parseSummary = (text: string | undefined, changeId: string): JournalSummary | undefined =>
  text === undefined
    ? undefined
    : parseStored<JournalSummary>(text, `The journal of the change ${changeId}`, JOURNAL_VERSION);

export const readSummary = (stored: Stored | undefined): JournalSummary | undefined =>
  stored && parseSummary(stored.read("summary.json"), stored.id);

/** `what` names the change or the plan, as the start of a sentence. */
export function folderOf(stored: Stored, what: string): RealPath {
  const folder = stored.folder();
  if (folder) return folder;
  throw new FluentboxError(
    "IO_ERROR",
    `${what} is about a disk of another machine, and its files are in the state directory there. Use a host on that machine. Nothing was changed.`,
  );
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

export const noSuchChange = (changeId: string, purpose: "undo" | "show"): FluentboxError =>
  new FluentboxError(
    "NOT_FOUND",
    `There is no change ${quote(changeId)} to ${purpose}. It may have been undone or pruned: the history lists those that are left. ${OTHER_TENANT_ADVICE}`,
  );

/**
 * Other slots are synced as they become files. A store's never do. A recovery needs an append's slot to tell the append from
 * someone else's edit.
 */
function slotsToSync(step: Step): number[] {
  if (step.op === "store")
    return step.edits.flatMap((edit) => (edit.op === "file" ? [edit.was?.slot ?? [], edit.is?.slot ?? []].flat() : []));
  const written = kindOfStep(step).makesParts ? undefined : writtenBy(step);
  return written ? [written.slot] : [];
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
  /** Given if the state's own commit can change all the trees. Such a journal is never pending. */
  readonly joined: JoinedCommit[] | undefined;
  /** Otherwise the folder is only a copy, and nothing in it is synced. */
  readonly #lastsHere: boolean;
  /** The texts that have yet to be stored with it. */
  #texts: Texts = {};
  /** It makes the ids of one commit or one undo unlike any others. A journal from before version 1.4 has none. */
  #attempt: string | undefined;
  /** How many ids of that attempt a store may have been given. */
  #handovers = 0;

  constructor(
    private readonly state: State,
    private directory: RealPath,
    readonly summary: JournalSummary,
    public body: Body,
    /** It is on none until it is first stored. */
    public shelf: Shelf | undefined,
  ) {
    this.tree = new Tree(summary.mounts, state.volumes, state.open(directory));
    this.ledger = new Ledger(shelf && readIfPresent(this.pathOf("ledger")));
    this.#lastsHere = state.keepsHere(summary.roots);
    this.joined = state.joins(summary.roots) ? [] : undefined;
  }

  keyOn(shelf: Shelf): Key {
    return keyOf(this.summary.tenant, shelf, this.summary.changeId);
  }

  /** Where an operator finds it, once it is on this shelf. */
  placeOn(shelf: Shelf): string {
    return this.state.describe(this.keyOn(shelf), this.summary.roots);
  }

  /** Readies a folder of slots to be stored as a journal, with these other texts in it too. */
  prepare(others: Texts): void {
    this.#texts = {
      ...others,
      ledger: "",
      "summary.json": JSON.stringify(this.summary),
      "steps.json": JSON.stringify(this.body),
    };
    if (!this.#lastsHere) return;
    closing(new SyncGroup(), (synced) => {
      for (const slot of this.body.steps.flatMap(slotsToSync)) synced.add(this.tree.slots.open(String(slot)));
      synced.sync();
    });
  }

  readProgress(): void {
    const [, phase = "commit", direction, applied = 0, attempt, handovers = 0] =
      /^(commit|undo) (forward|back) (\d+)(?: (\w+) (\d+))?/.exec(readIfPresent(this.pathOf("progress")) ?? "") ?? [];
    this.#attempt = attempt;
    this.#handovers = Number(handovers);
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
    if (this.isForward && this.#lastsHere) this.ledger.save(this.pathOf("ledger"));
  }

  #stepsOf(batch: number): Numbered[] {
    const { steps, batches } = this.body;
    const start = batches[batch - 1] ?? 0;
    return steps.slice(start, batches[batch]).map((step, offset) => ({ step, index: start + offset }));
  }

  /** The line always has the same length, so one write replaces it and it never needs more room. */
  get #progress(): string {
    const applied = this.body.batches[this.batch - Number(this.isForward)] ?? 0;
    const ids = this.#attempt === undefined ? "" : `${this.#attempt} ${this.#handovers}`;
    return `${this.phase} ${this.isForward ? "forward" : "back"} ${applied} ${ids}`.padEnd(64);
  }

  #record(): void {
    if (this.#lastsHere) overwriteDurably(this.pathOf("progress"), this.#progress);
    else this.#store(this.shelf!, { progress: this.#progress }, { writes: [] });
  }

  commitIdsFor(store: StoreSide): string[] | undefined {
    if (this.#attempt === undefined) return undefined;
    const start = `${this.summary.changeId}-${this.#attempt}-${digest(store.name).slice(0, 8)}`;
    return Array.from({ length: this.#handovers }, (_, index) => `${start}-${index + 1}`);
  }

  nextCommitId(store: StoreSide): string {
    if (!this.isRepair) return this.commitIdsFor(store)![0];
    if (this.#attempt === undefined || !store.remembersCommits) return `${this.summary.changeId}-${randomUUID()}`;
    // A recovery must know of every id that the store may have been given.
    this.#handovers++;
    this.#record();
    return this.commitIdsFor(store)!.at(-1)!;
  }

  /** Makes the journal pending. Until it leaves that shelf, a crash is followed by a rollback. */
  begin(phase: Phase, since?: number): void {
    this.phase = phase;
    this.isForward = phase === "commit";
    this.batch = this.isForward ? 0 : this.body.batches.length - 1;
    this.#attempt = randomUUID().slice(0, 8);
    this.#handovers = 1;
    if (this.joined) return;
    try {
      this.#store("pending", { progress: this.#progress }, { writes: [], since });
    } catch (error) {
      // No file has been touched, whichever way that went.
      if (!(error instanceof Undecided)) throw error;
      const outcome =
        phase === "undo"
          ? " The undo may have been begun, and the next run then finishes it. Look at the history."
          : "";
      throw new StateFailure("IO_ERROR", `The state stopped answering.${outcome}`);
    }
  }

  #store(shelf: Shelf, texts: Texts, { writes, ...terms }: Commit): void {
    const { roots, changeId } = this.summary;
    const to = this.keyOn(shelf);
    const own: Write = this.shelf
      ? { op: "move", key: this.keyOn(this.shelf), to, texts }
      : { op: "shelve", key: to, folder: this.directory, texts: { ...this.#texts, ...texts }, trees: roots };
    if (!this.state.commit({ writes: [own, ...writes], ...terms, stores: this.joined })) {
      if (this.joined) throw changedSince(pathsOf(this.body.steps[0])[0]);
      throw this.shelf === "history" ? noSuchChange(changeId, "undo") : new Lapsed();
    }
    this.shelf = shelf;
    this.#texts = {};
    if (!this.#lastsHere) return;
    this.directory = this.state.folderFor(to);
    this.tree.slots = this.state.open(this.directory);
  }

  /** Ends a commit: this is the moment at which it is made, together with the other writes. */
  complete(others: Commit = { writes: [] }): void {
    this.#store("history", {}, { since: Date.parse(this.summary.time), ...others });
  }

  /** Shelves a change that has been taken back. Nobody is to be told of it, so its calls go. */
  retire(shelf: "undone" | "kept"): void {
    const { tenant, receipt, changeId } = this.summary;
    const since = Date.parse(this.summary.time);
    // A commit that was never made has stored none. Those that have their ids are another attempt's at the same plan.
    const calls = this.phase === "undo" ? this.summary.calls : undefined;
    const stored = (): Key[] =>
      calls ? [...this.state.list({ ...ofTenant(tenant), kind: "calls", prefix: calls })] : [];
    // A host may rename the record at any moment, so this looks until it has gone.
    const dropCalls = (): void => {
      for (let found = stored(); found.length > 0; found = stored()) this.state.remove(found);
    };
    // While the journal is pending, a crash is recovered from. So the calls can go first, in a way that needs no room.
    if (!this.joined) dropCalls();
    try {
      this.#store(shelf, {}, { writes: this.joined ? stored().map((key) => ({ op: "delete", key })) : [], since });
    } catch (error) {
      if (!(error instanceof Forgotten) || this.joined) throw error;
      this.state.remove([this.keyOn("pending")]);
      return;
    }
    if (this.joined) attempt(dropCalls);
    if (shelf === "undone" && this.phase === "undo" && receipt) markUndone(this.state, tenant, changeId, since);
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
