/** What a commit is made of. Every step has an exact inverse, and none destroys anything. */
import type { Metadata } from "../../disk/metadata";
import type { Times } from "../../disk/stat";
import type { Fingerprint } from "./fingerprints";

/** A guest path, or the number of a slot in the change's own directory, where new and removed files are kept. */
export type Location = string | number;

/** What something that the run made is to look like. With no `like`, it gets what its directory gives. */
export interface Making {
  like?: Metadata;
  /** A copy may come to belong to whoever made it, as with `cp -a`. Anything else must keep who has access. */
  isCopy?: boolean;
  /** With no `like`: whether it has its slot's times, as what comes out of an archive does. */
  keepsTime?: boolean;
}

/** `made` is there if `from` is a slot that holds what the script wrote. */
export type Move = { op: "move"; from: Location; to: Location; is: Fingerprint; made?: Making };
/** Puts the file in the slot `from` in the place of the one at `path`, which goes to the slot `keep`. */
export type Replace = {
  op: "replace";
  path: string;
  from: number;
  is: Fingerprint;
  keep: number;
  was: Fingerprint;
  made?: Making;
};
/** Adds to the file, in place, what the slot `from` holds after its first `at` bytes; or takes that off again. */
export type Append = {
  op: "append" | "truncate";
  path: string;
  from: number;
  at: number;
  is: Fingerprint;
  was: Fingerprint;
  times: Times;
};
/** A removed directory goes to the slot `keep` if it can. Version 1 gives only a `mode`. */
export type Mkdir = { op: "mkdir" | "rmdir"; path: string; keep?: number; mode?: number } & Making;
/** Gives a directory that was rebuilt elsewhere its mode and time, once it is full. `unseal` makes it writable again. */
export type Seal = { op: "seal" | "unseal"; path: string; mode: number; mtimeMs: number; mtimeNanos?: number };

export type Step = Move | Replace | Append | Mkdir | Seal;

const OPPOSITES = {
  append: "truncate",
  truncate: "append",
  mkdir: "rmdir",
  rmdir: "mkdir",
  seal: "unseal",
  unseal: "seal",
} as const;

export function inverse(step: Step): Step {
  if (step.op === "move") return { op: "move", from: step.to, to: step.from, is: step.is };
  if (step.op === "replace")
    return { op: "replace", path: step.path, from: step.keep, is: step.was, keep: step.from, was: step.is };
  return { ...step, op: OPPOSITES[step.op] } as Step;
}

export const pathsOf = (step: Step): string[] =>
  step.op === "move" ? [step.from, step.to].filter((location) => typeof location === "string") : [step.path];

/** The guest path to name when a step fails. */
export const subjectOf = (step: Step): string => pathsOf(step)[0];

/** The slot in which a step keeps a file that was the user's. */
export function keptBy(step: Step): number | undefined {
  if (step.op === "move") return typeof step.to === "number" ? step.to : undefined;
  return step.op === "replace" ? step.keep : undefined;
}

/** For a directory, whose time version 1 kept only as a float. */
export const timesOf = ({ mtimeMs, mtimeNanos }: { mtimeMs: number; mtimeNanos?: number }): Times => ({
  atimeMs: Date.now(),
  mtimeMs,
  mtimeNanos: mtimeNanos ?? Math.min(999_999_999, Math.round((mtimeMs - Math.floor(mtimeMs / 1000) * 1000) * 1e6)),
});
