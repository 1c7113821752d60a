/** What the steps of a change are given. */
import type { Imitation } from "../../disk/metadata";
import type { SyncGroup } from "../../disk/sync";
import type { DiskPlace, StoreSide } from "../../disk/volume";
import type { JoinedCommit } from "../../state/state";
import type { Ledger } from "./ledger";
import type { Losses } from "./losses";
import type { Tree } from "./tree";

/**
 * - `untouched`: the store has not been given the changes.
 * - `outrun`: it refused them, because another writer had made the very same ones first.
 * - `failed`: it may have left a file half changed.
 * - `timed out`: it has not answered, and may still carry the changes out.
 */
export type StoreFate = "untouched" | "outrun" | "failed" | "timed out";

/** What the steps of one change share. */
export interface StepContext {
  readonly tree: Tree;
  readonly ledger: Ledger;
  readonly losses: Losses;
  /** The identities of the directories that have been made anew on the way back. */
  readonly remade: Set<string>;
  /** The files with other hard links that have been removed after they were copied. */
  readonly parted: Set<string>;
  /** What is known of each store's part, by the store's name. A recovery knows nothing. */
  readonly storeFates: Map<string, StoreFate>;
  /** Whether the steps are taken to mend a commit or an undo that has failed. */
  readonly isRepair: boolean;
  /** Whether the steps are taken for a commit, or for an undo. */
  readonly phase: "commit" | "undo";
  /** Going back, nothing is refused for what it would lose, and nothing needs room in the state directory. */
  readonly isForward: boolean;
  /**
   * Where a step's file is made, before it gets the name `onDisk`. The steps of rough files may share one such name, with no index.
   */
  partBeside(onDisk: DiskPlace, index: number | undefined): DiskPlace;
  saveLedger(): void;
  /** If this is given, the stores' changes are gathered here, to be made by the state's own commit. */
  readonly joined: JoinedCommit[] | undefined;
  /** The ids that a store may have been given for this commit or undo and for its repairs, if they are known. */
  commitIdsFor(store: StoreSide): string[] | undefined;
  nextCommitId(store: StoreSide): string;
}

/** Steps that are synced together. */
export interface Batch {
  readonly context: StepContext;
  /** Files that are synced before any later stage begins. */
  readonly files: SyncGroup;
  /** The copies that are not in place yet, by file and device, so that two hard links to one file share one copy. */
  readonly copies: Map<string, { part: DiskPlace; path: string; imitation: Imitation; namesLeft: number }>;
  /** Notes that the directories of these names must be synced. */
  touch(...places: DiskPlace[]): void;
}
