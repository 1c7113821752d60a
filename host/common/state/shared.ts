/**
 * A state that hosts on many machines share. Only the app holds the connection to it, and a runner asks the app. To the app a record
 * is a text and a blob, neither of which it reads.
 */
import type { SentChange, Store } from "../api/stores";
import type { Key, Kind, Query, TenantId } from "./records";

/** A blob is stored in parts of this size. */
export const PART_BYTES = 1 << 18;
/** One request or answer carries at most so many parts' worth of bytes. */
export const MOST_PARTS = 16;
/** A lease that has not been renewed for this long can be taken. */
export const SHARED_LEASE_MS = 15_000;

export interface Part {
  blob: string;
  index: number;
  bytes: Uint8Array;
}

export interface Row extends Key {
  /** By the server's clock, so hosts need not agree on the time. */
  ageMs: number;
  bytes: number;
  blob: string | undefined;
  /** The trees that a journal changes. */
  trees: string[] | undefined;
  /** Given with `withTexts`. */
  text: string | undefined;
}

/** One page of a listing. Rows come in falling order of id and then of tenant. */
export interface Page extends Query {
  /** In place of one `kind`. */
  kinds?: readonly Kind[];
  olderThanMs?: number;
  /** The last row of the page before. */
  after?: Pick<Key, "id" | "tenantId">;
  limit: number;
}

type Name = Omit<Key, "tenantId">;

export type RowWrite =
  | ({ op: "put"; text: string; bytes: number; blob?: string; partCount?: number; trees?: readonly string[] } & Name)
  | ({ op: "move"; to: Name; text?: string; bytes?: number } & Name)
  | ({ op: "delete" } & Name);

/** What a store is to change in the same transaction. A write takes its bytes from the parts of `blob`, beginning at `firstPart`. */
export interface JoinedChanges<Which> {
  store: Which;
  blob: string | undefined;
  changes: (SentChange & { firstPart?: number })[];
}

export interface RowCommit<Which> {
  tenantId: TenantId;
  writes: RowWrite[];
  /** The parts of its blobs that have not been uploaded. */
  parts: Part[];
  /** It is refused if the tenant has been forgotten since this time. */
  since?: number;
  stores: JoinedChanges<Which>[];
}

/**
 * - `gone`: a record that was to be moved is not there, or a file is not at the version that was expected.
 * - `lapsed`: one of its leases has been taken.
 * - `unknown`: it was sent, and no answer could be had.
 */
export type Verdict = "committed" | "gone" | "forgotten" | "lapsed" | "unknown";

export interface LeaseRequest {
  id: string;
  /** Each name is a path. It also covers all that is beneath it. */
  names: string[];
  holder: string;
  /** Holders that are known to have died. Their leases on these names are taken at once. */
  dead: string[];
}

export interface LeaseAnswer {
  /** The holders of the leases that are in the way. If there are none, the lease is held. */
  holders: string[];
  /** Whether any journal at all is pending. As a rule none is, and the runner then need not ask. */
  hasPending: boolean;
}

/** Make one with `postgresState` from `fluentbox/postgres`. Its methods are for the host, and may change in any release. */
export interface SharedState {
  /** The same for every host that shares this state, and for no other. */
  id(): Promise<string>;
  /** Whether a store's changes can be part of this state's transactions. */
  joins(store: Store): boolean;
  list(page: Page): Promise<Row[]>;
  /** A blob that no record comes to name is removed after a day. */
  upload(tenantId: TenantId, parts: Part[]): Promise<void>;
  download(tenantId: TenantId, blob: string, first: number, count: number): Promise<Uint8Array[]>;
  /** Makes all of it or none, and only while all of `leases` are held. It also ends those in `ending`. It rejects only if nothing was changed. */
  commit(commit: RowCommit<Store>, leases: string[], ending?: string[]): Promise<Verdict>;
  /** Gives those that were there. */
  remove(keys: Key[]): Promise<Key[]>;
  lease(request: LeaseRequest): Promise<LeaseAnswer>;
  /** Tells whether all are still held. */
  renew(leases: string[]): Promise<boolean>;
  release(leases: string[]): Promise<void>;
  /** Erases all of a tenant's records but its pending journals, and refuses the commits that began before `time`. */
  forget(tenantId: TenantId, time: number): Promise<void>;
  /** Clears out what crashes have left. */
  tidy(): Promise<void>;
}

/** What a runner asks of the app. It blocks until it has the answer, but for `release`, which has none. */
export type StateRequest =
  | { op: "id" | "tidy" }
  | { op: "list"; page: Page }
  | { op: "upload"; tenantId: TenantId; parts: Part[] }
  | { op: "download"; tenantId: TenantId; blob: string; first: number; count: number }
  | { op: "commit"; commit: RowCommit<string>; endsLease: boolean | undefined }
  | { op: "remove"; keys: Key[] }
  | ({ op: "lease"; trees: readonly string[]; record: Key | undefined } & Omit<LeaseRequest, "names">)
  | { op: "release"; id: string }
  | { op: "forget"; tenantId: TenantId; time: number };

export type StateAnswer<Op extends StateRequest["op"]> = Awaited<ReturnType<SharedState[Op]>>;

export type StateReply = { value: unknown } | { failure: string };
