import { randomBytes } from "node:crypto";
import { hasCode } from "../common/errors";
import type { Result } from "../common/types";
import { DirectoryHandle } from "../disk/handles";
import { moveDurably } from "../state/files";
import { isTopOfDisk } from "../state/trees";
import { noteDirectoryTimes } from "./directory-times";
import { throwing, withOutcome } from "./failures";
import { Journal, JOURNAL_VERSION, type Summary } from "./journal";
import { readReceipt, receiptPath, receiptText } from "./receipts";
import { rollBack, withTrees, type StateAccess } from "./recovery";
import { Tree } from "./tree";
import { verify, type Staged } from "./verify";

export interface Commit extends Pick<Summary, "changeId" | "tenant" | "filename"> {
  /** The name of the run's receipt, and what it is to say. */
  receipt?: { name: string; result: Result };
  /** It is kept with the journal. */
  diff?: string;
  /** Called once the tree is known to be as expected, before it is touched. */
  onVerified?(): void;
}

/** It starts with the time, in UTC. */
export function newChangeId(): string {
  const digits = new Date().toISOString().replace(/\D/g, "");
  return `${digits.slice(0, 8)}-${digits.slice(8)}-${randomBytes(3).toString("hex")}`;
}

function takeBack(access: StateAccess, journal: Journal, error: unknown, notBegun: number | undefined): unknown {
  try {
    const isWhole = rollBack(access, journal, { isLive: true, notBegun });
    const inPart = `The commit was rolled back but for files that others changed during it. See kept/${journal.summary.changeId} in the state directory.`;
    return withOutcome(error, [isWhole ? "Nothing was changed." : inPart, ...journal.lostOnTheWayBack].join(" "));
  } catch {
    return withOutcome(error, "The rollback failed too. Nothing is lost: the next run finishes it.");
  }
}

/**
 * Makes all of the changes, durably, or none. It gives a warning for what could not be kept; or, if a run with the same
 * receipt has committed, that one's result.
 */
export function commit(
  access: StateAccess,
  staged: Staged,
  slots: string,
  { receipt, diff, onVerified, ...names }: Commit,
): { earlier?: Result; warnings: string[] } {
  const { state } = access;
  const { mounts, roots } = staged;
  return withTrees(access, roots, (lock) => {
    const earlier = receipt && readReceipt(state, receipt.name);
    if (earlier) return { earlier, warnings: [] };
    let journal: Journal;
    try {
      const body = verify(new Tree(mounts, state.privateDirectories, new DirectoryHandle(slots)), staged, () =>
        lock.renew(),
      );
      onVerified?.();
      const time = new Date().toISOString();
      const summary = {
        formatVersion: JOURNAL_VERSION,
        ...names,
        time,
        mounts,
        roots,
        diskRoots: roots.filter(isTopOfDisk),
        receipt: receipt?.name,
      };
      journal = new Journal(state, lock, slots, summary, body);
      journal.write({
        "changes.json": JSON.stringify(staged.changes),
        ...(diff !== undefined && { diff }),
        ...(receipt && { receipt: receiptText(receipt.result) }),
      });
    } catch (error) {
      throw withOutcome(error, "Nothing was changed.");
    }
    let notBegun: number | undefined;
    try {
      journal.begin("commit");
      journal.run("forward", (error, failed) => {
        // The directory that is in the way is not ours to remove.
        if (failed.step.op === "mkdir" && hasCode(error, "EEXIST")) notBegun = failed.index;
        throwing(error, failed);
      });
      noteDirectoryTimes(journal);
      journal.saveLedger();
      if (receipt) moveDurably(journal.pathOf("receipt"), receiptPath(state, receipt.name));
      journal.shelve("history");
    } catch (error) {
      throw takeBack(access, journal, error, notBegun);
    }
    return { warnings: journal.losses.warnings };
  });
}
