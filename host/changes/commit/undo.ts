/** Undoing a change: its steps are rehearsed backwards, and only then taken backwards, under a journal of their own. */
import { quote } from "../../common/api/errors";
import { attempt } from "../../common/system/attempt";
import { closing } from "../../disk/volume";
import { meter } from "../../meters/meter";
import { Damaged } from "../../state/files";
import { Storage } from "../../state/storage";
import { findChange } from "../history/history";
import { throwing } from "../journal/batch";
import { changedByOthers, restoreDirectories } from "../journal/directory-times";
import { folderOf, Journal, readBody, type JournalSummary } from "../journal/journal";
import { requireReach, withTrees } from "../journal/recovery";
import { conflict, withOutcome } from "../steps/failures";
import { examine, inverse, kindOfStep } from "../steps/kinds";
import { Rehearsal } from "../steps/rehearsal";
import type { SeenBefore } from "../steps/staged";
import { Tree } from "../steps/tree";
import { seeAgain } from "./seen";
import type { Undoing } from "../../common/protocol/tasks";
import { committedEffect } from "../history/committed-sides";
import { requireAllowed } from "./allowed";
import { idOfTenant } from "../../common/state/records";
import type { StateAccess } from "../journal/access";

/**
 * Takes the steps forward again after an undo has failed halfway. If this fails too, the next run finishes the undo.
 */
function redo(journal: Journal): void {
  journal.tree.view.volumes.closeAll();
  journal.run("forward", throwing, (steps) => steps.filter((step) => examine(journal, step) === "undone"));
  journal.saveLedger();
  journal.complete();
}

function refuseIfEdited({ state }: StateAccess, journal: Journal): void {
  const { summary, body, tree } = journal;
  const rehearsal = new Rehearsal(journal, new Tree(summary.mounts, state.volumes, tree.slots));
  state.volumes.forgetWriters();
  for (let index = body.steps.length - 1; index >= 0; index--) {
    meter.poll();
    const step = inverse(body.steps[index]);
    const path = kindOfStep(step).rehearse(rehearsal, step, index);
    if (path === undefined) continue;
    throw conflict(
      `Cannot undo ${summary.changeId}: ${quote(path)} has been changed since, so nothing was undone. Undo later changes first, or put it back as the run left it.`,
    ).with({ path });
  }
}

function undoFiles(access: StateAccess, { changeId, tenant, roots }: JournalSummary, { allowedBy }: Undoing): Journal {
  const { state } = access;
  requireReach(access, roots, `The change ${changeId}`);
  return withTrees(access, roots, undefined, () => {
    const { stored, summary } = findChange(state, changeId, tenant, "undo");
    const directory = folderOf(stored, `The change ${changeId}`);
    const body = readBody(directory, summary);
    if (!body) throw new Damaged(`The journal of the change ${changeId}`);
    const journal = new Journal(state, directory, summary, body, "history");
    if (allowedBy) requireAllowed(committedEffect(state, stored, summary)[0], journal.tree, allowedBy);
    refuseIfEdited(access, journal);
    const theirs = changedByOthers(journal);
    access.state.volumes.closeAll();
    access.announce({ kind: "undo", tenantId: idOfTenant(tenant), changeId, roots });
    journal.begin("undo");
    try {
      journal.run("back", throwing);
    } catch (error) {
      try {
        if (!journal.joined) redo(journal);
      } catch {
        throw withOutcome(error, "The undo is half done. Nothing is lost: the next run finishes it.");
      }
      throw withOutcome(error, "Nothing was undone.");
    }
    restoreDirectories(journal, theirs);
    // What the undo has removed may be the last copy of something, so it is kept until it is pruned.
    try {
      journal.retire("undone");
    } catch (error) {
      throw withOutcome(
        error,
        journal.joined ? "Nothing was undone." : "The files have been put back. The next run finishes the undo.",
      );
    }
    for (const warning of journal.losses.warnings) access.warn(`${warning} (undoing ${changeId})`);
    return journal;
  });
}

/** How long other machines wait for the storage if an undo falls silent. */
const UNDO_LEASE_MS = 600_000;

/** Undoes a change. The files that its rule had seen stay seen, though they now have their old contents or new versions. */
export function undo(access: StateAccess, undoing: Undoing): void {
  const { state } = access;
  const since = Date.now();
  const { stored, summary } = findChange(state, undoing.id, undoing.tenant, "undo");
  const text = stored.read("seen.json");
  const before = attempt<SeenBefore>(() => JSON.parse(text!));
  if (!before) {
    undoFiles(access, summary, undoing);
    return;
  }
  const use = { name: before.storage, tenant: summary.tenant, since, leaseMs: UNDO_LEASE_MS };
  closing(new Storage(state, use), (storage) => {
    // The storage is locked first, as by a run, so that no run meets the files in between. The undo goes ahead even if it is damaged.
    attempt(() => storage.seen);
    const journal = undoFiles(access, summary, undoing);
    attempt(() => seeAgain(storage, before.paths, journal.freshTree()));
  });
}
