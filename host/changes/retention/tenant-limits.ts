/** `retention.perTenant`: what each tenant keeps in the state directory, and what of it is past the tenant's share. */
import { PLAN_ID } from "../../common/api/ids";
import type { Retention } from "../../common/api/types";
import { addTo } from "../../common/data/groups";
import { compareText } from "../../common/paths/text-order";
import type { State } from "../../state/state";
import { bytesIn, exists } from "../../state/files";
import { idsOn, unlessUnreadable } from "../history/pages";
import { readSummary } from "../journal/journal";
import { readPlanSummary } from "../plans/store";

export type Shelf = "history" | "undone" | "plans";

interface Holding {
  shelf: Shelf;
  id: string;
  tenant: string;
  bytes: number;
}

type Limits = NonNullable<Retention["perTenant"]>;

/**
 * The holdings, by shelf and id. A journal or a plan does not change while it is on one shelf, so each is measured
 * once.
 */
let known = new Map<string, Holding | undefined>();
/** What each tenant had when all shelves were last read, and what this runner has added since. The newest come first. */
let byTenant = new Map<string, Holding[]>();

/** An entry that this release cannot read belongs to no tenant. */
export function tenantOf(state: State, shelf: Shelf, id: string): string | undefined {
  const read = (): { tenant: string } | undefined =>
    shelf === "plans" ? readPlanSummary(state, id) : readSummary(state.pathOf(shelf, id), id);
  return unlessUnreadable(read)?.tenant;
}

function measure(state: State, shelf: Shelf, id: string): Holding | undefined {
  const tenant = tenantOf(state, shelf, id);
  return tenant === undefined ? undefined : { shelf, id, tenant, bytes: bytesIn(state.pathOf(shelf, id)) };
}

/**
 * Gives the holdings of one tenant that are past its limits, and drops them from `byTenant`. Each shelf has
 * `maxEntries` to itself, and all share `maxBytes`. Plans get only the room that the others leave, so a plan never
 * pushes out an undo. The latest change and the latest plan stay whatever their size.
 */
function takeSurplus(holdings: Holding[], { maxEntries = Infinity, maxBytes = Infinity }: Limits): Holding[] {
  const ranks = { history: 0, undone: 0, plans: 0 };
  const surplus = new Set<Holding>();
  let keptBytes = 0;
  for (const arePlans of [false, true]) {
    let bytes = keptBytes;
    for (const holding of holdings.filter(({ shelf }) => (shelf === "plans") === arePlans)) {
      const rank = ++ranks[holding.shelf];
      bytes += holding.bytes;
      const isTooLarge = bytes > maxBytes && (rank > 1 || holding.shelf === "undone");
      if (rank > maxEntries || isTooLarge) surplus.add(holding);
      else keptBytes += holding.bytes;
      // What an undo removed must not take older changes with it when it goes.
      if (surplus.has(holding) && holding.shelf === "undone") bytes -= holding.bytes;
    }
  }
  if (surplus.size > 0)
    byTenant.set(
      holdings[0].tenant,
      holdings.filter((holding) => !surplus.has(holding)),
    );
  return [...surplus];
}

/** The surplus of one tenant, or of all. This reads all the shelves. */
export function pastTenantLimits(state: State, limits: Limits, tenant: string | undefined): Holding[] {
  const ids = { history: idsOn(state, "history"), undone: idsOn(state, "undone"), plans: idsOn(state, "plans") };
  const earlier = known;
  known = new Map();
  byTenant = new Map();
  for (const shelf of ["history", "undone", "plans"] as const)
    for (const id of ids[shelf])
      known.set(`${shelf}/${id}`, earlier.get(`${shelf}/${id}`) ?? measure(state, shelf, id));
  const timeOf = ({ id }: Holding): string => id.replace("plan-", "");
  const holdings = [...known.values()].filter((it) => it !== undefined);
  for (const holding of holdings.sort((a, b) => compareText(timeOf(b), timeOf(a))))
    addTo(byTenant, holding.tenant, holding);
  if (tenant !== undefined) return takeSurplus(byTenant.get(tenant) ?? [], limits);
  return [...byTenant.values()].flatMap((own) => takeSurplus(own, limits));
}

/**
 * The surplus of the tenant that has just added a change or a plan. This reads no shelf, so its cost does not grow with
 * the history.
 */
export function pastOwnBytes(state: State, maxBytes: number, id: string): Holding[] {
  const shelf = PLAN_ID.test(id) ? "plans" : "history";
  const added = known.has(`${shelf}/${id}`) ? undefined : measure(state, shelf, id);
  if (!added) return [];
  const isThere = (holding: Holding): boolean => holding.shelf !== "plans" || exists(state.pathOf("plans", holding.id));
  const own = [added, ...(byTenant.get(added.tenant) ?? []).filter(isThere)];
  known.set(`${shelf}/${id}`, added);
  byTenant.set(added.tenant, own);
  return takeSurplus(own, { maxBytes });
}
