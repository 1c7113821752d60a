/** Erasing all that the state directory keeps of one tenant. */
import { join } from "node:path";
import { parseTagged } from "../../common/data/tagged-json";
import { markOfCall } from "../../common/protocol/stored-calls";
import { attempt } from "../../common/system/attempt";
import { callsFolder, readCalls } from "../../state/calls";
import { digest } from "../../common/state/digest";
import type { State } from "../../state/state";
import { exists, moveDurably, namesIn, readIfPresent, removeTree, syncPath, writeAllDurably } from "../../state/files";
import { idsOn, unlessUnreadable } from "../history/pages";
import { receiptOfPlan } from "../history/earlier";
import { readSummary } from "../journal/journal";
import { receiptPath, undoneMark } from "../journal/receipts";
import { recover, type StateAccess } from "../journal/recovery";
import { readPlanSummary } from "../plans/store";
import { ownerName } from "../../state/owner";
import { forgottenMark } from "../../state/forgotten";

/** What is stored, as far as it tells whose it is. */
interface Glanced {
  tenant?: string;
  result?: { value?: unknown; changeId?: string; planId?: string; calls?: { id: string }[] };
}

/** Gives the ids of the changes and the plans that have gone. */
function eraseShelves(state: State, tenant: string): Set<string> {
  const erased = new Set<string>();
  const erase = (shelf: string, id: string, summary: { tenant: string } | undefined): void => {
    if (summary?.tenant === tenant && state.discard(shelf, id)) erased.add(id);
  };
  for (const shelf of ["history", "undone", "kept"])
    for (const id of namesIn(state.pathOf(shelf)))
      erase(
        shelf,
        id,
        unlessUnreadable(() => readSummary(state.pathOf(shelf, id), id)),
      );
  for (const id of idsOn(state, "plans"))
    erase(
      "plans",
      id,
      unlessUnreadable(() => readPlanSummary(state, id)),
    );
  return erased;
}

/** A receipt from before version 1.2 does not name its tenant. It is known by its change or its plan, or else expires within a day. */
function eraseReceipts(state: State, tenant: string, ids: Set<string>): void {
  for (const name of namesIn(state.pathOf("receipts"))) {
    const { tenant: owner, result = {} } =
      attempt(() => parseTagged(readIfPresent(receiptPath(state, name))!) as Glanced) ?? {};
    const { changeId = "", planId = "", calls = [] } = result;
    if (owner !== tenant && !ids.has(changeId) && !ids.has(planId)) continue;
    const others = [undoneMark(changeId), receiptOfPlan(planId), ...calls.map(({ id }) => markOfCall(id))];
    for (const each of [...others, name]) removeTree(receiptPath(state, each));
  }
}

function eraseCalls(state: State, tenant: string): void {
  const folder = callsFolder(state, tenant);
  for (const name of namesIn(folder))
    for (const { id } of attempt(() => readCalls(join(folder, name)))?.calls ?? [])
      removeTree(receiptPath(state, markOfCall(id)));
  removeTree(folder);
}

/** The files of one storage all begin with its digest. Those that name the tenant go last, so that this can be repeated. */
function eraseStorage(state: State, tenant: string): void {
  const names = namesIn(state.pathOf("storage"));
  const isOwn = (name: string): boolean =>
    attempt<Glanced>(() => JSON.parse(readIfPresent(state.pathOf("storage", name))!))?.tenant === tenant;
  const own = new Set(
    names.filter((name) => /\.json(\.new)?$/.test(name) && isOwn(name)).map((name) => name.split(".")[0]),
  );
  for (const name of names.sort().reverse()) if (own.has(name.split(".")[0])) removeTree(state.pathOf("storage", name));
}

export function eraseTenant(state: State, tenant: string): void {
  eraseCalls(state, tenant);
  eraseReceipts(state, tenant, eraseShelves(state, tenant));
  eraseStorage(state, tenant);
  for (const folder of ["calls", "receipts", "storage"])
    if (exists(state.pathOf(folder))) syncPath(state.pathOf(folder));
}

export function forget(access: StateAccess, tenant: string): void {
  const { state } = access;
  const draft = `${digest(tenant)}.${ownerName()}`;
  writeAllDurably(state.pathOf("forgotten"), { [draft]: String(Date.now()) });
  moveDurably(state.pathOf("forgotten", draft), forgottenMark(state, tenant));

  // A journal that is pending may have the tenant's only copy of a file. Its tree is made whole first, and a commit is waited for.
  for (const id of namesIn(state.pathOf("pending"))) {
    const summary = unlessUnreadable(() => readSummary(state.pathOf("pending", id), id));
    if (summary?.tenant === tenant) recover(access, summary.roots);
  }
  eraseTenant(state, tenant);
}
