/** One schema, reached through the app's pool. It sends single statements, each of which is safe to send again, and bounds how long they take. */
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { checkOptions, RULES } from "../app/policy/options";
import { HostError, invalidPolicy } from "../common/api/errors";
import type { Verdict, Part } from "../common/state/shared";
import { within } from "../common/system/clock";
import { MIGRATIONS, migrationOf, REFUSALS } from "./schema";

/** What is used of a `Pool` of pg. */
export interface Pool {
  connect(): Promise<Client>;
  on(event: "error", listener: () => void): unknown;
}

interface Client {
  query(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
  release(isBroken?: boolean): void;
  on(event: "error", listener: () => void): unknown;
  off(event: "error", listener: () => void): unknown;
}

export interface PostgresOptions {
  /** A `Pool` of pg. It is never ended here. */
  pool: Pool;
  /** The schema of the tables, which is made if it is missing. Default: `"fluentbox"`. */
  schema?: string;
}

/** How long a connection or an answer may take. */
const ANSWER_MS = 10_000;
/** How long a server that refuses connections is tried, and how much longer if a commit may have reached it. */
const RETRY_MS = { usual: 2000, inDoubt: 20_000 };
const MOST_NAME_BYTES = 63;

/** The server has gone, is starting or is full; or it has chosen this statement to end a deadlock. */
const PASSING = /^(08|57P|53300|40001|40P01)/;
const MISSING = ["42P01", "3F000"];

/** The code that the server gave, if the error came from there. */
export function sqlStateOf(error: unknown): string | undefined {
  const { severity, code } = (error instanceof DatabaseFailure ? error.cause : error) as {
    severity?: string;
    code?: string;
  };
  return severity === undefined ? undefined : code;
}

/** Its message may reach a script, so it has no address and no text of the server's. Those are in its `cause`. */
export class DatabaseFailure extends HostError {
  constructor(
    cause: unknown,
    /** Whether the statement may have been carried out all the same. */
    readonly isInDoubt: boolean,
  ) {
    const code = sqlStateOf(cause);
    const message =
      code === undefined || PASSING.test(code)
        ? "PostgreSQL cannot be reached. Check that it is running, and that the pool has a connection to spare."
        : `PostgreSQL has refused a statement, with the code ${code}. Its log says why.`;
    super(message, { cause });
  }
}

const ignore = (): void => {};

interface Format {
  version: number;
  id: string;
  isolation: string;
  encoding: string;
}

export class Database {
  /** The schema's name as it is written in a statement. */
  readonly schema: string;
  #id: Promise<string> | undefined;
  #tidiedAt = -Infinity;

  constructor(
    readonly pool: Pool,
    readonly name: string,
  ) {
    this.schema = `"${name.replaceAll('"', '""')}"`;
  }

  async #connect(): Promise<Client> {
    const connecting = this.pool.connect();
    try {
      return await within(ANSWER_MS, connecting, `The pool gave no connection within ${ANSWER_MS} ms.`);
    } catch (error) {
      connecting.then((client) => client.release(), ignore);
      throw error;
    }
  }

