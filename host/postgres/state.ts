/** A host's state in PostgreSQL. */
import { randomUUID } from "node:crypto";
import type { Store } from "../common/api/stores";
import { digest } from "../common/state/digest";
import { type TenantId, type Key, isShelf } from "../common/state/records";
import {
  type Row,
  type SharedState,
  type Page,
  type Part,
  type JoinedChanges,
  PART_BYTES,
  type RowCommit,
  type Verdict,
  type LeaseRequest,
  SHARED_LEASE_MS,
  type LeaseAnswer,
} from "../common/state/shared";
import { DAY_MS } from "../common/system/clock";
import { Database, type Call, cutsOf, LONG_ANSWER_MS, type PostgresOptions, databaseOf } from "./database";
import { stepsOf, extraMsFor } from "./files";
import { databaseOfStore } from "./store";
import { KINDS } from "../common/state/records";

/** A lease on something deeper covers all that is beside it, which at worst makes one commit wait for another. */
const MOST_DEPTH = 32;

/** A name and all those above it, each as the digests of its parts in a row. So a name begins with each that it is beneath. */
function lineageOf(name: string): string[] {
  const lineage: string[] = [];
  for (const part of name.replace(/[\\/]$/, "").split(/[\\/]/, MOST_DEPTH))
    lineage.push((lineage.at(-1) ?? "") + digest(part).slice(0, 16));
  return lineage;
}

interface RecordRow extends Omit<Row, "blob" | "trees" | "text"> {
  blob: string | null;
  trees: string | null;
  text?: string;
}

class PostgresState implements SharedState {
  constructor(private readonly database: Database) {}

  id(): Promise<string> {
    return this.database.ready();
  }

  joins(store: Store): boolean {
    return databaseOfStore(store)?.pool === this.database.pool;
  }

  async list({
    tenantId,
    kind,
    kinds = KINDS,
    ids,
    prefix,
    before,
    olderThanMs,
    after,
    withTexts,
    limit,
  }: Page): Promise<Row[]> {
    const values: unknown[] = [];
    const parameter = (value: unknown): string => `$${values.push(value)}`;
    const conditions = [kind ? `kind = ${parameter(kind)}` : `kind = ANY (${parameter(kinds)})`];
    if (tenantId !== undefined) conditions.push(`tenant = ${parameter(tenantId)}`);
    if (ids) conditions.push(ids.length === 1 ? `id = ${parameter(ids[0])}` : `id = ANY (${parameter(ids)})`);
    if (prefix) conditions.push(`id >= ${parameter(prefix)} AND id < ${parameter(`${prefix}~`)}`);
    if (before !== undefined) conditions.push(`id < ${parameter(before)}`);
    if (olderThanMs)
      conditions.push(`time <= now() - ${parameter(Math.min(olderThanMs, MOST_AGE_MS))} * interval '1 ms'`);
    if (after) conditions.push(`(id, tenant) < (${parameter(after.id)}, ${parameter(after.tenantId)})`);
    const rows = await this.database.query<RecordRow>(
      `SELECT tenant AS "tenantId", kind, id, greatest(0, 1000 * extract(epoch FROM now() - time))::float8 AS "ageMs",
         bytes::float8, blob::text, trees ${withTexts ? ", text" : ""}
       FROM ${this.database.schema}.records WHERE ${conditions.join(" AND ")} ORDER BY id DESC, tenant DESC LIMIT ${parameter(limit)}`,
      values,
    );
    return rows.map((row) => ({
      ...row,
      blob: row.blob ?? undefined,
      trees: JSON.parse(row.trees ?? "null") ?? undefined,
      text: row.text,
    }));
  }

  upload(tenantId: TenantId, parts: Part[]): Promise<void> {
    return this.database.upload(tenantId, parts);
  }

  async download(tenantId: TenantId, blob: string, first: number, count: number): Promise<Uint8Array[]> {
    const rows = await this.database.query<{ bytes: Buffer }>(
      `SELECT bytes FROM ${this.database.schema}.parts WHERE tenant = $1 AND blob = $2 AND number >= $3 AND number < $4 ORDER BY number`,
      [tenantId, blob, first, first + count],
    );
    return rows.map(({ bytes }) => new Uint8Array(bytes));
  }

