/**
 * Brings a state directory from the layout of earlier releases, which had one folder for each kind of record, to today's, which has one
 * for each tenant. It is due for as long as any of the old folders is there. Each step is a rename or can be repeated, and a later step never
 * takes away what an earlier one goes by.  So it can be killed at any moment. What it cannot read stays where it is.
 *
 * Those releases did not commit their records together. One record decided, and the others counted only if that one had been made. What
 * their crashes have left is settled here, by their rules.
 */

import { dirname } from "node:path";
import { PLAN_ID, CHANGE_ID } from "../../common/api/ids";
import type { RealPath } from "../../common/paths/real-paths";
import { markOfCall } from "../../common/protocol/stored-calls";
import { digest } from "../../common/state/digest";
import { type Key, keyBeside, keyOf, folderOfKind, type TenantId } from "../../common/state/records";
import {
  moveUnsynced,
  moveDurably,
  syncPath,
  readIfPresent,
  namesIn,
  unlessUnreadable,
  parseStored,
  removeTree,
  makePrivateDirectory,
} from "../../state/files";
import type { State, Write } from "../../state/state";
import { type StoredStorage, storageKey, STORAGE_VERSION } from "../../state/storage";
import { parseCalls, type StoredCalls } from "../commit/calls";
import { receiptOfPlan } from "../history/earlier";
import { glanceAt, moveReceipt, UNOWNED, type Glanced } from "../history/unowned";
import type { StateAccess } from "../journal/access";
import { parseSummary } from "../journal/journal";
import { parsePlanSummary } from "../plans/store";
import { exists } from "../../state/files";
import { Lock } from "../../state/lock";

const OLD_FOLDERS = ["storage", "calls", "receipts", "plans", "history", "undone"];

/** Format 1. Its seen files were in a log beside it, of which the first `bytes` counted. */
interface OldStorage extends Omit<StoredStorage, "seen"> {
  seen?: { generation: number; bytes: number; records: number };
  /** What decided whether a prepared file counted. */
  changeId?: string;
  receipt?: string;
  calls?: string;
}

class Migration {
  readonly #state: State;
  /** The folders that have gained a record. */
  readonly #filled = new Set<string>();

  constructor(private readonly access: StateAccess) {
    this.#state = access.state;
  }

