/** `retention.perTenant`: what each tenant keeps in the state directory, and what of it is past the tenant's share. */
import { hasCode } from "../../common/errors";
import { compareText } from "../../common/text-order";
import type { Retention } from "../../common/types";
import type { StateDirectory } from "../../state/directory";
import { bytesIn } from "../../state/files";
import { changeIds } from "../history/history";
import { readSummary } from "../journal/journal";
import { planIds, readPlanSummary } from "../plans/store";

type Shelf = "history" | "undone" | "plans";

interface Holding {
  shelf: Shelf;
  id: string;
  tenant: string;
  bytes: number;
}

/** By path. A journal or a plan stays as it is while it is on one shelf, so each is measured once. */
let known = new Map<string, Holding | undefined>();

function measure(state: StateDirectory, shelf: Shelf, id: string): Holding | undefined {
  const directory = state.pathOf(shelf, id);
  try {
    const summary = shelf === "plans" ? readPlanSummary(state, id) : readSummary(directory, id);
    return (
      summary && {
        shelf,
        id,
        tenant: summary.tenant,
        bytes: bytesIn(directory),
      }
    );
  } catch (error) {
    // What this release cannot read is nobody's.
    if (hasCode(error, "IO_ERROR")) return undefined;
    throw error;
  }
}

/** Each shelf has `maxEntries` to itself, and all share `maxBytes`. A tenant's latest change and plan are never too large. */
export function pastTenantLimits(
  state: StateDirectory,
  { maxEntries = Infinity, maxBytes = Infinity }: NonNullable<Retention["perTenant"]>,
): Holding[] {
  const ids = { history: changeIds(state, "history"), undone: changeIds(state, "undone"), plans: planIds(state) };
  const earlier = known;
  known = new Map();
  for (const shelf of ["history", "undone", "plans"] as const)
    for (const id of ids[shelf])
      known.set(`${shelf}/${id}`, earlier.get(`${shelf}/${id}`) ?? measure(state, shelf, id));
  const timeOf = ({ id }: Holding): string => id.replace("plan-", "");
  const newestFirst = [...known.values()]
    .filter((it) => it !== undefined)
    .sort((a, b) => compareText(timeOf(b), timeOf(a)));
  const used = new Map<string, Record<Shelf | "bytes", number>>();
  return newestFirst.filter(({ shelf, tenant, bytes }) => {
    const account = used.get(tenant) ?? { history: 0, undone: 0, plans: 0, bytes: 0 };
    used.set(tenant, account);
    const rank = ++account[shelf];
    if (rank > maxEntries) return true;
    return (account.bytes += bytes) > maxBytes && (rank > 1 || shelf === "undone");
  });
}
