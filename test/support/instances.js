/** Hosts that stand for the instances of one service. With PostgreSQL they share only the database. */
import { memoryStore } from "fluentbox";
import { postgresState, postgresStore } from "fluentbox/postgres";
import { newHost, pool } from "./host.js";
import { scratch } from "./scratch.js";
import { ON_POSTGRES, schemaOf } from "./state.js";

export const STORES = ON_POSTGRES ? ["memory", "postgres"] : ["memory"];

export const inDocs = (source = "") => ({
  policy: { mounts: [{ path: "/s", store: "docs", source, access: "write" }] },
});

export async function textsIn(store) {
  const entries = [];
  for (const path of await store.paths()) entries.push([path, Buffer.from(await store.get(path)).toString()]);
  return Object.fromEntries(entries);
}

export async function service(kind = "memory", files = {}) {
  const stateDir = scratch();
  const schema = schemaOf(stateDir);
  const docs = kind === "memory" ? memoryStore() : postgresStore({ pool, schema });
  for (const [path, data] of Object.entries(files)) await docs.set(path, data);
  const state = () => (ON_POSTGRES ? { state: postgresState({ pool, schema }) } : { stateDir });
  return { docs, schema, stateDir, open: (options) => newHost({ ...state(), stores: { docs }, ...options }) };
}
