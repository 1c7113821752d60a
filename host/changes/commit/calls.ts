/** The `afterCommit` calls of a commit: storing them with it, and claiming those that an earlier host has not made. */
import type { RecordedCall } from "../../common/api/types";
import {
  CLAIM_MS,
  markOfCall,
  recordName,
  UNCLAIMED,
  type Caller,
  type Claimed,
  type Claiming,
  type Claims,
} from "../../common/protocol/stored-calls";
import { isOwnerAlive, ownerName } from "../../state/owner";
import { weigh } from "../../common/data/weight";
import { parseTagged, stringifyTagged } from "../../common/data/tagged-json";
import { keyOf, keyBeside, ofTenant, type TenantId } from "../../common/state/records";
import { DAY_MS } from "../../common/system/clock";
import { parseStored, FORMAT_VERSION } from "../../state/files";
import type { Stored, Write } from "../../state/state";
import type { StateAccess } from "../journal/access";
import { unlessUnreadable } from "../../state/files";
import { partsOfName } from "../../common/protocol/stored-calls";

const LONGEST_DELAY_MS = 3_600_000;
/** One task claims at most so many records, and no more once their files have so many bytes. */
const MOST_CLAIMED = { records: 100, bytes: 1 << 24 };

export interface CallsToStore extends Caller {
  calls: RecordedCall[];
  timeoutMs?: number;
}

/** `docs/formats.md` gives the format. */
export interface StoredCalls extends CallsToStore {
  tenant: string;
  /** When they were committed, in milliseconds since 1970. */
  time: number;
  /** The receipt that was committed with them. */
  receipt?: string;
}

export const parseCalls = (text: string): StoredCalls =>
  parseStored<StoredCalls>(text, "A record of afterCommit calls", FORMAT_VERSION, parseTagged);

function readCalls(stored: Stored): StoredCalls | undefined {
  const text = stored.read();
  return text === undefined ? undefined : unlessUnreadable(() => parseCalls(text));
}

/** The record is claimed for this runner's app from the start. */
export function callsWrite(access: StateAccess, stored: Omit<StoredCalls, "time">): Write {
  const key = stored.calls[0].id;
  const id = recordName(key, 0, ownerName(access.appId));
  access.noteClaim({ id, key, tries: 0, mayRepeat: stored.receipt !== undefined });
  const text = stringifyTagged({ formatVersion: FORMAT_VERSION, ...stored, time: Date.now() });
  return { op: "put", key: keyOf(stored.tenant, "calls", id), text };
}

/** A record that has failed once is due again at once, and then after 2 seconds, 4, and so on. */
const delayAfter = (tries: number): number => (tries < 2 ? 0 : Math.min(LONGEST_DELAY_MS, 500 * 2 ** tries));

/** A run's storage and a plugin's are apart, even if they have one name. */
function isCaller(stored: Caller, { storage, plugin, only }: Claiming): boolean {
  if (only === "scripts" && stored.plugin !== undefined) return false;
  if (plugin === undefined) return storage === undefined || (stored.plugin === undefined && stored.storage === storage);
  const isPlugin = stored.plugin !== undefined && [stored.plugin, stored.storage].includes(plugin);
  return isPlugin && stored.storage === (storage ?? stored.storage);
}

/** Gives `undefined` if the record is not wanted, or another host has just claimed it. */
function claim({ state, appId }: StateAccess, record: Stored, wanted: Claiming): Claimed | undefined {
  const { key, tries } = partsOfName(record.id);
  const stored = readCalls(record);
  if (!stored || !isCaller(stored, wanted)) return undefined;
  const isExpired = wanted.key === undefined && Date.now() - stored.time > DAY_MS;
  const ids = stored.calls.map(({ id }) => markOfCall(id));
  const marks = new Set([...state.list({ tenantId: record.tenantId, kind: "marks", ids })].map(({ id }) => id));
  const left = stored.calls.filter(({ id }) => !marks.has(markOfCall(id)));
  if (!isExpired && left.length > 0 && !left.some(({ name }) => wanted.functions.includes(name))) return undefined;
  const id = recordName(key, tries, ownerName(appId));
  if (!state.commit({ writes: [{ op: "move", key: record, to: keyBeside(record, "calls", id) }] })) return undefined;
  return {
    id,
    key,
    tries,
    mayRepeat: stored.receipt !== undefined,
    tenant: stored.tenant,
    calls: stored.calls,
    timeoutMs: stored.timeoutMs,
    isExpired,
  };
}

/** Claims the records that are due, and that no living host has claimed, the oldest first. */
export function claimCalls(access: StateAccess, wanted: Claiming): Claims {
  const except = new Set(wanted.except);
  const found = [...access.state.list({ ...ofTenant(wanted.tenant), kind: "calls", prefix: wanted.key })]
    .map((record) => ({ record, silentMs: record.ageMs, ...partsOfName(record.id) }))
    .filter(({ key }) => key === (wanted.key ?? key) && !except.has(key))
    .sort((a, b) => b.silentMs - a.silentMs);
  const claims: Claims = { claimed: [], isTaken: false };
  let bytes = 0;
  for (const { record, tries, claimant, silentMs } of found) {
    if (claimant === UNCLAIMED && wanted.key === undefined && silentMs < delayAfter(tries)) continue;
    const isClaimed = claimant !== UNCLAIMED && silentMs < CLAIM_MS && isOwnerAlive(claimant, () => silentMs, CLAIM_MS);
    const claimed = isClaimed ? undefined : claim(access, record, wanted);
    claims.isTaken ||= !claimed;
    if (!claimed) continue;
    bytes += weigh(claimed.calls);
    if (claims.claimed.push(claimed) === MOST_CLAIMED.records || bytes > MOST_CLAIMED.bytes) break;
  }
  return claims;
}

/** The tenants that have calls waiting. */
export function tenantsWithCalls({ state }: StateAccess): string[] {
  const tenants = new Map<TenantId, string>();
  for (const record of state.list({ kind: "calls" })) {
    const tenant = tenants.get(record.tenantId) ?? readCalls(record)?.tenant;
    if (tenant !== undefined) tenants.set(record.tenantId, tenant);
  }
  return [...tenants.values()];
}
