/** `fluentbox/postgres`: a host's state, and a store, in PostgreSQL. The app gives it a pool of pg, so nothing here loads that package. */
export type { PostgresOptions } from "./database";
export { postgresState } from "./state";
export { postgresStore, type PostgresStore } from "./store";
