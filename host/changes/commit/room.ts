/**
 * `retention.perTenant`: what each tenant keeps, and what of that is past its share. Journals and plans can be removed, and a receipt can be
 * cut down to its ids. The rest cannot go without a file being handled twice or a call being lost, so a commit is refused if that is too much.
 */

import { FluentboxError } from "../../common/api/errors";
import { timeOfId } from "../../common/api/ids";
import { MiB } from "../../common/api/limits";
import { noChanges } from "../../common/api/no-changes";
import type { Retention } from "../../common/api/types";
import { lazyCache } from "../../common/data/caches";
import { type Key, type TenantId, isShelf, idOfTenant, keyBeside } from "../../common/state/records";
import { unlessUnreadable } from "../../state/files";
import type { Stored, State, Write } from "../../state/state";
import { readReceipt } from "../history/receipts";
import type { StateAccess } from "../journal/access";
import { RECEIPT_LIFE_MS, receiptText } from "../journal/receipts";
import type { Kind } from "../../common/state/records";

type Limits = NonNullable<Retention["perTenant"]>;

interface Holding extends Key {
  bytes: number;
  /** In milliseconds since 1970. */
  time: number;
}

/** A tenant's holdings as they were last counted, newest first. The totals also have what this runner has added since. */
interface Room {
  holdings: Holding[];
  bytes: number;
  fixedBytes: number;
  /** They are counted again after each hundredth that they grow by. */
  commitsLeft: number;
}

const COUNTED: Kind[] = ["history", "undone", "plans", "receipts", "seen", "calls"];
/** A receipt that is no larger would gain little by being cut. */
const SMALL_RECEIPT_BYTES = 2048;
/** However small a tenant's share, it may have this much of what cannot be removed. */
const LEAST_FIXED_BYTES = MiB;

const rooms = lazyCache<TenantId, Room>({ max: 1000 });
/** The records of the last commit, until its tenant's room has been looked at. */
let written: Key[] = [];

const nameOf = ({ kind, id }: Key): string => `${kind}/${id}`;

const isFixed = ({ kind, bytes }: Pick<Holding, "kind" | "bytes">): boolean =>
  kind === "seen" || kind === "calls" || (kind === "receipts" && bytes <= SMALL_RECEIPT_BYTES);

const sumOf = (holdings: Pick<Holding, "bytes">[]): number => holdings.reduce((total, { bytes }) => total + bytes, 0);

/** What a record takes even when all that can go has gone. */
function fixedBytesOf(holding: Pick<Holding, "kind" | "bytes">): number {
  if (isFixed(holding)) return holding.bytes;
  return holding.kind === "receipts" ? SMALL_RECEIPT_BYTES / 2 : 0;
}

const fixedSumOf = (holdings: Pick<Holding, "kind" | "bytes">[]): number =>
  holdings.reduce((total, each) => total + fixedBytesOf(each), 0);

function holdingOf(stored: Stored): Holding {
  const { tenantId, kind, id, bytes } = stored;
  return {
    tenantId,
    kind,
    id,
    bytes,
    time: kind === "history" || kind === "plans" ? timeOfId(id) : Date.now() - stored.ageMs,
  };
}

/** A journal or a plan does not change while it is on one shelf, so each is measured once. */
function count(state: State, tenantId: TenantId): Room {
  const known = new Map(
    rooms()
      .get(tenantId)
      ?.holdings.map((holding) => [nameOf(holding), holding]),
  );
  const holdings = COUNTED.flatMap((kind) => [...state.list({ tenantId, kind })])
    .map((stored) => (isShelf(stored.kind) && known.get(nameOf(stored))) || holdingOf(stored))
    .filter(({ time }) => !Number.isNaN(time))
    .sort((a, b) => b.time - a.time);
  return remember(tenantId, holdings);
}

function remember(tenantId: TenantId, holdings: Holding[]): Room {
  const room = {
    holdings,
    bytes: sumOf(holdings),
    fixedBytes: fixedSumOf(holdings),
    commitsLeft: Math.floor(holdings.length / 100),
  };
  rooms().set(tenantId, room);
  return room;
}

