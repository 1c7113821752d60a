import { randomBytes } from "node:crypto";
import { FluentboxError } from "../common/errors";
import type { Result } from "../common/types";
import { ioError, isAbsence, isSystemError } from "../disk/os-errors";
import { FORMAT_VERSION, moveInto, writeDurably } from "../state/files";
import type { Lock } from "../state/lock";
import { Journal, type Body, type Summary } from "./journal";
import type { Plan } from "./plan";
import { readReceipt, receiptPath, receiptText } from "./receipts";
import { rollBack, withTrees, type StateAccess } from "./recovery";
import { changedSince } from "./tree";

export interface Commit extends Pick<Summary, "changeId" | "tenant" | "filename"> {
  /** The name of the run's receipt, and what it is to say. */
  receipt?: { name: string; result: Result };
}

/** It starts with the time, in UTC. */
export function newChangeId(): string {
  const digits = new Date().toISOString().replace(/\D/g, "");
  return `${digits.slice(0, 8)}-${digits.slice(8)}-${randomBytes(3).toString("hex")}`;
}

/** Checks that all that the plan touches is as the script saw it, and notes the state of the directories. */
function verify(plan: Plan, lock: Lock): Body["directories"] {
  const looking = <T>(path: string, look: () => T): T => {
    lock.renew();
    try {
      return look();
    } catch (error) {
      throw withOutcome(
        isAbsence(error) ? changedSince(path) : ioError(error, "look at", path),
        "Nothing was changed.",
      );
    }
  };
  for (const [seen, { node, path }] of plan.expected) {
    const now = looking(path, () => node.holder!.stat(node.name));
    const isSame = now?.ino === seen.ino && now.mode === seen.mode && now.size === seen.size;
    if (!isSame || now.mtimeMs !== seen.mtimeMs || now.ctimeMs !== seen.ctimeMs)
      throw withOutcome(changedSince(path), "Nothing was changed.");
  }
  return [...plan.directories].map(([path, disk]) => {
    const { mode, mtimeMs } = looking(path, () => disk.statSelf());
    return { path, mode, mtimeMs };
  });
}

/** A failure in the state directory, without its real path. */
export function stateError(error: unknown): unknown {
  if (!isSystemError(error)) return error;
  return new FluentboxError(
    "IO_ERROR",
    `Cannot use the state directory (${error.code}). Check its permissions and free space, or choose another with stateDir.`,
  );
}

/** Adds to a failure what became of the tree. */
export function withOutcome(error: unknown, outcome: string): unknown {
  const known = stateError(error);
  return known instanceof FluentboxError ? new FluentboxError(known.code, `${known.message} ${outcome}`) : known;
}

/** Makes all of a plan's changes, or none. If a run with the same receipt has committed, it gives that one's result. */
export function commit(access: StateAccess, plan: Plan, { receipt, ...names }: Commit): Result | undefined {
  const { state } = access;
  const roots = [...plan.mounts].map(({ spec }) => spec.source);
  const mounts = [...plan.view.table.mounts.values()].map(({ spec }) => spec);
  plan.finish();
  return withTrees(access, roots, (lock) => {
    const earlier = receipt && readReceipt(state, receipt.name);
    if (earlier) return earlier;
    const body = { steps: plan.steps, directories: verify(plan, lock) };
    const time = new Date().toISOString();
    const summary = { formatVersion: FORMAT_VERSION, ...names, time, mounts, roots, receipt: receipt?.name };
    const journal = Journal.create(state, lock, plan.slots.directory.hostPath, summary, body, plan.changes);
    if (receipt) writeDurably(journal.pathOf("receipt"), receiptText(receipt.result));
    journal.begin("commit");
    try {
      journal.run("forward");
      if (receipt) moveInto(journal.pathOf("receipt"), receiptPath(state, receipt.name));
      journal.shelve("history");
      return undefined;
    } catch (error) {
      let isWhole: boolean;
      try {
        isWhole = rollBack(access, journal, error);
      } catch {
        throw withOutcome(error, "The rollback failed too. Nothing is lost: the next run finishes it.");
      }
      const inPart = `The commit was rolled back but for files that others changed during it. See kept/${names.changeId} in the state directory.`;
      throw withOutcome(error, isWhole ? "Nothing was changed." : inPart);
    }
  });
}
