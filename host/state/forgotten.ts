/** The mark that a tenant has been forgotten, by which work that began earlier is refused. */
import { FluentboxError, quote } from "../common/api/errors";
import { digest } from "../common/state/digest";
import type { State } from "./state";
import { readIfPresent } from "./files";

/** It has only the time at which the tenant was last forgotten, under a name that does not show the tenant's. */
export const forgottenMark = (state: State, tenant: string): string => state.pathOf("forgotten", digest(tenant));

/** Whether the tenant has been forgotten since this time. */
export const isForgottenSince = (state: State, tenant: string, time: number): boolean =>
  Number(readIfPresent(forgottenMark(state, tenant)) ?? -Infinity) > time;

export const forgottenError = (tenant: string): FluentboxError =>
  new FluentboxError(
    "ABORTED",
    `The tenant ${quote(tenant)} has been forgotten since this began. Nothing was changed.`,
  );
