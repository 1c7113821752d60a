/** Erasing all that the state keeps of one tenant. */

import { idOfTenant } from "../../common/state/records";
import { unlessUnreadable } from "../../state/files";
import { eraseLeftBehind } from "../../state/left-behind";
import type { StateAccess } from "../journal/access";
import { readSummary } from "../journal/journal";
import { recover } from "../journal/recovery";

export function forget(access: StateAccess, tenant: string): void {
  const { state } = access;
  const tenantId = idOfTenant(tenant);
  state.forget(tenantId);
  eraseLeftBehind(state, tenant);
  // A pending journal may have the tenant's only copy of a file. Its tree is made whole, and it then goes by itself.
  for (const stored of [...state.list({ tenantId, kind: "pending" })])
    recover(access, stored.trees ?? unlessUnreadable(() => readSummary(stored))?.roots ?? []);
}
