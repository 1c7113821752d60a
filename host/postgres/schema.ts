/**
 * The tables, and the functions that change them. Each change is one statement, which the server runs to its end. So a host that is paused or
 * cut off never holds a lock, and a connection is in use only for that long. `docs/formats.md` describes the tables.
 */

/** The codes with which a commit is refused. */
export const REFUSALS = { FB001: "gone", FB002: "forgotten", FB003: "lapsed" } as const;

/** The key of the store's root in `files`. */
export const ROOT_KEY = "";

const tables = `
  CREATE TABLE commits (id text COLLATE "C" PRIMARY KEY, is_made boolean NOT NULL, expires timestamptz NOT NULL);
  CREATE INDEX ON commits (expires);

  CREATE TABLE parts (
    tenant text COLLATE "C", blob uuid, number integer, bytes bytea NOT NULL,
    PRIMARY KEY (tenant, blob, number)
  );
  ALTER TABLE parts ALTER bytes SET STORAGE EXTERNAL;
  CREATE TABLE uploads (tenant text COLLATE "C", blob uuid, time timestamptz NOT NULL, PRIMARY KEY (tenant, blob));

  CREATE TABLE records (
    tenant text COLLATE "C", kind text COLLATE "C", id text COLLATE "C",
    time timestamptz NOT NULL, bytes bigint NOT NULL, blob uuid, trees text, text text NOT NULL,
    PRIMARY KEY (tenant, kind, id)
  );
  CREATE INDEX ON records (kind, id, tenant);
  CREATE INDEX ON records (kind, time);
  CREATE TABLE forgotten (tenant text COLLATE "C" PRIMARY KEY, time float8 NOT NULL);

  CREATE TABLE leases (
    name text COLLATE "C", lease uuid, holder text NOT NULL, expires timestamptz NOT NULL,
    PRIMARY KEY (name, lease)
  );
  CREATE INDEX ON leases (lease);

  -- Only a directory has its key in "directory", so nothing can come to be inside a file, or inside a directory that has gone.
  CREATE TABLE files (
    key text COLLATE "C" PRIMARY KEY, directory text COLLATE "C" UNIQUE, parent text COLLATE "C" REFERENCES files (directory),
    name text NOT NULL, blob uuid, size bigint, time timestamptz NOT NULL
  );
  CREATE INDEX ON files (parent);
  INSERT INTO files (key, directory, name, time) VALUES ('${ROOT_KEY}', '${ROOT_KEY}', '', now());
`;

/** A plan that was made while a table was empty would go on reading all of it. */
const PLPGSQL = "LANGUAGE plpgsql SET search_path FROM CURRENT SET enable_seqscan = off SET jit = off";

const commitFunctions = `
  -- Gives false if this commit has been made already, and only its answer was lost.
  CREATE FUNCTION begin_commit(commit_id text, days integer) RETURNS boolean ${PLPGSQL} AS $$
  BEGIN
    INSERT INTO commits VALUES (commit_id, true, now() + make_interval(days => days)) ON CONFLICT DO NOTHING;
    IF FOUND THEN RETURN true; END IF;
    IF (SELECT is_made FROM commits WHERE id = commit_id) THEN RETURN false; END IF;
    RAISE 'This commit has been given up.' USING ERRCODE = 'FB003';
  END $$;

  -- The insert waits for a commit that is under way, and keeps out one that is still to come.
  CREATE FUNCTION settle_commit(commit_id text, days integer) RETURNS boolean ${PLPGSQL} AS $$
  BEGIN
    INSERT INTO commits VALUES (commit_id, false, now() + make_interval(days => days)) ON CONFLICT DO NOTHING;
    RETURN (SELECT is_made FROM commits WHERE id = commit_id);
  END $$;

  CREATE FUNCTION add_parts(whose text, cuts jsonb, data bytea, is_upload boolean) RETURNS boolean ${PLPGSQL} AS $$
  BEGIN
    INSERT INTO parts
      SELECT whose, blob, number, substring(data FROM start + 1 FOR size)
      FROM jsonb_to_recordset(cuts) AS cut (blob uuid, number integer, start integer, size integer)
      ON CONFLICT DO NOTHING;
    IF is_upload THEN
      INSERT INTO uploads SELECT DISTINCT whose, blob, now() FROM jsonb_to_recordset(cuts) AS cut (blob uuid)
        ON CONFLICT (tenant, blob) DO UPDATE SET time = now();
    END IF;
    RETURN true;
  END $$;
`;