/** Throws if the writes would leave the tenant with too much that cannot be removed. */
export function requireRoom({ state, retention }: StateAccess, writes: Write[]): void {
  const maxBytes = retention.perTenant?.maxBytes;
  if (maxBytes === undefined) return;
  const added = writes.flatMap((write) =>
    write.op === "put" ? { ...write.key, bytes: Buffer.byteLength(write.text) } : [],
  );
  if (!added.some(fixedBytesOf)) return;
  const { tenantId } = added[0];
  const most = Math.max(maxBytes, LEAST_FIXED_BYTES);
  if ((rooms().get(tenantId)?.fixedBytes ?? Infinity) + fixedSumOf(added) <= most) return;
  const replaced = new Set(added.map(nameOf));
  const isStale = ({ kind, time }: Holding): boolean => kind === "receipts" && Date.now() - time > RECEIPT_LIFE_MS;
  const staying = count(state, tenantId).holdings.filter(
    (holding) => !replaced.has(nameOf(holding)) && !isStale(holding),
  );
  if (fixedSumOf(staying) + fixedSumOf(added) <= most) return;
  throw new FluentboxError(
    "QUOTA_EXCEEDED",
    `The tenant's seen files, waiting afterCommit calls and idempotency keys of the last day would take more than ${most} bytes (retention.perTenant.maxBytes). Deliver its calls, have unseen() walk fewer files, or raise that limit.`,
  );
}

export function noteWritten(keys: Key[]): void {
  written = keys;
}

/**
 * Each shelf has `maxEntries` to itself, and all share `maxBytes`. Plans get only the room that the others leave, so a plan never pushes
 * out an undo. The latest change, the latest plan and the latest receipt stay whatever their size.
 */
function surplusOf(holdings: Holding[], { maxEntries = Infinity, maxBytes = Infinity }: Limits): Set<Holding> {
  const ranks = new Map<Kind, number>();
  const surplus = new Set<Holding>();
  let keptBytes = sumOf(holdings.filter(isFixed));
  for (const arePlans of [false, true]) {
    let bytes = keptBytes;
    for (const holding of holdings.filter((each) => !isFixed(each) && (each.kind === "plans") === arePlans)) {
      const { kind } = holding;
      const rank = (ranks.get(kind) ?? 0) + 1;
      ranks.set(kind, rank);
      bytes += holding.bytes;
      const isTooLarge = bytes > maxBytes && (rank > 1 || kind === "undone");
      if (isTooLarge || (rank > maxEntries && kind !== "receipts")) surplus.add(holding);
      else keptBytes += holding.bytes;
      // Neither what an undo removed nor a large result may take older changes with it when it goes.
      if (surplus.has(holding) && (kind === "receipts" || kind === "undone")) bytes -= holding.bytes;
    }
  }
  return surplus;
}

/** Leaves only what keeps its key from committing again. */
function cutReceipt(state: State, holding: Holding): void {
  const lease = state.lease([], holding);
  if (!lease.acquire(() => false)) return;
  try {
    const result = unlessUnreadable(() => readReceipt(state, holding));
    if (!result?.ok) return;
    const { changeId, planId, sourceDigest, usage } = result;
    // A plan's receipt has its tenant as its value.
    const value =
      typeof result.value === "string" && idOfTenant(result.value) === holding.tenantId ? result.value : undefined;
    const ids = { changeId, planId, sourceDigest };
    const text = receiptText(
      { ok: true, isCut: true, value, ...ids, ...noChanges(), calls: [], logs: [], usage },
      undefined,
    );
    state.commit({
      writes: [{ op: "put", key: keyBeside(holding, "receipts", holding.id), text }],
      since: holding.time,
    });
    holding.bytes = Math.min(text.length, SMALL_RECEIPT_BYTES);
  } finally {
    lease.release();
  }
}

/**
 * Counts a tenant's holdings afresh, and gives the journals and plans that it has then removed. Of a long history it takes a hundredth
 * more than it must, so that the next commits need not count again.
 */
export function trimTenant(state: State, tenantId: TenantId, { maxEntries, maxBytes = Infinity }: Limits): Key[] {
  const { holdings, bytes } = count(state, tenantId);
  const share = bytes > maxBytes && holdings.length > 100 ? 0.99 : 1;
  const surplus = surplusOf(holdings, { maxEntries, maxBytes: share * maxBytes });
  for (const holding of surplus) if (holding.kind === "receipts") cutReceipt(state, holding);
  remember(
    tenantId,
    holdings.filter((holding) => !(surplus.has(holding) && isShelf(holding.kind))),
  );
  return state.remove([...surplus].filter(({ kind }) => isShelf(kind)));
}

/** Holds the tenant of the last commit to its limits. Its cost does not grow with the history of any other. */
export function trimAfterCommit(state: State, limits: Limits): void {
  const keys = written.filter(({ kind }) => COUNTED.includes(kind));
  written = [];
  if (keys.length === 0) return;
  if (limits.maxBytes === undefined && (limits.maxEntries ?? Infinity) === Infinity) return;
  const { tenantId } = keys[0];
  const room = rooms().get(tenantId);
  if (room && room.commitsLeft-- > 0) {
    if (limits.maxBytes === undefined) return;
    const added = keys.flatMap((key) => state.get(key) ?? []).map(holdingOf);
    room.bytes += sumOf(added);
    room.fixedBytes += fixedSumOf(added);
    if (room.bytes <= limits.maxBytes) return;
  }
  trimTenant(state, tenantId, limits);
}
