/** A store holds files that are not on a disk. It lives in the app's process, and a runner asks for what it needs of it. */
import { asReal, STORE_SCHEME, type RealPath } from "../paths/real-paths";
import { FluentboxError, quote } from "./errors";
import type { HostCall } from "./types";

/** One name in a store's directory. `version` is any text that changes whenever the file's contents do. */
export type StoreEntry =
  { name: string; kind: "file"; byteCount: number; modTime: Date; version: string } | { name: string; kind: "dir" };

/** One part of a commit. `version` is the one that the run saw, and a write has none where the run saw no file. */
export type StoreChange =
  | {
      op: "write";
      path: string;
      version?: string;
      byteCount: number;
      contents(): ReadableStream<Uint8Array>;
      /** What `describe` gave for the file that this is a copy of, an edit of, or brings back. */
      description?: unknown;
    }
  /** Of a file, to a name that is free. */
  | { op: "move"; path: string; to: string; version: string }
  | { op: "delete"; path: string; version: string }
  | { op: "mkdir" | "rmdir"; path: string };

export interface CommitCall extends HostCall {
  /** Names this commit, undo or rollback. No other has the same. */
  commitId: string;
  /** Says that the store is at work, and may be silent for `ms` from now, on top of `storeTimeoutMs`. */
  allow(ms: number): void;
}

/** What an app implements to mount its own storage. Paths have no leading slash, and the root is `""`. */
export interface Store {
  /** `undefined` if there is no such directory. */
  list(directory: string, call: HostCall): Promise<StoreEntry[] | undefined>;
  /** Exactly `length` bytes. It should throw if the file is no longer at that version. */
  read(path: string, range: { start: number; length: number; version: string }, call: HostCall): Promise<Uint8Array>;
  /**
   * Makes a run's whole net effect, in the order given. For a stale version it throws an error whose `code` is `"CONFLICT"`.
   * If it fails halfway, the host puts back what was done. Without this method, the store is read-only.
   */
  commit?(changes: StoreChange[], call: CommitCall): Promise<void>;
  /**
   * Whether the commit with this id has been made. Only a store whose commits are atomic may have this. A recovery then asks, and never
   * compares. `false` is final: from then on the store must refuse a commit with that id.
   */
  committed?(commitId: string, call: HostCall): Promise<boolean>;
  /** What `list` would give for this one path, or `undefined` if nothing is there. It spares the listing of a large directory. */
  stat?(path: string, call: HostCall): Promise<StoreEntry | undefined>;
  /** What a file has besides its bytes, such as a type or tags, as JSON. It is kept for an undo, and comes back in writes. */
  describe?(path: string, call: HostCall): Promise<unknown>;
}

/** What our own stores throw for a file that no longer has the version that a run saw. */
export const stale = (path: string): Error =>
  new FluentboxError("CONFLICT", `${quote(path)} is not as the run saw it.`);

/** Where a path of a store is, in the form that locks and journals use for every mount: `store:docs/acme/inbox`. */
export const storeAddress = (store: string, path: string): RealPath =>
  asReal(STORE_SCHEME + encodeURIComponent(store) + (path === "" ? "" : `/${path}`));

/** `undefined` for a path on a disk. */
export function inStore(address: string): { store: string; path: string } | undefined {
  if (!address.startsWith(STORE_SCHEME)) return undefined;
  const [name] = address.split("/", 1);
  return { store: decodeURIComponent(name.slice(STORE_SCHEME.length)), path: address.slice(name.length + 1) };
}

/** Whether a script can be shown a name, and a store be given it. */
export const isStorableName = (name: string): boolean =>
  name !== "" && name !== "." && name !== ".." && name.length <= 1024 && !/[/\0]/.test(name) && name.isWellFormed();

/** A directory's entries as a few long values, which cross a pipe far sooner than many objects do. */
export interface PackedListing {
  /** The names, with "/" after each. */
  names: string;
  /** Three for each name: its size, or -1 for a directory; its time; and where its version ends in `versions`. */
  numbers: number[];
  versions: string;
  /** How many entries were left out for their names. */
  omitted: number;
}

/** A change on its way to the app. A write's contents stay in the runner, from which the app pulls them. */
export type SentChange = Exclude<StoreChange, { op: "write" }> | Omit<StoreChange & { op: "write" }, "contents">;

export interface StoreAnswers {
  list: PackedListing | undefined;
  read: Uint8Array;
  /** As a listing of one entry, or of none. */
  stat: PackedListing;
  commit: undefined;
  committed: boolean;
  /** As the text of JSON. */
  describe: string | undefined;
}

export type StoreRequest = {
  store: string;
  tenant: string;
  path: string;
  /** The script may never need it, so its failure is not reported. */
  isGuess?: boolean;
} & (
  | { op: "list" }
  | { op: "stat" }
  | { op: "describe" }
  | { op: "committed"; commitId: string }
  | { op: "read"; start: number; length: number; version: string }
  | { op: "commit"; changes: SentChange[]; commitId: string }
);

/** A `conflict` means that a version in the request is no longer the file's. A `reason` is the message of a `HostError`. */
export type StoreOutcome =
  { value: StoreAnswers[keyof StoreAnswers] } | { failure: "failed" | "conflict"; reason?: string };

/** The app wants the contents of one write of the commit that is under way, from `position` on. */
export interface Pull {
  id: number;
  change: number;
  position: number;
}

/** What a runner says about stores. */
export interface StoreMessage {
  requests: [id: number, request: StoreRequest][];
  /** Requests whose outcomes are no longer wanted. */
  dropped: number[];
  /** The answers to pulls. Without bytes, the contents could not be read. */
  chunks: [pull: number, bytes: Uint8Array | undefined][];
  /** The runner now blocks. The app replies when this request has ended, when it has a pull, or after `STORE_TICK_MS`. */
  waitFor?: number;
}

export interface StoreReply {
  /** The outcome of every request that has ended since the last reply. */
  outcomes: [id: number, outcome: StoreOutcome][];
  pulls: Pull[];
  /** Given if the store has asked for more time for its commit. */
  allowedMs?: number;
}

/** What a runner knows of one of the host's stores. */
export interface StoreTraits {
  hasStat: boolean;
  hasCommitted: boolean;
  /** Its changes can be part of the state's own commits. */
  isJoined: boolean;
}

/** How often a runner that waits for a store looks at its deadline and renews its locks. */
export const STORE_TICK_MS = 50;