const recordFunctions = `
  CREATE FUNCTION write_records(whose text, since float8, held uuid[], ending uuid[], writes jsonb) RETURNS boolean ${PLPGSQL} AS $$
  DECLARE
    write jsonb;
    old_blob uuid;
  BEGIN
    PERFORM pg_advisory_xact_lock_shared(hashtextextended(current_schema || ' tenant ' || whose, 0));
    IF cardinality(held) > (SELECT count(DISTINCT lease) FROM (SELECT lease FROM leases WHERE lease = ANY (held) FOR SHARE) AS own) THEN
      RAISE 'A lease has lapsed.' USING ERRCODE = 'FB003';
    END IF;
        IF ending <> '{}' THEN DELETE FROM leases WHERE lease = ANY (ending); END IF;
IF EXISTS (SELECT FROM forgotten WHERE tenant = whose AND time > since) THEN
      RAISE 'The tenant has been forgotten.' USING ERRCODE = 'FB002';
    END IF;
    FOR write IN SELECT * FROM jsonb_array_elements(writes) LOOP
      IF write->>'op' = 'move' THEN
        UPDATE records SET kind = write->'to'->>'kind', id = write->'to'->>'id', time = now(),
          text = coalesce(write->>'text', text), bytes = coalesce((write->>'bytes')::bigint, bytes)
          WHERE tenant = whose AND kind = write->>'kind' AND id = write->>'id';
        IF NOT FOUND THEN RAISE 'The record has gone.' USING ERRCODE = 'FB001'; END IF;
        CONTINUE;
      END IF;
      DELETE FROM records WHERE tenant = whose AND kind = write->>'kind' AND id = write->>'id' RETURNING blob INTO old_blob;
      IF old_blob IS NOT NULL THEN DELETE FROM parts WHERE tenant = whose AND blob = old_blob; END IF;
      CONTINUE WHEN write->>'op' = 'delete';
      INSERT INTO records
        VALUES (whose, write->>'kind', write->>'id', now(), (write->>'bytes')::bigint, (write->>'blob')::uuid, write->>'trees', write->>'text');
            CONTINUE WHEN NOT write ? 'blob';
      DELETE FROM uploads WHERE tenant = whose AND blob = (write->>'blob')::uuid;
      IF (write->>'partCount')::integer > (SELECT count(*) FROM parts WHERE tenant = whose AND blob = (write->>'blob')::uuid) THEN
        RAISE 'What was uploaded has been erased.' USING ERRCODE = 'FB002';
      END IF;
    END LOOP;
    RETURN true;
  END $$;

  CREATE FUNCTION forget_tenant(whose text, at float8) RETURNS void ${PLPGSQL} AS $$
  BEGIN
    PERFORM pg_advisory_xact_lock(hashtextextended(current_schema || ' tenant ' || whose, 0));
    INSERT INTO forgotten VALUES (whose, at) ON CONFLICT (tenant) DO UPDATE SET time = greatest(forgotten.time, at);
    DELETE FROM records WHERE tenant = whose AND kind <> 'pending';
    DELETE FROM uploads WHERE tenant = whose;
    DELETE FROM parts WHERE tenant = whose AND blob NOT IN (SELECT blob FROM records WHERE tenant = whose AND blob IS NOT NULL);
  END $$;

  -- A name is beneath another if it begins with it. "above" has all the names that "names" are beneath.
    CREATE FUNCTION take_lease(
    own uuid, names text[], above text[], who text, dead text[], ms integer, OUT holders text[], OUT has_pending boolean
  ) ${PLPGSQL} AS $$
  DECLARE
    each text;
    rival record;
      BEGIN
    holders := '{}';
    -- A lease that a crash of the server loses only makes its holder's commit fail.
    PERFORM set_config('synchronous_commit', 'off', true);
    FOR each IN SELECT DISTINCT name COLLATE "C" FROM unnest(names || above) AS name ORDER BY 1 LOOP
      IF each = ANY (names) THEN PERFORM pg_advisory_xact_lock(hashtextextended(current_schema || ' lease ' || each, 0));
      ELSE PERFORM pg_advisory_xact_lock_shared(hashtextextended(current_schema || ' lease ' || each, 0));
      END IF;
    END LOOP;
    FOR rival IN
      SELECT lease, holder, expires FROM leases WHERE name = ANY (above)
      UNION ALL
      SELECT lease, holder, expires FROM unnest(names) AS top JOIN leases ON name >= top AND name < top || '~'
    LOOP
      CONTINUE WHEN rival.lease = own;
      IF rival.expires < clock_timestamp() OR rival.holder = ANY (dead) THEN DELETE FROM leases WHERE lease = rival.lease;
      ELSE holders := holders || rival.holder;
      END IF;
    END LOOP;
    IF holders = '{}' THEN
      INSERT INTO leases SELECT unnest(names), own, who, clock_timestamp() + ms * interval '1 ms' ON CONFLICT DO NOTHING;
    END IF;
        has_pending := EXISTS (SELECT FROM records WHERE kind = 'pending');
  END $$;

  CREATE FUNCTION end_leases(own uuid[]) RETURNS void ${PLPGSQL} AS $$
  BEGIN
    PERFORM set_config('synchronous_commit', 'off', true);
    DELETE FROM leases WHERE lease = ANY (own);
  END $$;
`;

