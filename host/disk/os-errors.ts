import { getSystemErrorMap, getSystemErrorName } from "node:util";
import { FluentboxError, hasCode, quote } from "../common/errors";

/** As Node makes one. `errno` is positive, as C has it. */
export function systemError(errno: number): NodeJS.ErrnoException {
  const code = getSystemErrorName(-errno);
  return Object.assign(new Error(code), { code, errno: -errno });
}

export const isSystemError = (error: unknown): error is NodeJS.ErrnoException =>
  error instanceof Error && typeof (error as NodeJS.ErrnoException).errno === "number";

/** Nothing is there; or a link is, where none is followed; or it is a socket. */
export const isAbsence = (error: unknown): boolean =>
  hasCode(error, "ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG", "ENXIO");

/** One file cannot be read, or makes no sense. A walk can be told to skip such files. */
export class Unreadable extends FluentboxError {}

export const notFound = (what: string, path: string): FluentboxError =>
  new FluentboxError("NOT_FOUND", `There is no ${what} at ${quote(path)}.`);

/** A system error in the script's terms. Node's own message is dropped, because it can hold a real path. */
export function ioError(error: unknown, action: string, path: string): unknown {
  if (!isSystemError(error)) return error;
  const reason = getSystemErrorMap().get(error.errno!)?.[1] ?? "system error";
  const Kind = action === "read" || action === "look at" ? Unreadable : FluentboxError;
  return new Kind("IO_ERROR", `Cannot ${action} ${quote(path)}: ${reason} (${error.code}).`);
}

/** `undefined` if the system refuses. Any other error is thrown. */
export function unlessRefused<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (isSystemError(error)) return undefined;
    throw error;
  }
}