  #at(...names: string[]): RealPath {
    return this.#state.pathOf(...names);
  }

  #move(from: string, key: Key): void {
    const to = this.#state.folderFor(key);
    moveUnsynced(from, to);
    this.#filled.add(dirname(to));
  }

  /** Once all that has left an old folder is certain to last, this removes what is of no more use, and the folder if nothing stays. */
  #finish(folder: string, stays: (name: string) => boolean = () => false): void {
    for (const filled of this.#filled) if (exists(filled)) syncPath(filled);
    this.#filled.clear();
    const names = namesIn(this.#at(folder));
    if (!names.some(stays)) this.#state.discardFolder(this.#at(folder));
    else for (const name of names) if (!stays(name)) removeTree(this.#at(folder, name));
  }

  /** An undo that was cut short is pending too, but its change had been committed. */
  #isUncommitted(changeId: string | undefined): boolean {
    if (!changeId || !exists(this.#at("pending", changeId))) return false;
    return !readIfPresent(this.#at("pending", changeId, "progress"))?.startsWith("undo");
  }

  #hasReceipt(name: string, commitId: string | undefined): boolean {
    return commitId !== undefined && glanceAt(this.#at("receipts", name)).commitId === commitId;
  }

  #wasCommitted({ changeId, receipt, calls, commits, tenant }: OldStorage): boolean {
    if (changeId) return exists(this.#at("history", changeId));
    if (receipt) return this.#hasReceipt(receipt, commits?.[0]);
    return namesIn(this.#at("calls", digest(tenant))).some(
      (name) => name.startsWith(`${calls}.`) && !name.endsWith(".new"),
    );
  }

  #readStorage(name: string): OldStorage | undefined {
    const text = readIfPresent(this.#at("storage", name));
    return text === undefined ? undefined : unlessUnreadable(() => parseStored<OldStorage>(text, "A storage"));
  }

  #moveStorage(name: string, { plugin, tenant, commits, entries, seen }: OldStorage): void {
    const key = storageKey(plugin, tenant);
    const mark = seen && { recent: [], folded: seen.records, checked: 0 };
    const text = JSON.stringify({ formatVersion: STORAGE_VERSION, plugin, tenant, commits, entries, seen: mark });
    const present = this.#state.get(key)?.read();
    // An earlier release has begun it anew since the upgrade. Only the operator can say which is to count.
    if (present !== undefined && present !== text) return;
    const writes: Write[] = [{ op: "put", key, text }];
    const log = this.#at("storage", `${name}.seen-${(seen?.generation ?? 0) % 2}`);
    // A log that is missing stays missing, and is reported when it is needed.
    if (seen && exists(log))
      writes.push({
        op: "put",
        key: keyBeside(key, "seen", key.id),
        text: Buffer.from(readIfPresent(log)!).toString("utf8", 0, seen.bytes),
      });
    this.#state.commit({ writes });
    removeTree(this.#at("storage", name));
  }

  storage(): void {
    for (const name of namesIn(this.#at("storage")).filter((each) => each.endsWith(".json.new"))) {
      const prepared = this.#readStorage(name);
      if (prepared && this.#wasCommitted(prepared))
        moveDurably(this.#at("storage", name), this.#at("storage", name.slice(0, -4)));
    }
    for (const name of namesIn(this.#at("storage")).filter((each) => each.endsWith(".json"))) {
      const stored = this.#readStorage(name);
      if (stored) this.#moveStorage(name, stored);
    }
    this.#finish("storage", (name) => exists(this.#at("storage", `${name.split(".")[0]}.json`)));
  }

  calls(): void {
    for (const folder of namesIn(this.#at("calls")))
      for (const name of namesIn(this.#at("calls", folder)).filter((each) => !each.endsWith(".new"))) {
        const path = this.#at("calls", folder, name);
        const stored = unlessUnreadable(
          () => parseCalls(readIfPresent(path)!) as StoredCalls & { changeId?: string; commitId?: string },
        );
        if (!stored) this.#move(path, { tenantId: folder as TenantId, kind: "calls", id: name });
        if (!stored || this.#isUncommitted(stored.changeId)) continue;
        if (!stored.changeId && stored.receipt && !this.#hasReceipt(stored.receipt, stored.commitId)) continue;
        const marks = stored.calls.map(({ id }) => markOfCall(id)).filter((id) => exists(this.#at("receipts", id)));
        for (const id of marks) this.#move(this.#at("receipts", id), keyOf(stored.tenant, "marks", id));
        this.#move(path, keyOf(stored.tenant, "calls", name));
      }
    this.#finish("calls");
  }

  #tenantOf(shelf: string, id: string | undefined): string | undefined {
    if (!id) return undefined;
    if (shelf === "plans")
      return unlessUnreadable(() => parsePlanSummary(readIfPresent(this.#at(shelf, id, "plan.json")), id))?.tenant;
    return unlessUnreadable(() => parseSummary(readIfPresent(this.#at(shelf, id, "summary.json")), id))?.tenant;
  }

  receipts(): void {
    const isReceipt = (name: string): boolean => /^[0-9a-f]{64}$/.test(name);
    for (const name of namesIn(this.#at("receipts")).filter(isReceipt)) {
      const { tenant: named, result = {} } = glanceAt(this.#at("receipts", name));
      const { changeId, planId, value } = result;
      if (this.#isUncommitted(changeId)) {
        removeTree(this.#at("receipts", name));
        continue;
      }
      const journal = ["history", "undone", "pending"].map((shelf) => this.#tenantOf(shelf, changeId)).find(Boolean);
      // A plan's receipt has its tenant as its value, and no measure of a run.
      const tenant =
        named ?? journal ?? this.#tenantOf("plans", planId) ?? (isOfPlan(result) ? String(value) : undefined);
      if (tenant === undefined) continue;
      const key = keyOf(tenant, "receipts", name);
      moveReceipt(this.#state, "receipts", key);
      for (const kind of ["marks", "receipts"] as const) this.#filled.add(this.#at(folderOfKind({ ...key, kind })));
    }
    for (const name of namesIn(this.#at("receipts")).filter((each) => !each.endsWith(".new"))) {
      moveUnsynced(this.#at("receipts", name), this.#at(UNOWNED, name));
      this.#filled.add(this.#at(UNOWNED));
    }
    this.#finish("receipts");
  }

  shelf(shelf: "plans" | "history" | "undone"): void {
    for (const id of namesIn(this.#at(shelf))) {
      const tenant = (shelf === "plans" ? PLAN_ID : CHANGE_ID).test(id) ? this.#tenantOf(shelf, id) : undefined;
      if (tenant === undefined) continue;
      const key = keyOf(tenant, shelf, id);
      // An undo must find its folder there, even on a full disk.
      if (shelf === "history") makePrivateDirectory(this.#at(folderOfKind({ ...key, kind: "undone" })));
      // A plan that had been applied used to be removed only afterwards.
      if (shelf === "plans" && this.#state.get(keyBeside(key, "receipts", receiptOfPlan(id))))
        this.#state.discardFolder(this.#at(shelf, id));
      else this.#move(this.#at(shelf, id), key);
    }
    this.#finish(shelf, () => true);
  }
}

const isOfPlan = ({ value, usage }: NonNullable<Glanced["result"]>): boolean =>
  typeof value === "string" && usage?.wallMs === 0;

export const isMigrationDue = (state: State): boolean =>
  !state.isRemote && OLD_FOLDERS.some((folder) => exists(state.pathOf(folder)));

export function migrate(access: StateAccess): void {
  if (!isMigrationDue(access.state)) return;
  const lock = Lock.onRecord(access.state, "migration", 600_000);
  lock.acquire(() => true);
  try {
    const migration = new Migration(access);
    migration.storage();
    migration.calls();
    migration.receipts();
    for (const shelf of ["plans", "history", "undone"] as const) migration.shelf(shelf);
  } finally {
    lock.release();
  }
}