const fileFunctions = `
  CREATE FUNCTION write_files(changes jsonb) RETURNS boolean ${PLPGSQL} AS $$
  DECLARE
    change record;
    old_blob uuid;
  BEGIN
    FOR change IN SELECT * FROM jsonb_to_recordset(changes)
      AS given (op text, key text, parent text, name text, "from" text, version text, blob uuid, size bigint)
    LOOP
      old_blob := NULL;
      CASE change.op
        WHEN 'mkdir' THEN
          INSERT INTO files VALUES (change.key, change.key, change.parent, change.name, NULL, NULL, now()) ON CONFLICT DO NOTHING;
          PERFORM FROM files WHERE directory = change.key;
        WHEN 'rmdir' THEN
          DELETE FROM files WHERE directory = change.key;
          PERFORM WHERE NOT EXISTS (SELECT FROM files WHERE key = change.key);
        WHEN 'delete' THEN
          DELETE FROM files WHERE key = change.key AND blob::text = change.version RETURNING blob INTO old_blob;
        WHEN 'move' THEN
          UPDATE files SET key = change.key, parent = change.parent, name = change.name
            WHERE key = change."from" AND blob::text = change.version;
        WHEN 'create' THEN
          INSERT INTO files VALUES (change.key, NULL, change.parent, change.name, change.blob, change.size, now());
        WHEN 'replace' THEN
          SELECT blob INTO old_blob FROM files WHERE key = change.key AND blob::text = change.version FOR UPDATE;
          UPDATE files SET blob = change.blob, size = change.size, time = now() WHERE key = change.key AND blob = old_blob;
      END CASE;
      IF NOT FOUND THEN RAISE 'A file is not as the run saw it.' USING ERRCODE = 'FB001'; END IF;
      IF old_blob IS NOT NULL THEN DELETE FROM parts WHERE tenant = '' AND blob = old_blob; END IF;
      IF change.blob IS NOT NULL THEN DELETE FROM uploads WHERE tenant = '' AND blob = change.blob; END IF;
    END LOOP;
    RETURN true;
  EXCEPTION WHEN unique_violation OR foreign_key_violation THEN
    RAISE 'A file is in the way, or a directory has gone.' USING ERRCODE = 'FB001';
  END $$;

  -- Gives files their contents from the blob of a journal, which may be in another schema.
  CREATE FUNCTION copy_parts(source text, whose text, journal uuid, copies jsonb) RETURNS boolean ${PLPGSQL} AS $$
  BEGIN
    EXECUTE format(
      'INSERT INTO parts SELECT '''', copy.blob, number - copy.first, bytes
         FROM jsonb_to_recordset($3) AS copy (blob uuid, first integer, count integer), LATERAL (
           SELECT number, bytes FROM %I.parts
           WHERE tenant = $1 AND blob = $2 AND number >= copy.first AND number < copy.first + copy.count OFFSET 0
         ) AS part',
      source
    ) USING whose, journal, copies;
    RETURN true;
  END $$;
`;

/** The first brings an empty schema to version 1, and each later one is to bring it a version further. A released one never changes. */
export const MIGRATIONS = [tables + commitFunctions + recordFunctions + fileFunctions];

const quoted = (text: string): string => `'${text.replaceAll("'", "''")}'`;

/** One transaction that makes the schema, or brings it up to date. Many hosts may send it at once. `schema` is a quoted name. */
export function migrationOf(schema: string, newId: string): string {
  const steps = MIGRATIONS.map(
    (sql, index) => `IF (SELECT version FROM format) = ${index} THEN
      EXECUTE ${quoted(sql)};
      UPDATE format SET version = ${index + 1};
    END IF;`,
  );
  const create = `BEGIN IF to_regnamespace(${quoted(schema)}) IS NULL THEN CREATE SCHEMA ${schema}; END IF; END`;
  return `
    SELECT pg_advisory_xact_lock(hashtextextended(${quoted(schema)}, 0));
    DO ${quoted(create)};
    SET LOCAL search_path = ${schema}, pg_temp;
    CREATE TABLE IF NOT EXISTS format (version integer NOT NULL, id uuid NOT NULL);
    INSERT INTO format SELECT 0, '${newId}' WHERE NOT EXISTS (SELECT FROM format);
    DO ${quoted(`BEGIN ${steps.join("\n")} END`)};
  `;
}
