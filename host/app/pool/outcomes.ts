import { FluentboxError, toRunError } from "../../common/errors";
import { emptyUsage } from "../../common/limits";
import type { Log, Result } from "../../common/types";
import { warnApp } from "../../common/warn";

export function failure(error: FluentboxError, usage = emptyUsage(), logs: Log[] = []): Result {
  return { ok: false, error: toRunError(error), logs, usage };
}

export const cancelled = (): FluentboxError => new FluentboxError("ABORTED", "The run was cancelled.");

export const closedError = (what: string): FluentboxError => new FluentboxError("ABORTED", `The ${what} is closed.`);

export const crashed = (how: string): FluentboxError =>
  new FluentboxError(
    "RUNNER_CRASHED",
    `The runner process ended unexpectedly: ${how}. Nothing was changed, and the script can be run again.`,
  );

/** Calls one of the app's callbacks, whose failure is not the run's. */
export function notify<Event>(observer: ((event: Event) => unknown) | undefined, event: Event): void {
  const warn = (error: unknown): void => warnApp(`A callback of a run threw: ${error}`);
  try {
    const returned = observer?.(event);
    if (returned instanceof Promise) returned.catch(warn);
  } catch (error) {
    warn(error);
  }
}
