import { createHash } from "node:crypto";

/** A file name for any names at all. */
export const digest = (...names: string[]): string => createHash("sha256").update(JSON.stringify(names)).digest("hex");
