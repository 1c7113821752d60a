import { createHost } from "fluentbox";
import { postgresState } from "fluentbox/postgres";
import { afterAll, expect } from "vitest";
import { mirroredHost } from "./mirror.js";
import { IS_PORTABLE, runnerWith } from "./processes.js";
import { ON_A_STORE, scratch } from "./scratch.js";
import { ON_POSTGRES, schemaOf } from "./state.js";

const hosts = [];
/** The pool of the suite's PostgreSQL, if it has one. */
export const pool = ON_POSTGRES
  ? new (await import("pg")).default.Pool({ connectionString: process.env.FLUENTBOX_TEST_POSTGRES, max: 4 })
  : undefined;
afterAll(async () => {
  await Promise.all(hosts.map((host) => host.close()));
  await pool?.end();
});

/** A host with a state directory of its own and time for a slow machine, closed when the test file ends. */
export function newHost(options = {}) {
  const runnerPath = IS_PORTABLE ? runnerWith() : undefined;
  const { stateDir = scratch() } = options;
  hosts.push(
    (ON_A_STORE ? mirroredHost : createHost)({
      runners: 1,
      stateDir,
      state: pool && postgresState({ pool, schema: schemaOf(stateDir) }),
      runnerPath,
      limits: { timeoutMs: 150_000 },
      ...options,
    }),
  );
  return hosts.at(-1);
}

export const host = newHost();

/** Options that mount one directory at /m. */
export const mounted = (source, mount = {}, policy = {}) => ({
  policy: { mounts: [{ path: "/m", source, ...mount }], ...policy },
});
export const writable = (source, mount = {}, policy = {}) => mounted(source, { access: "write", ...mount }, policy);
export const limited = (limits, options = {}) => ({ ...options, policy: { ...options.policy, limits } });

/** A short deadline for a case that is to end at it, and for no other, which a slow machine would make miss it. */
export const timeLimitFor = (code) => (code === "TIME_LIMIT" ? { timeoutMs: 1500 } : {});

/** Options for a test of a promise in milliseconds, which no process can keep while the machine stalls it. */
export const REAL_TIME = { retry: 4 };

export function succeeded(result) {
  expect(result.error).toBeUndefined();
  return result;
}

export function failed(result) {
  expect(result, "the run should have failed").toMatchObject({ ok: false });
  return result.error;
}

export const valueOf = async (source, options) => succeeded(await host.run(source, options)).value;
export const errorOf = async (source, options) => failed(await host.run(source, options));
export const codeOf = async (source, options) => (await errorOf(source, options)).code;
