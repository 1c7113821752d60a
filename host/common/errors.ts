import type { Access } from "./access";
import type { RunError } from "./types";

/** Why a run failed, or why a call was refused. `docs/embedding.md` describes each. */
export type ErrorCode =
  | "SYNTAX_ERROR"
  | "SCRIPT_ERROR"
  | "TIME_LIMIT"
  | "MEMORY_LIMIT"
  | "STACK_LIMIT"
  | "QUOTA_EXCEEDED"
  | "PERMISSION_DENIED"
  | "NOT_FOUND"
  | "DECODE_ERROR"
  | "INVALID_ARGUMENT"
  | "INVALID_POLICY"
  | "CONFLICT"
  | "IO_ERROR"
  | "HOST_ERROR"
  | "ABORTED"
  | "BUSY"
  | "RUNNER_CRASHED";

/** What a policy would have had to grant. */
export interface Refusal {
  /** The guest path, if the operation had one. */
  path?: string;
  access: Access;
}

function nameFor(code: ErrorCode): string {
  if (code === "IO_ERROR") return "IOError";
  const words = code.replace(/_ERROR$/, "").split("_");
  return `${words.map((word) => word[0] + word.slice(1).toLowerCase()).join("")}Error`;
}

/** What fluentbox's promises reject with. */
export class FluentboxError extends Error {
  /** Set when a mount with more access would have allowed the operation. */
  declare refused?: Refusal;

  constructor(
    readonly code: ErrorCode,
    message: string,
    name = nameFor(code),
  ) {
    super(message);
    this.name = name;
  }
}

/** Throw this from a host function to let the script see the message. The text of any other error stays in the app. */
export class HostError extends Error {
  override name = "HostError";
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && codes.includes((error as NodeJS.ErrnoException).code ?? "");
}

/** A script's text in a message: quoted, escaped and of bounded length. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 1000 ? `${text.slice(0, 1000)}…` : text);
}

export const invalidArgument = (message: string): FluentboxError => new FluentboxError("INVALID_ARGUMENT", message);
export const typeError = (message: string): FluentboxError =>
  new FluentboxError("INVALID_ARGUMENT", message, "TypeError");

/** The errors that Python raises for a call that is well formed but cannot be answered. */
export function pythonError(
  name: "IndexError" | "KeyError" | "ValueError" | "RuntimeError",
  message: string,
): FluentboxError {
  return new FluentboxError("SCRIPT_ERROR", message, name);
}

/** An error in the form that a result carries. */
export function toRunError({ code, name, message, refused }: FluentboxError): RunError {
  return refused ? { code, name, message, refused } : { code, name, message };
}

/** Ends the error for an id that was not found. It is the same whether or not another tenant has that id. */
export const OTHER_TENANT_ADVICE =
  "If it is another tenant's, give { tenant } or { allTenants: true }; to the command, --tenant NAME or --all-tenants.";

export const invalidPolicy = (message: string): FluentboxError => new FluentboxError("INVALID_POLICY", message);
