/**
 * The `afterCommit` calls of one commit are stored with it, as one record, until all have succeeded. A host makes them only while it
 * has claimed the record. Runners write and claim records, and the app keeps its claims alive and gives them up.
 */
import type { RecordedCall } from "../api/types";

/** A claim that has not been renewed for this long has lapsed. */
export const CLAIM_MS = 30_000;

/** The last part of the name of a record that no host has claimed. */
export const UNCLAIMED = "free";

/** A record's id says all that changes about it, so a claim is one move. Its key is the id of its first call. */
export const recordName = (key: string, tries: number, claimant: string): string => `${key}.${tries}.${claimant}`;

export function partsOfName(name: string): { key: string; tries: number; claimant: string } {
  const [key, tries, claimant] = name.split(".");
  return { key, tries: Number(tries), claimant };
}

/** The id of the mark that says that a call has succeeded. */
export const markOfCall = (id: string): string => `called-${id}`;

/** Which script or plugin has made some calls. */
export interface Caller {
  /** The app's name for its storage. */
  storage?: string;
  /** A plugin's name in its manifest. */
  plugin?: string;
}

export interface Claim {
  /** The record's id, which has the claimant in it. */
  id: string;
  key: string;
  /** How many deliveries of it have failed. */
  tries: number;
  /** Whether a receipt has the calls too, so that the same key or plan can bring them again. */
  mayRepeat: boolean;
}

export interface Claimed extends Claim {
  tenant: string;
  calls: RecordedCall[];
  /** How long each handler may take. A plan's record has none, and gets the host's. */
  timeoutMs?: number;
  /** It has waited for too long, and is to be dropped. */
  isExpired: boolean;
}

/** Which records are to be claimed. With `key` it is that one, even if it is not due. */
export interface Claiming extends Caller {
  tenant?: string;
  key?: string;
  only?: "scripts";
  /** The functions that the app can call. A record that needs none of them is left. */
  functions: string[];
  /** The keys of the records that this delivery has had already. */
  except: string[];
}

export interface Claims {
  claimed: Claimed[];
  /** Whether a living host has claimed one that was asked for. */
  isTaken: boolean;
}
