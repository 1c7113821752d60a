// Where the service keeps things. With DATABASE_URL that is PostgreSQL, which any number of instances can share.
import fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { memoryStore } from "fluentbox";

function inMemory() {
  const stateDir = fs.mkdtempSync(join(tmpdir(), "rules-service-"));
  return {
    docs: memoryStore(),
    stateDir,
    note: "all is forgotten when this ends",
    alone: (_tenant, work) => work(),
    close: () => fs.rmSync(stateDir, { recursive: true }),
  };
}

async function inPostgres(connectionString) {
  const { default: pg } = await import("pg");
  const { postgresState, postgresStore } = await import("fluentbox/postgres");
  const pool = new pg.Pool({ connectionString });
  return {
    docs: postgresStore({ pool }),
    state: postgresState({ pool }),
    note: "all is kept in PostgreSQL",
    /** Keeps other instances away from the tenant meanwhile. The lock has its own connection, so it cannot starve the pool. */
    async alone(tenant, work) {
      const client = new pg.Client({ connectionString }).on("error", () => {});
      try {
        await client.connect();
        await client.query("SELECT pg_advisory_lock(hashtext($1))", [tenant]);
        return await work();
      } finally {
        await client.end();
      }
    },
    close: () => pool.end(),
  };
}

const { DATABASE_URL } = process.env;
export const backend = DATABASE_URL ? await inPostgres(DATABASE_URL) : inMemory();
