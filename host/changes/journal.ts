/**
 * A change on disk: one directory with its summary, its steps, its progress and its slots. It is in `pending/` while
 * the tree may be half changed, and in `history/` once it is whole. `docs/rules.md` gives the format.
 */
import fs from "node:fs";
import { join } from "node:path";
import { hasCode } from "../common/errors";
import type { ResolvedMount } from "../common/policy";
import type { StateLocation } from "../common/state-location";
import type { Change } from "../common/types";
import { DirectoryHandle } from "../disk/handles";
import { moveInto, parseStored, readIfPresent, writeDurably } from "../state/files";
import type { Lock } from "../state/lock";
import { abandon, apply, setDirectory, settle, type Applying } from "./apply";
import { scratchName } from "./slots";
import { fingerprintOf, fitsFingerprint, inverse, type Step } from "./steps";
import { Tree } from "./tree";

export interface Summary {
  formatVersion: number;
  changeId: string;
  /** ISO 8601. */
  time: string;
  tenant: string;
  filename: string;
  mounts: ResolvedMount[];
  /** The sources of the mounts that are changed. */
  roots: string[];
  /** The name of its receipt, if the run had an idempotency key. */
  receipt?: string;
}

export interface Body {
  steps: Step[];
  /** The directories whose entries change, as they were before. */
  directories: { path: string; mode: number; mtimeMs: number }[];
}

export type Shelf = "pending" | "history";
type Phase = "commit" | "undo";
type Direction = "forward" | "back";

export const CHANGE_ID = /^\d{8}-\d{9}-[0-9a-f]{6}$/;

export function readSummary(directory: string, changeId: string): Summary | undefined {
  const text = readIfPresent(join(directory, "summary.json"));
  return text === undefined ? undefined : parseStored<Summary>(text, `The journal of the change ${changeId}`);
}

export class Journal implements Applying {
  readonly tree: Tree;
  readonly partName: string;
  phase: Phase = "commit";
  /** How many steps have been applied. The next one in the current direction may be half done. */
  #applied = 0;
  #direction: Direction = "forward";

  private constructor(
    private readonly state: StateLocation,
    private readonly lock: Lock,
    private directory: string,
    readonly summary: Summary,
    readonly body: Body,
  ) {
    this.tree = new Tree(summary.mounts, state.privateDirectories, new DirectoryHandle(directory));
    this.partName = `.fluentbox-${summary.changeId}.part`;
  }

  /** Turns a run's directory of slots into a journal. Nothing in the tree has changed yet. */
  static create(
    state: StateLocation,
    lock: Lock,
    directory: string,
    summary: Summary,
    body: Body,
    changes: Change[],
  ): Journal {
    writeDurably(join(directory, "summary.json"), JSON.stringify(summary));
    writeDurably(join(directory, "steps.json"), JSON.stringify(body));
    fs.writeFileSync(join(directory, "changes.json"), JSON.stringify(changes));
    return new Journal(state, lock, directory, summary, body);
  }

  static open(state: StateLocation, lock: Lock, shelf: Shelf, summary: Summary): Journal {
    const directory = join(state.directory, shelf, summary.changeId);
    const journal = new Journal(
      state,
      lock,
      directory,
      summary,
      JSON.parse(fs.readFileSync(join(directory, "steps.json"), "utf8")),
    );
    const [phase, direction, applied] = fs.readFileSync(join(directory, "progress"), "latin1").split(/ +/);
    [journal.phase, journal.#direction, journal.#applied] = [phase as Phase, direction as Direction, Number(applied)];
    return journal;
  }

  keepAlive = (): void => this.lock.renew();

  pathOf(name: string): string {
    return join(this.directory, name);
  }

  /** The line has one length, so it is replaced in one write and never needs more space. */
  #recording(work: (record: () => void) => void): void {
    const fd = fs.openSync(this.pathOf("progress"), fs.constants.O_WRONLY | fs.constants.O_CREAT);
    try {
      const record = (): void =>
        void fs.writeSync(fd, `${this.phase} ${this.#direction} ${this.#applied}`.padEnd(32), 0);
      record();
      work(record);
    } finally {
      fs.closeSync(fd);
    }
  }

