/** A store whose files are in PostgreSQL. Its commits are atomic, and it remembers their ids. */
import { randomUUID } from "node:crypto";
import type { ReadableStream as WebStream } from "node:stream/web";
import { namesInPath, checkSetting, bothKinds } from "../app/stores/setting";
import { HostError, hasCode } from "../common/api/errors";
import { type Store, type StoreEntry, stale, type StoreChange, type CommitCall } from "../common/api/stores";
import { PART_BYTES, MOST_PARTS, type Part } from "../common/state/shared";
import { Database, type Call, cutsOf, LONG_ANSWER_MS, sqlStateOf, type PostgresOptions, databaseOf } from "./database";
import { keyOfPath, type FileChange, stepsOf, extraMsFor } from "./files";
import { ROOT_KEY } from "./schema";

export interface PostgresStore extends Store {
  commit: NonNullable<Store["commit"]>;
  committed: NonNullable<Store["committed"]>;
  stat: NonNullable<Store["stat"]>;
  /** A file's bytes, or `undefined` if there is no such file. */
  get(path: string): Promise<Uint8Array | undefined>;
  /** Text is stored as UTF-8. Missing directories are made. A path that ends in `/` is an empty directory. */
  set(path: string, data: string | Uint8Array): Promise<void>;
  /** Removes a file, or a directory with all that is in it. It tells whether there was one. */
  delete(path: string): Promise<boolean>;
  /** The paths of all the files, sorted. */
  paths(): Promise<string[]>;
}

/** A recovery may come as late as a machine does. */
const COMMIT_ID_DAYS = 30;
/** The parts of files are nobody's: they stay when a tenant is forgotten. */
const NO_TENANT = "";

interface FileRow {
  key: string;
  name: string;
  version: string | null;
  size: number;
  time: number;
}

const FILE_ROW = "key, name, blob::text AS version, size::float8, (1000 * extract(epoch FROM time))::float8 AS time";

function entryOf({ name, version, size, time }: FileRow): StoreEntry {
  return version === null
    ? { name, kind: "dir" }
    : { name, kind: "file", byteCount: size, modTime: new Date(time), version };
}

const cleaned = (path: string): string => namesInPath(path).join("/");

class Files {
  constructor(private readonly database: Database) {}

  async list(directory: string): Promise<StoreEntry[] | undefined> {
    const key = keyOfPath(directory);
    const text = `SELECT ${FILE_ROW} FROM ${this.database.schema}.files WHERE parent = $1 OR directory = $1`;
    const rows = await this.database.query<FileRow>(text, [key]);
    return rows.length === 0 ? undefined : rows.filter((row) => row.key !== key).map(entryOf);
  }

  async stat(path: string): Promise<StoreEntry | undefined> {
    const text = `SELECT ${FILE_ROW} FROM ${this.database.schema}.files WHERE key = $1`;
    const [row] = await this.database.query<FileRow>(text, [keyOfPath(path)]);
    return row && entryOf(row);
  }

  async read(path: string, { start, length, version }: Parameters<Store["read"]>[1]): Promise<Uint8Array> {
    const { schema } = this.database;
    const bytes = Buffer.alloc(length);
    for (let filled = 0; filled < length;) {
      const first = Math.floor((start + filled) / PART_BYTES);
      const end = Math.min(first + MOST_PARTS, Math.ceil((start + length) / PART_BYTES));
      const parts = await this.database.query<{ bytes: Buffer }>(
        `SELECT bytes FROM ${schema}.files JOIN ${schema}.parts ON tenant = '${NO_TENANT}' AND parts.blob = files.blob
         WHERE key = $1 AND files.blob::text = $2 AND number >= $3 AND number < $4 ORDER BY number`,
        [keyOfPath(path), version, first, end],
      );
      const before = filled;
      for (const part of parts)
        filled += part.bytes.copy(bytes, filled, Math.min(part.bytes.length, (start + filled) % PART_BYTES));
      if (filled === before) throw stale(path);
    }
    return bytes;
  }

  /** Large contents are uploaded first, a few parts at a time, so that no connection is held while they are read. */
  async commit(changes: StoreChange[], commitId: string, call?: CommitCall): Promise<void> {
    const { database } = this;
    const steps: FileChange[] = changes.map((change) =>
      change.op === "write" ? { ...change, blob: randomUUID() } : change,
    );
    const uploaded = new Set<string>();
    let parts: Part[] = [];
    let waitingBytes = 0;
    for (const [index, change] of changes.entries()) {
      if (change.op !== "write") continue;
      for await (const part of partsOf(change, steps[index].blob!)) {
        parts.push(part);
        waitingBytes += part.bytes.length;
        if (waitingBytes < MOST_PARTS * PART_BYTES) continue;
        for (const { blob } of parts) uploaded.add(blob);
        await database.upload(NO_TENANT, parts);
        parts = [];
        waitingBytes = 0;
      }
    }
    const calls: Call[] = [
      [database, "add_parts", NO_TENANT, ...cutsOf(parts), false],
      [database, "write_files", stepsOf(steps)],
    ];
    call?.allow?.(extraMsFor(steps));
    const verdict = await database.commit(commitId, call ? COMMIT_ID_DAYS : 1, calls, extraMsFor(steps));
    if (verdict === "unknown")
      throw new HostError("PostgreSQL stopped answering during the commit, which may or may not have been made.");
    if (verdict === "committed") {
      void database.tidy().catch(() => {});
      return;
    }
    await database.dropUploads(NO_TENANT, [...uploaded]);
    throw verdict === "gone"
      ? stale(changes[0].path)
      : new HostError("The commit came too late, and had been given up.");
  }

