import { FluentboxError, toRunError } from "../../common/errors";
import { emptyUsage } from "../../common/limits";
import type { Log, Result } from "../../common/types";

export function failure(error: FluentboxError, usage = emptyUsage(), logs: Log[] = []): Result {
  return { ok: false, error: toRunError(error), logs, usage };
}

export const cancelled = (): FluentboxError => new FluentboxError("ABORTED", "The run was cancelled.");

export const closedError = (what: string): FluentboxError => new FluentboxError("ABORTED", `The ${what} is closed.`);

export const crashed = (how: string, outcome = "Nothing was changed, and it can be tried again."): FluentboxError =>
  new FluentboxError("RUNNER_CRASHED", `The runner process ended unexpectedly: ${how}. ${outcome}`);