  async #send<Row>(
    text: string,
    values: unknown[] | undefined,
    { isCommit = false, answerMs = ANSWER_MS } = {},
  ): Promise<Row[]> {
    const startedAt = performance.now();
    let isInDoubt = false;
    for (let pauseMs = 0; ; pauseMs = Math.min(500, 2 * pauseMs + 5)) {
      let client: Client | undefined;
      try {
        client = await this.#connect();
        // A connection that breaks also emits an error, which would end the app if nothing listened.
        client.on("error", ignore);
        const { rows } = await within(answerMs, client.query(text, values));
        client.off("error", ignore);
        client.release();
        return rows as Row[];
      } catch (error) {
        const code = sqlStateOf(error);
        const isAnswer = code !== undefined && !/^(08|57P)/.test(code);
        if (isAnswer) client?.off("error", ignore);
        client?.release(!isAnswer);
        isInDoubt ||= client !== undefined && !isAnswer;
        const isOver = performance.now() - startedAt > RETRY_MS[isCommit && isInDoubt ? "inDoubt" : "usual"];
        if (isOver || (code !== undefined && !PASSING.test(code))) throw new DatabaseFailure(error, isInDoubt);
      }
      await sleep(pauseMs);
    }
  }

  async #readFormat(): Promise<Format | undefined> {
    try {
      const [format] = await this.#send<Format>(
        `SELECT version, id::text, current_setting('transaction_isolation') AS isolation, current_setting('server_encoding') AS encoding
         FROM ${this.schema}.format`,
        [],
      );
      return format;
    } catch (error) {
      if (MISSING.includes(sqlStateOf(error)!)) return undefined;
      throw error;
    }
  }

  async #open(): Promise<string> {
    let format = await this.#readFormat();
    if (!format || format.version < MIGRATIONS.length) {
      await this.#send(migrationOf(this.schema, randomUUID()), undefined);
      format = (await this.#readFormat())!;
    }
    if (format.version > MIGRATIONS.length)
      throw new HostError(
        `The tables in PostgreSQL have format version ${format.version}, and this release reads up to version ${MIGRATIONS.length}. Upgrade fluentbox.`,
      );
    // A statement that has waited for a lock must see what the holder did.
    if (format.isolation !== "read committed")
      throw new HostError(
        `The pool's connections have the isolation "${format.isolation}". Give fluentbox a pool with default_transaction_isolation "read committed".`,
      );
    if (!["UTF8", "SQL_ASCII"].includes(format.encoding))
      throw new HostError(
        `The database has the encoding ${format.encoding}, which cannot hold every name. Use one in UTF8.`,
      );
    return format.id;
  }

  /** Makes or migrates the tables at the first call. It gives an id that no other set of tables has. */
  ready(): Promise<string> {
    this.#id ??= this.#open().catch((error) => {
      this.#id = undefined;
      throw error;
    });
    return this.#id;
  }

  async query<Row>(text: string, values: unknown[], answerMs?: number): Promise<Row[]> {
    await this.ready();
    return this.#send(text, values, { answerMs });
  }

  /**
   * Calls functions as one transaction. If its answer is lost it is sent again, and its id keeps it from being made twice. The id is
   * remembered for `days`. `extraMs` is how much longer than usual it may take.
   */
  async commit(commitId: string, days: number, calls: Call[], extraMs = 0): Promise<Verdict> {
    await Promise.all([this, ...calls.map(([database]) => database)].map((database) => database.ready()));
    const values: unknown[] = [commitId, days];
    const texts = calls.map(
      ([{ schema }, name, ...given]) => `${schema}.${name}(${given.map((value) => `$${values.push(value)}`)})`,
    );
    const text = `SELECT CASE WHEN ${this.schema}.begin_commit($1, $2) THEN ARRAY[${texts}]::boolean[] END`;
    try {
      await this.#send(text, values, { isCommit: true, answerMs: ANSWER_MS + extraMs });
      return "committed";
    } catch (error) {
      const refusal = REFUSALS[sqlStateOf(error) as keyof typeof REFUSALS];
      if (refusal) return refusal;
      if ((error as DatabaseFailure).isInDoubt) return "unknown";
      throw error;
    }
  }

  /** Adds parts of blobs that nothing names yet. */
  async upload(tenantId: string, parts: Part[]): Promise<void> {
    await this.query(`SELECT ${this.schema}.add_parts($1, $2, $3, true)`, [tenantId, ...cutsOf(parts)]);
  }

  /** Removes the uploads of a commit that has been refused. If this fails, they go after a day. */
  async dropUploads(tenantId: string, blobs: string[]): Promise<void> {
    if (blobs.length > 0) await this.#dropUploads("tenant = $1 AND blob = ANY ($2)", [tenantId, blobs]).catch(ignore);
  }

  #dropUploads(condition: string, values: unknown[]): Promise<unknown> {
    return this.query(
      `WITH dropped AS (DELETE FROM ${this.schema}.uploads WHERE ${condition} RETURNING tenant, blob)
       DELETE FROM ${this.schema}.parts USING dropped WHERE parts.tenant = dropped.tenant AND parts.blob = dropped.blob`,
      values,
      LONG_ANSWER_MS,
    );
  }

  /** Clears out what crashes have left, and old commit ids. It does so once a minute at most. */
  async tidy(): Promise<void> {
    if (performance.now() - this.#tidiedAt < 60_000) return;
    this.#tidiedAt = performance.now();
    await this.#dropUploads("time < now() - interval '1 day'", []);
    await this.query(
      `WITH old AS (DELETE FROM ${this.schema}.commits WHERE expires < now())
       DELETE FROM ${this.schema}.leases WHERE expires < now() - interval '1 hour'`,
      [],
      LONG_ANSWER_MS,
    );
  }
}

/** For a statement whose work has no bound, such as erasing a tenant. */
export const LONG_ANSWER_MS = 600_000;

/** A function of a schema, and its arguments. */
export type Call = [database: Database, name: string, ...values: unknown[]];

/** Parts travel as one binary value, with a list of where each is in it. */
export function cutsOf(parts: Part[]): [cuts: string, data: Buffer] {
  let end = 0;
  const cuts = parts.map(({ blob, index, bytes }) => {
    end += bytes.length;
    return { blob, number: index, start: end - bytes.length, size: bytes.length };
  });
  return [JSON.stringify(cuts), Buffer.concat(parts.map(({ bytes }) => bytes))];
}

const databases = new WeakMap<Pool, Map<string, Database>>();

/** `caller` names the function that was given the options. */
export function databaseOf(options: PostgresOptions, caller: string): Database {
  checkOptions(options, { pool: RULES.anything, schema: RULES.text });
  const { pool, schema = "fluentbox" } = options;
  // A `Client` has `connect` and `on` too.
  if (typeof pool?.connect !== "function" || !("totalCount" in pool))
    throw invalidPolicy(`${caller} needs a Pool of pg. Write ${caller}({ pool: new pg.Pool({ connectionString }) }).`);
  if (Buffer.byteLength(schema) > MOST_NAME_BYTES || /[\0\\]|^pg_/.test(schema))
    throw invalidPolicy(
      `options.schema must have at most ${MOST_NAME_BYTES} bytes and no backslash, and must not begin with "pg_".`,
    );
  if (!databases.has(pool)) {
    databases.set(pool, new Map());
    // The pool drops an idle connection that breaks, and emits an error that would end the app if nothing listened.
    pool.on("error", ignore);
  }
  const known = databases.get(pool)!;
  if (!known.has(schema)) known.set(schema, new Database(pool, schema));
  return known.get(schema)!;
}
