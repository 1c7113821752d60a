import { invalidPolicy, quote } from "./errors";
import type { RecordedCall } from "./types";

/** A plan is not applied unless all its calls can be made. */
export function requireFunctions(calls: RecordedCall[], given: string[]): void {
  const missing = [...new Set(calls.map(({ name }) => name))].filter((name) => !given.includes(name));
  if (missing.length > 0)
    throw invalidPolicy(
      `The plan calls ${missing.map((name) => quote(name)).join(", ")}, which only its app can do. Apply it with host.apply(planId, { functions }). Nothing was changed.`,
    );
}

/** The name, in `receipts/`, of the empty file that says that a call has succeeded. */
export const markOfCall = ({ id }: RecordedCall): string => `called-${id}`;
