import { createHash } from "node:crypto";
import fs from "node:fs";
import { join } from "node:path";

/** The path of a tenant's records of one kind in a state directory, or of something among them. */
export const recordsAt = (stateDir, [kind, ...names], tenant = "default") =>
  join(
    stateDir,
    "tenants",
    createHash("sha256")
      .update(JSON.stringify([tenant]))
      .digest("hex"),
    kind,
    ...names,
  );

/** The paths of all tenants' records of one kind. */
export function allRecords(stateDir, kind) {
  const namesIn = (path) => (fs.existsSync(path) ? fs.readdirSync(path).map((name) => join(path, name)) : []);
  return namesIn(join(stateDir, "tenants")).flatMap((tenant) => namesIn(join(tenant, kind)));
}

/** Whether the hosts of `newHost` keep their state in PostgreSQL. Those with one `stateDir` then have one schema. */
export const ON_POSTGRES = process.env.FLUENTBOX_TEST_SYSTEM === "postgres";

export const schemaOf = (stateDir) => `t${createHash("sha256").update(stateDir).digest("hex").slice(0, 20)}`;
