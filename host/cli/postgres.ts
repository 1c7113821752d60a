/** The command's `--postgres URL`. */

import type { HostOptions } from "../app/host-api";
import { attempt } from "../common/system/attempt";
import { requirePackage } from "../common/system/packages";
import { postgresState, postgresStore } from "../postgres";
import type { Pool } from "../postgres/database";
import { UsageError } from "./usage-error";

interface Pg {
  Pool: new (options: object) => Pool & { end(): Promise<void> };
}

/** Gives a host's options for the database at a URL, and the function that closes its connections. A policy can mount the store `postgres`. */
export function openPostgres(url: string): { options: HostOptions; close(): Promise<unknown> } {
  if (!/^postgres(ql)?:\/\//.test(url))
    throw new UsageError("--postgres takes a URL, such as postgres://user@localhost/database.");
  const pg = attempt(() => requirePackage<Pg>("pg"));
  if (!pg) throw new UsageError("--postgres needs the package pg. Install it beside fluentbox: npm install pg");
  const pool = new pg.Pool({ connectionString: url, connectionTimeoutMillis: 5000, allowExitOnIdle: true });
  return {
    options: { state: postgresState({ pool }), stores: { postgres: postgresStore({ pool }) } },
    close: () => pool.end(),
  };
}
