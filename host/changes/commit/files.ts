/** The files' part in a commit: it checks what the run relied on, writes a journal, and takes the steps. */
import { hasCode } from "../../common/api/errors";
import { newChangeId, timeOfId } from "../../common/api/ids";
import { inStore } from "../../common/api/stores";
import type { RealPath } from "../../common/paths/real-paths";
import { idOfTenant } from "../../common/state/records";
import { type Commit, Undecided, Lapsed } from "../../state/state";
import { isTopOfDisk } from "../../state/trees";
import { throwing } from "../journal/batch";
import { noteDirectoryTimes } from "../journal/directory-times";
import { Journal, JOURNAL_VERSION, type JournalSummary } from "../journal/journal";
import { rollBack } from "../journal/recovery";
import { markRoots } from "../journal/root-marks";
import { withOutcome, NOTHING_CHANGED } from "../steps/failures";
import type { Staged } from "../steps/staged";
import { Tree } from "../steps/tree";
import { checkTwins } from "./twins";
import { verify } from "./verify";
import type { StateAccess } from "../journal/access";

export interface StagedFiles extends Pick<JournalSummary, "tenant" | "filename" | "meta"> {
  staged: Staged;
  /** The directory of its slots, which the journal takes over. */
  slots: RealPath;
  /** The run's diff, which is kept with the journal. */
  diff?: string;
  /** Called once the tree is known to be as expected, before it is touched. */
  onVerified?(): void;
}

const LATE_STORE =
  "That host rolls the change back. A store that cannot name its commits may have been given the change too late for that, so look at its files.";

export class FilesCommit {
  readonly journal: Journal;
  /** The index of a step that has failed and is known to have changed nothing. */
  #notBegun: number | undefined;

  /** Checks what the run relied on. The trees must be leased. Nothing shows yet. */
  constructor(
    private readonly access: StateAccess,
    private readonly files: StagedFiles,
    others: Pick<JournalSummary, "receipt" | "calls">,
  ) {
    const { state } = access;
    const { staged, slots, tenant, filename, meta, diff } = files;
    const { mounts, roots } = staged;
    const changeId = newChangeId();
    const tree = new Tree(mounts, state.volumes, state.open(slots));
    const body = verify(tree, staged);
    access.announce({ kind: "commit", tenantId: idOfTenant(tenant), changeId, roots });
    files.onVerified?.();

    const summary = {
      formatVersion: JOURNAL_VERSION,
      tenant,
      filename,
      meta,
      changeId,
      time: new Date(timeOfId(changeId)).toISOString(),
      mounts,
      roots,
      diskRoots: roots.filter((root) => !inStore(root) && isTopOfDisk(root)),
      rootMarks: markRoots(tree.view, true),
      ...others,
    };
    this.journal = new Journal(state, slots, summary, body, undefined);
    this.journal.prepare({
      "changes.json": JSON.stringify(staged.changes),
      "effect.json": JSON.stringify(staged.summary),
      ...(staged.seenBefore && { "seen.json": JSON.stringify(staged.seenBefore) }),
      ...(diff !== undefined && { diff }),
    });
  }

  /** Takes the steps, and then commits the journal with the other writes. If anything fails, the steps are taken back. */
  commit(others: Commit): void {
    try {
      this.#takeSteps(others.since);
      this.journal.complete(others);
    } catch (error) {
      // If the commit was not made after all, the journal is still pending, and the next run rolls it back.
      throw error instanceof Undecided ? error : withOutcome(error, this.#takeBack(error));
    }
  }

  #takeSteps(since: number | undefined): void {
    const { journal } = this;
    journal.begin("commit", since);
    journal.run("forward", (error, failed) => {
      // The directory that is in the way is not ours to remove.
      if (failed.step.op === "mkdir" && hasCode(error, "EEXIST")) this.#notBegun = failed.index;
      throwing(error, failed);
    });
    checkTwins(journal, this.files.staged);
    noteDirectoryTimes(journal);
    journal.saveLedger();
  }

  #takeBack(error: unknown): string {
    if (this.journal.shelf !== "pending") return NOTHING_CHANGED;
    // Another host may be rolling it back at this very moment, or may have made a change of its own since.
    if (error instanceof Lapsed && this.journal.summary.roots.every(inStore)) return LATE_STORE;
    try {
      return [this.#rollBack(error), ...this.journal.lostOnTheWayBack].join(" ");
    } catch {
      return "The rollback failed too. Nothing is lost: the next run finishes it.";
    }
  }

  #rollBack(error: unknown): string {
    const { access, journal } = this;

    // The commit may have failed for want of descriptors.
    access.state.volumes.closeAll();
    const fates = [...journal.storeFates.values()];
    const hasStores = journal.body.steps.some((step) => step.op === "store");
    // A store that has failed may yet carry the commit out, so the bytes that it would lose are kept for a while.
    const mayDiscard = !hasStores || (hasCode(error, "CONFLICT") && !fates.includes("outrun"));
    if (!rollBack(access, journal, { mayDiscard, notBegun: this.#notBegun }))
      return `The commit was rolled back but for files that others changed during it. See ${journal.placeOn("kept")}.`;
    if ([...journal.storeFates.values()].includes("timed out"))
      return `Nothing was changed so far, but the store may yet make its part. What it would lose is in ${journal.placeOn("undone")}.`;
    return NOTHING_CHANGED;
  }
}
