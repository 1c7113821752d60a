/** What a run hands to its commit, or stores as a plan. */
import type { ResolvedMount } from "../../common/policy";
import type { RealPath } from "../../common/real-paths";
import type { Change } from "../../common/types";
import type { Observation } from "../../disk/view/observations";
import type { Step } from "./step";

/** Something that the plan relies on, by the guest path that it had before the run. */
export interface Expectation {
  readonly path: string;
  readonly seen: Observation;
  /** Set if all that is done to it is to append this slot, from the offset `at` on. */
  readonly appending?: { slot: number; at: number };
}

/** A plan as it is committed: plain data, and a directory of slots. */
export interface Staged {
  readonly mounts: ResolvedMount[];
  /** The sources of the mounts that are changed. */
  readonly roots: RealPath[];
  readonly steps: Step[];
  readonly expectations: Expectation[];
  /** The directories whose entries change, by the guest paths that they had before the run. */
  readonly directories: string[];
  /** As the app is told. */
  readonly changes: Change[];
  /** For a plan that is held: the directory that each mount's source was, by its guest path. */
  readonly rootMarks?: Record<string, string>;
  /** Set if a commit of it has been rolled back. That restored modes, sizes and times, but not inodes or change times. */
  readonly wasRolledBack?: boolean;
}