  async committed(commitId: string): Promise<boolean> {
    const text = `SELECT ${this.database.schema}.settle_commit($1, $2) AS "isMade"`;
    const [{ isMade }] = await this.database.query<{ isMade: boolean }>(text, [commitId, COMMIT_ID_DAYS]);
    return isMade;
  }

  async get(path: string): Promise<Uint8Array | undefined> {
    return whileOutrun(async () => {
      const entry = await this.stat(path);
      return entry?.kind === "file"
        ? this.read(path, { start: 0, length: entry.byteCount, version: entry.version })
        : undefined;
    });
  }

  async set(given: string, data: string | Uint8Array): Promise<void> {
    checkSetting(given, data);
    const names = namesInPath(given);
    const path = names.join("/");
    const isFolder = given.endsWith("/");
    const bytes = Buffer.from(data);
    const contents = (): ReadableStream<Uint8Array> => new Blob([bytes]).stream();
    return whileOutrun(async () => {
      const old = await this.stat(path);
      if (old && isFolder !== (old.kind === "dir")) throw bothKinds(given);
      const version = old?.kind === "file" ? old.version : undefined;
      const change: StoreChange = isFolder
        ? { op: "mkdir", path }
        : { op: "write", path, version, byteCount: bytes.length, contents };
      try {
        await this.commit([change], randomUUID());
      } catch (error) {
        for (let depth = 1; hasCode(error, "CONFLICT") && depth < names.length; depth++)
          if ((await this.stat(names.slice(0, depth).join("/")))?.kind === "file") throw bothKinds(given);
        throw error;
      }
    });
  }

  async delete(path: string): Promise<boolean> {
    const { schema } = this.database;
    const text = `
      WITH RECURSIVE tree AS (
        SELECT key FROM ${schema}.files WHERE key = $1 UNION ALL SELECT files.key FROM ${schema}.files JOIN tree ON parent = tree.key
      ), removed AS (
        DELETE FROM ${schema}.files WHERE key IN (SELECT key FROM tree) RETURNING blob
      ), contents AS (
        DELETE FROM ${schema}.parts WHERE tenant = '${NO_TENANT}' AND blob IN (SELECT blob FROM removed)
      ) SELECT FROM removed LIMIT 1`;
    return (
      path !== "" &&
      whileOutrun(async () => (await this.database.query(text, [keyOfPath(path)], LONG_ANSWER_MS)).length > 0)
    );
  }

  async paths(): Promise<string[]> {
    const { schema } = this.database;
    const rows = await this.database.query<{ path: string }>(
      `WITH RECURSIVE tree AS (
         SELECT key, name AS path, blob FROM ${schema}.files WHERE parent = $1
         UNION ALL SELECT files.key, path || '/' || name, files.blob FROM ${schema}.files JOIN tree ON parent = tree.key
       ) SELECT path FROM tree WHERE blob IS NOT NULL`,
      [ROOT_KEY],
      LONG_ANSWER_MS,
    );
    return rows.map(({ path }) => path).sort();
  }
}

const FOREIGN_KEY_VIOLATION = "23503";
const MOST_TRIES = 100;

/** The app's own reads and writes go by no version, so they are simply done again if another writer came first. */
async function whileOutrun<T>(work: () => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await work();
    } catch (error) {
      if (tries === MOST_TRIES || !(hasCode(error, "CONFLICT") || sqlStateOf(error) === FOREIGN_KEY_VIOLATION))
        throw error;
    }
  }
}

async function* partsOf(change: StoreChange & { op: "write" }, blob: string): AsyncGenerator<Part> {
  let index = 0;
  let rest = Buffer.alloc(0);
  for await (const chunk of change.contents() as WebStream<Uint8Array>) {
    rest = Buffer.concat([rest, chunk]);
    for (; rest.length >= PART_BYTES; rest = rest.subarray(PART_BYTES))
      yield { blob, index: index++, bytes: rest.subarray(0, PART_BYTES) };
  }
  if (rest.length > 0) yield { blob, index, bytes: rest };
}

const made = new WeakMap<Store, { database: Database; commit: Store["commit"] }>();

/** The tables of a store that `postgresStore` has made. If the app has wrapped its `commit`, that must be called, so there are none. */
export function databaseOfStore(store: Store): Database | undefined {
  const own = made.get(store);
  return own?.commit === store.commit ? own?.database : undefined;
}

/** Makes a store. With the `pool` of the host's `postgresState`, its files are committed in the same transaction as the state. */
export function postgresStore(options: PostgresOptions): PostgresStore {
  const database = databaseOf(options, "postgresStore");
  const files = new Files(database);
  const store: PostgresStore = {
    list: (directory) => files.list(directory),
    stat: (path) => files.stat(path),
    read: (path, range) => files.read(path, range),
    commit: (changes, call) => files.commit(changes, call?.commitId ?? randomUUID(), call),
    committed: (commitId) => files.committed(commitId),
    get: async (path) => files.get(cleaned(path)),
    set: (path, data) => files.set(path, data),
    delete: async (path) => files.delete(cleaned(path)),
    paths: () => files.paths(),
  };
  made.set(store, { database, commit: store.commit });
  return store;
}
