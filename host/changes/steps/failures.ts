/** What to say when a commit or an undo fails. */
import { FluentboxError, hasCode, quote } from "../../common/api/errors";
import { isSystemError } from "../../disk/os-errors";
import { Undecided } from "../../state/state";

export const conflict = (message: string): FluentboxError => new FluentboxError("CONFLICT", message);

export const changedSince = (path: string): Error =>
  conflict(`${quote(path)} was changed by something else in the meantime. Look at it, then try again.`).with({ path });

/** Words a failure in the state directory without its real path. An error of any other kind is given back as it is. */
export function stateError(error: unknown): unknown {
  if (hasCode(error, "EMFILE", "ENFILE"))
    return new FluentboxError(
      "IO_ERROR",
      "The runner ran out of file descriptors. Raise the limit on open files (ulimit -n).",
    );
  if (hasCode(error, "ERR_ACCESS_DENIED"))
    return new FluentboxError(
      "IO_ERROR",
      `Node's permission model stopped the runner. Give Node the --allow flags that docs/deploying.md lists.`,
    );
  if (!isSystemError(error)) return error;
  if ("reason" in error) return new FluentboxError("IO_ERROR", `Cannot go on: ${error.reason}.`);
  return new FluentboxError(
    "IO_ERROR",
    `Cannot use the state directory (${error.code}). Check its permissions and free space, or choose another with stateDir.`,
  );
}

export const NOTHING_CHANGED = "Nothing was changed.";

/** Adds to a failure what became of the tree. */
export function withOutcome(error: unknown, outcome: string): unknown {
  if (error instanceof Undecided) return error;
  const known = stateError(error);
  return known instanceof FluentboxError
    ? new FluentboxError(known.code, `${known.message} ${outcome}`).with(known)
    : known;
}
