/** What a commit is made of. Every step has an exact inverse, and none destroys anything. */
import { kindOf, type Stat } from "../disk/system";

/** Enough to know a file again after it has been moved, even to another device. */
export interface Fingerprint extends Pick<Stat, "mode" | "size" | "mtimeMs"> {
  /** Of contents that the script wrote. */
  sha256?: string;
}

/** A guest path, or the number of a slot in the change's own directory, where new and removed files are kept. */
export type Location = string | number;

export type Step =
  | { op: "move"; from: Location; to: Location; is: Fingerprint }
  /** Puts the file in the slot `from` in the place of the one at `path`, which goes to the slot `keep`. */
  | { op: "replace"; path: string; from: number; is: Fingerprint; keep: number; was: Fingerprint }
  /** With no `mode`, the umask decides. */
  | { op: "mkdir" | "rmdir"; path: string; mode?: number }
  /** Gives a directory that was rebuilt elsewhere its mode and time, once it is full. `unseal` makes it writable again. */
  | { op: "seal" | "unseal"; path: string; mode: number; mtimeMs: number };

export function inverse(step: Step): Step {
  if (step.op === "move") return { ...step, from: step.to, to: step.from };
  if (step.op === "replace") return { ...step, from: step.keep, is: step.was, keep: step.from, was: step.is };
  if ("mtimeMs" in step) return { ...step, op: step.op === "seal" ? "unseal" : "seal" };
  return { ...step, op: step.op === "mkdir" ? "rmdir" : "mkdir" };
}

/** The guest path to name when a step fails. */
export function subjectOf(step: Step): string {
  return step.op !== "move" ? step.path : String(typeof step.from === "string" ? step.from : step.to);
}

export const fingerprintOf = ({ mode, size, mtimeMs }: Fingerprint): Fingerprint => ({ mode, size, mtimeMs });

const TYPE_BITS = 0o170000;
/** A time that has been set again is exact only to the microsecond, and before 1970 to the millisecond. */
const TIME_TOLERANCE_MS = 0.005;
/** FAT keeps times to two seconds, and has no modes. */
const COARSEST_TIME_MS = 2000;

export function fitsFingerprint(stats: Stat | undefined, fingerprint: Fingerprint): boolean {
  if (!stats || (stats.mode & TYPE_BITS) !== (fingerprint.mode & TYPE_BITS)) return false;
  if (kindOf(stats) !== "file" && kindOf(stats) !== "link") return true;
  if (stats.size !== fingerprint.size) return false;
  const drift = Math.abs(stats.mtimeMs - fingerprint.mtimeMs);
  const wasRounded = stats.mtimeMs % 10 === 0 && fingerprint.mtimeMs % 10 !== 0 && drift <= COARSEST_TIME_MS;
  return (
    wasRounded ||
    (drift <= (fingerprint.mtimeMs < 0 ? 1 : TIME_TOLERANCE_MS) && (stats.mode & 0o777) === (fingerprint.mode & 0o777))
  );
}