  /** From here until it leaves `pending/`, a crash is followed by a rollback. */
  begin(phase: Phase): void {
    this.phase = phase;
    this.#direction = phase === "commit" ? "forward" : "back";
    this.#recording(() => {});
    this.shelve("pending");
  }

  shelve(shelf: Shelf | "kept" | "undone" | "staging"): void {
    const directory = join(this.state.directory, shelf, shelf === "staging" ? scratchName() : this.summary.changeId);
    moveInto(this.directory, directory);
    this.directory = directory;
    this.tree.slots = new DirectoryHandle(directory);
  }

  get #nextStep(): Step | undefined {
    const step = this.body.steps[this.#direction === "forward" ? this.#applied : this.#applied - 1];
    return step && (this.#direction === "forward" ? step : inverse(step));
  }

  #advance(): void {
    this.#applied += this.#direction === "forward" ? 1 : -1;
  }

  /** Finds out what became of the step that `error`, or a crash, cut short. A conflict means that it was not begun. */
  settle(error?: unknown): void {
    const step = this.#nextStep;
    try {
      if (step && hasCode(error, "CONFLICT", "PERMISSION_DENIED")) abandon(this, step);
      else if (step && settle(this, step)) this.#advance();
    } catch (failure) {
      if (!hasCode(failure, "CONFLICT", "PERMISSION_DENIED")) throw failure;
    }
  }

  /** Applies the steps to one end. With `onConflict`, a step whose file someone else has changed is passed over. */
  run(direction: Direction, onConflict?: (error: Error) => void): void {
    this.#direction = direction;
    this.#recording((record) => {
      for (let step = this.#nextStep; step; step = this.#nextStep) {
        try {
          apply(this, step);
        } catch (error) {
          if (!onConflict || !hasCode(error, "CONFLICT")) throw error;
          this.settle(error);
          onConflict(error as Error);
        }
        this.#advance();
        record();
      }
    });
  }

  /** A removed file can still change, through an open descriptor or another hard link. Undo restores it as it now is. */
  acceptKeptFiles(): void {
    let hasChanged = false;
    for (const step of this.body.steps) {
      const [slot, fingerprint] =
        step.op === "move" ? [step.to, step.is] : step.op === "replace" ? [step.keep, step.was] : [];
      const stats = typeof slot === "number" ? this.tree.slots.stat(String(slot)) : undefined;
      if (!stats || fitsFingerprint(stats, fingerprint!)) continue;
      Object.assign(fingerprint!, fingerprintOf(stats));
      hasChanged = true;
    }
    if (!hasChanged) return;
    writeDurably(this.pathOf("steps.new"), JSON.stringify(this.body));
    moveInto(this.pathOf("steps.new"), this.pathOf("steps.json"));
  }

  /** Gives directories their old times back, and their modes to those that were made again. Best effort. */
  restoreDirectories(except: ReadonlySet<string> = new Set()): void {
    const remade = new Set(this.body.steps.map((step) => (step.op === "rmdir" ? step.path : "")));
    for (const { path, mode, mtimeMs } of this.body.directories) {
      try {
        const spot = { holder: this.tree.folder(path).disk!, name: "." };
        setDirectory(spot, remade.has(path) ? mode : undefined, except.has(path) ? undefined : mtimeMs);
      } catch {
        // Only its owner may set a directory's time, and nothing depends on it.
      }
    }
  }

  /**
   * After all its steps have been taken back. What an undo has removed may be the last copy of something, so that is
   * kept until it is pruned. Either way it leaves `pending/` in one step, so no one ever finds half of it.
   */
  retire(): void {
    if (this.phase === "undo") return this.shelve("undone");
    this.shelve("staging");
    try {
      fs.rmSync(this.directory, { recursive: true, force: true });
    } catch {
      // It is swept away once this process has ended.
    }
  }
}
