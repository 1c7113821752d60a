/** One rule of a small service, and the ways in which its files can be kept. Run as a program, it is an instance that ends or stops itself at a step. */
import fs from "node:fs";
import { createHost } from "fluentbox";
import { postgresState, postgresStore } from "fluentbox/postgres";
import { atStep, hookedPool } from "../support/pools.js";

export const RULE = `
  const names = fs.Dir("in").files.unseen().mapName().toArray();
  for (const name of names) {
    fs.File("log").t().append(name);
    fs.File("in/" + name).moveTo("done/");
    storage.set("count", (storage.get("count") ?? 0) + 1);
    host.tell(name);
  }
  names`;

/** A store that is wrapped cannot join the state's transaction. Without `committed`, it is recovered as S3 is. */
export const KEEPING = {
  "the same transaction": (store) => store,
  "a store that remembers its commits": (store) => ({ ...store }),
  "a store that does not": ({ list, read, commit }) => ({ list, read, commit }),
  "a disk": (store) => store,
};

export function hostOptionsOf({ schema, keeping, stateDir }, pool) {
  const stores = { docs: KEEPING[keeping](postgresStore({ pool, schema })) };
  return { state: postgresState({ pool, schema }), stores, stateDir, runners: 1, onError() {} };
}

export function runOptionsOf({ tenant, root, calls }) {
  const mount = root ? { source: root } : { store: "docs", source: tenant };
  return {
    tenant,
    storage: "rule",
    policy: { mounts: [{ path: "/m", access: "write", ...mount }], limits: { timeoutMs: 120_000 } },
    functions: { tell: { afterCommit: true, handler: (name) => fs.appendFileSync(calls, name) } },
  };
}

if (process.argv[1] === import.meta.filename) {
  const setting = JSON.parse(process.argv[2]);
  const { arm, fired, around } = atStep(() => {
    fs.writeSync(1, "fired\n");
    process.kill(process.pid, setting.signal);
  });
  const options = hostOptionsOf(setting, hookedPool(setting.url, around));
  const host = createHost(options);
  await options.stores.docs.list("");
  arm(setting.step);
  const result = await host.run(RULE, { ...runOptionsOf(setting), idempotencyKey: setting.key });
  fired();
  console.log(JSON.stringify(result));
  await host.close();
}
