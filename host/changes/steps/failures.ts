/** What to say when a commit or an undo fails. */
import { FluentboxError, hasCode, quote } from "../../common/errors";
import { baseName } from "../../common/paths";
import { ioError, isSystemError } from "../../disk/os-errors";
import type { OnFailure } from "../journal/batch";
import { pathsOf, subjectOf, type Step } from "./step";

export const conflict = (message: string): FluentboxError => new FluentboxError("CONFLICT", message);

export const changedSince = (path: string): Error =>
  conflict(`${quote(path)} was changed by something else in the meantime. Look at it, then try again.`);

/** A step's failure in the script's terms. */
export function stepError(error: unknown, step: Step): unknown {
  const [path, last] = [subjectOf(step), pathsOf(step).at(-1)!];
  if (hasCode(error, "EEXIST")) return changedSince(last);
  if (!hasCode(error, "ENOENT", "ENOTDIR", "ELOOP", "ENOTEMPTY")) return ioError(error, "change", path);
  if (!/["*:<>?\\|\0-\x1f]/.test(baseName(last))) return changedSince(path);
  return conflict(
    `${(changedSince(path) as Error).message} Or the disk allows no name such as ${quote(baseName(last))}.`,
  );
}

export const throwing: OnFailure = (error, { step }) => {
  throw stepError(error, step);
};

/** A failure in the state directory, without its real path. */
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
  return new FluentboxError(
    "IO_ERROR",
    `Cannot use the state directory (${error.code}). Check its permissions and free space, or choose another with stateDir.`,
  );
}

/** Adds to a failure what became of the tree. */
export function withOutcome(error: unknown, outcome: string): unknown {
  const known = stateError(error);
  return known instanceof FluentboxError ? new FluentboxError(known.code, `${known.message} ${outcome}`) : known;
}