  /** The files' new contents are in the journal's blob already, so the server copies them from there. */
  #callsOfStore(tenantId: TenantId, { store, blob: journal, changes }: JoinedChanges<Store>): Call[] {
    const files = databaseOfStore(store)!;
    const steps = changes.map((change) => ({ ...change, blob: change.op === "write" ? randomUUID() : undefined }));
    const copies = steps.flatMap((step) =>
      step.op === "write" && step.byteCount > 0
        ? { blob: step.blob, first: step.firstPart, count: Math.ceil(step.byteCount / PART_BYTES) }
        : [],
    );
    const write: Call = [files, "write_files", stepsOf(steps)];
    return copies.length === 0
      ? [write]
      : [write, [files, "copy_parts", this.database.name, tenantId, journal, JSON.stringify(copies)]];
  }

  async commit(
    { tenantId, writes, parts, since, stores }: RowCommit<Store>,
    leases: string[],
    ending: string[] = [],
  ): Promise<Verdict> {
    const { database } = this;
    // As text, the trees may have any character in them.
    const rows = writes.map((write) =>
      write.op === "put" ? { ...write, trees: write.trees && JSON.stringify(write.trees) } : write,
    );
    const calls: Call[] = [[database, "write_records", tenantId, since, leases, ending, JSON.stringify(rows)]];
    if (parts.length > 0) calls.unshift([database, "add_parts", tenantId, ...cutsOf(parts), false]);
    calls.push(...stores.flatMap((each) => this.#callsOfStore(tenantId, each)));
    const verdict = await database.commit(randomUUID(), 1, calls, extraMsFor(stores.flatMap(({ changes }) => changes)));
    if (verdict === "committed" || verdict === "unknown") return verdict;
    await database.dropUploads(
      tenantId,
      writes.flatMap((write) => (write.op === "put" && write.blob) || []),
    );
    return verdict;
  }

  remove(keys: Key[]): Promise<Key[]> {
    const { schema } = this.database;
    return this.database.query<Key>(
      `WITH removed AS (
         DELETE FROM ${schema}.records USING unnest($1::text[], $2::text[], $3::text[]) AS given (tenant, kind, id)
         WHERE records.tenant = given.tenant AND records.kind = given.kind AND records.id = given.id
         RETURNING records.tenant, records.kind, records.id, blob
       ), contents AS (
         DELETE FROM ${schema}.parts USING removed WHERE parts.tenant = removed.tenant AND parts.blob = removed.blob
       ) SELECT tenant AS "tenantId", kind, id FROM removed`,
      [keys.map(({ tenantId }) => tenantId), keys.map(({ kind }) => kind), keys.map(({ id }) => id)],
      keys.some(({ kind }) => isShelf(kind) && kind !== "pending") ? LONG_ANSWER_MS : undefined,
    );
  }

  async lease({ id, names, holder, dead }: LeaseRequest): Promise<LeaseAnswer> {
    const lineages = names.map(lineageOf);
    const own = lineages.map((lineage) => lineage.at(-1));
    const above = lineages.flatMap((lineage) => lineage.slice(0, -1));
    const text = `SELECT holders, has_pending AS "hasPending" FROM ${this.database.schema}.take_lease($1, $2, $3, $4, $5, $6)`;
    const [answer] = await this.database.query<LeaseAnswer>(text, [id, own, above, holder, dead, SHARED_LEASE_MS]);
    return answer;
  }

  async renew(leases: string[]): Promise<boolean> {
    const rows = await this.database.query<{ lease: string }>(
      `UPDATE ${this.database.schema}.leases SET expires = clock_timestamp() + $2 * interval '1 ms' WHERE lease = ANY ($1) RETURNING lease::text`,
      [leases, SHARED_LEASE_MS],
    );
    return new Set(rows.map(({ lease }) => lease)).size === leases.length;
  }

  async release(leases: string[]): Promise<void> {
    await this.database.query(`SELECT ${this.database.schema}.end_leases($1)`, [leases]);
  }

  async forget(tenantId: TenantId, time: number): Promise<void> {
    await this.database.query(`SELECT ${this.database.schema}.forget_tenant($1, $2)`, [tenantId, time], LONG_ANSWER_MS);
  }

  tidy(): Promise<void> {
    return this.database.tidy();
  }
}

/** A hundred years. The server's times do not go back as far as a number does. */
const MOST_AGE_MS = 36_500 * DAY_MS;

/** Keeps a host's plans, history, receipts, storage, seen files and waiting calls in PostgreSQL, for all hosts that are given the same. */
export const postgresState = (options: PostgresOptions): SharedState =>
  new PostgresState(databaseOf(options, "postgresState"));
