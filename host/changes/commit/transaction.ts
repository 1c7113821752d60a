/**
 * The one way in which the changes of a run or a plan are committed or held. Files, a storage, a plan, `afterCommit` calls and a receipt
 * all end as writes of one commit of the state. Files are changed first, under a pending journal, and taken back if that commit is not made.
 */
import { randomUUID } from "node:crypto";
import { type Key, keyOf } from "../../common/state/records";
import type { Write } from "../../state/state";
import { earlierResult } from "../history/earlier";
import type { StateAccess } from "../journal/access";
import { type Receipt, receiptText } from "../journal/receipts";
import { withTrees } from "../journal/recovery";
import { withOutcome, NOTHING_CHANGED } from "../steps/failures";
import { type StagedFiles, FilesCommit } from "./files";
import { requireRoom, noteWritten } from "./room";
import type { Journal } from "../journal/journal";

export interface Transaction {
  tenant: string;
  /** When the work began. It is refused if the tenant has been forgotten since. */
  since: number;
  files?: StagedFiles;
  /** The name of the run's receipt, and what it is to say. */
  receipt?: { name: string; result: Receipt & { ok: true } };
  /** The key of the record of calls among its writes. */
  calls?: string;
  /** Gives its other writes. It is not called if the receipt is there already. */
  writes(): Write[];
  /** If it has neither files nor a receipt: the record by which it can be told to have been made. */
  witness?: { key: Key; proof?: string };
}

export interface Concluded {
  changeId?: string;
  /** The journal, if files were committed. */
  journal?: Journal;
  /** If a run with the same receipt has committed, nothing is done, and this is that one's result. */
  earlier?: Receipt;
}

function unlessItFails<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw withOutcome(error, NOTHING_CHANGED);
  }
}

/** Makes all of a transaction, durably, or none of it. */
export function transact(access: StateAccess, transaction: Transaction): Concluded {
  const { state } = access;
  const { tenant, since, files, receipt, calls } = transaction;
  const receiptKey = receipt && keyOf(tenant, "receipts", receipt.name);
  const commitId = randomUUID();

  function writesOf(changeId: string | undefined): Write[] {
    const writes = transaction.writes();
    const result = receipt && { ...receipt.result, ...(changeId !== undefined && { changeId }) };
    if (result) writes.push({ op: "put", key: receiptKey!, text: receiptText(result, tenant, commitId) });
    requireRoom(access, writes);
    return writes;
  }

  function withoutFiles(): Concluded {
    const writes = writesOf(undefined);
    const witness = receiptKey ? { key: receiptKey, proof: commitId } : (transaction.witness ?? { key: writes[0].key });
    access.announce({ kind: "write", ...witness });
    state.commit({ writes, since, endsLease: receipt !== undefined });
    noteWritten(writes.map(({ key }) => key));
    return {};
  }

  function withFiles(staged: StagedFiles): Concluded {
    const prepared = unlessItFails(() => new FilesCommit(access, staged, { receipt: receipt?.name, calls }));
    const { journal } = prepared;
    const { changeId } = journal.summary;
    const writes = unlessItFails(() => writesOf(changeId));
    prepared.commit({ writes, since, endsLease: true });
    access.announce({ kind: "committed", changeId });
    noteWritten([journal.keyOn("history"), ...writes.map(({ key }) => key)]);
    return { changeId, journal };
  }

  function conclude(): Concluded {
    const earlier = receiptKey && earlierResult(state, receiptKey);
    if (earlier) return { earlier };
    return files ? withFiles(files) : unlessItFails(withoutFiles);
  }

  return files || receipt ? withTrees(access, files?.staged.roots ?? [], receiptKey, conclude) : conclude();
}
