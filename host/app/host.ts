/** Puts a host together from its parts. */
import { availableParallelism } from "node:os";
import { resolveLimits } from "../common/api/limits";
import type { Result, RunOptions } from "../common/api/types";
import { locateState } from "../common/state/location";
import { checkScript } from "./check";
import { openContext } from "./context";
import type { HostOptions, Host } from "./host-api";
import { type Internals, withInternals } from "./internals";
import { loadPlugin } from "./plugins/loader";
import { checkOptions, checkSource, drainIn, RULES, RUN_RULES, type OptionRule } from "./policy/options";
import { checkLimits } from "./policy/policy";
import { Schemas } from "./policy/schemas";
import { Executor } from "./pool/executor";
import { KeptGuests } from "./pool/kept-guests";
import { locateRunner } from "./pool/locate-runner";
import { Pool } from "./pool/pool";
import { Roots } from "./pool/roots";
import { resolveGrant, runScript, type HostParts, type Manner } from "./pool/submit";
import { Records, checkRetention } from "./records";
import { Stores } from "./stores/stores";
import type { Rule } from "./watch/open";
import { Watches } from "./watch/open";
import type { SharedState } from "../common/state/shared";

const CONTEXT_PROCESSES = 16;

const SINGLE_RUN_RULES = { ...RUN_RULES, idempotencyKey: RULES.text };
const HOST_RULES: Record<keyof HostOptions, OptionRule> = {
  runners: RULES.positive,
  maxQueued: RULES.count,
  maxWaiting: RULES.count,
  maxContexts: RULES.count,
  state: [
    "what postgresState from fluentbox/postgres gives",
    (value) => typeof (value as SharedState | null)?.lease === "function",
  ],
  stateDir: RULES.text,
  roots: RULES.paths,
  stores: RULES.record,
  storeTimeoutMs: RULES.positive,
  limits: RULES.record,
  retention: RULES.record,
  runnerPath: RULES.text,
  onError: RULES.callback,
};

/** All that the faces of one host share. */
interface Core {
  parts: HostParts;
  guests: KeptGuests;
  records: Records;
  watches: Watches;
}

function assemble(options: HostOptions): Core {
  const { runners = availableParallelism(), maxQueued = 1000, maxWaiting = 1000, maxContexts } = options;
  const limits = { ...options.limits };
  const retention = { ...options.retention };
  checkLimits(limits);
  checkRetention(retention, "options.retention");

  const path = locateRunner(options.runnerPath);
  const state = locateState(options.stateDir);
  const stores = new Stores(options.stores, options.storeTimeoutMs, options.state);
  const settings = {
    path,
    state,
    shared: options.state,
    retention,
    stores,
    roots: options.roots && new Roots(options.roots, state),
  };
  const pool = new Pool(settings, runners, resolveLimits(limits).engineMemoryBytes);
  const executor = new Executor(pool, { runners, maxQueued, maxWaiting }, options.onError);
  const parts = { executor, schemas: new Schemas(), limits, manner: {} };
  const guests = new KeptGuests(executor, {
    open: maxContexts ?? 1000,
    tenantProcesses: maxContexts ?? CONTEXT_PROCESSES,
    processes: maxContexts ?? 2 * CONTEXT_PROCESSES,
  });
  const records = new Records(parts);
  return { parts, guests, records, watches: new Watches(parts, records) };
}

async function run(parts: HostParts, source: string, given: RunOptions = {}): Promise<Result> {
  checkOptions(given, SINGLE_RUN_RULES);
  const meta = given.meta === undefined ? undefined : JSON.parse(JSON.stringify(given.meta));
  const extra = {
    meta,
    caller: { storage: given.storage },
    idempotencyKey: given.idempotencyKey,
    storage: given.storage && `script:${given.storage}`,
  };
  return runScript(parts.executor, resolveGrant(parts, given), source, given, {}, extra);
}

/** The host's methods, for scripts that are run in one manner. */
function faceOf(core: Core, manner: Manner): Host {
  const { guests, records, watches } = core;
  const { executor } = core.parts;
  const parts = { ...core.parts, manner };
  const ruleOf = (source: string): Rule => ({
    run: (given, watch) => run({ ...parts, manner: { ...manner, watch } }, source, given),
  });
  const internals: Internals = {
    inManner: (other) => faceOf(core, other),
    openContext: (given) => openContext(parts, guests, given),
    records,
    watches,
    scheduler: executor.scheduler,
  };
  const host: Host = {
    run: (source, given) => run(parts, source, given),
    check: (source, given = {}) => checkScript(parts, source, given),
    async watch(source, given = {}) {
      checkSource(source);
      return watches.open(ruleOf(source), given);
    },
    async openContext(given = {}) {
      const context = await openContext(parts, guests, given);
      return { run: (source, options) => context.run(source, options), close: context.close };
    },
    loadPlugin: (plugin, given = {}) => loadPlugin(parts, guests, plugin, given) as Promise<never>,
    undo: (changeId, given) => records.undo(changeId, given),
    history: (given) => records.list("history", given),
    plans: (given) => records.list("plans", given),
    diff: (id, given) => records.diff(id, given),
    apply: (planId, given) => records.apply(planId, given),
    discard: (planId, given) => records.discard(planId, given),
    prune: (retention, whose) => records.prune(retention, whose),
    deliver: (given) => records.deliver(given),
    forget: (tenant) => records.forget(tenant),
    stats: () => ({ ...executor.stats(), contexts: guests.count }),
    close: async (given) => executor.close(drainIn(given)).finally(() => watches.closeAll()),
  };
  return withInternals(host, internals);
}

/** Makes a host. Runners are started as they are needed. It throws `INVALID_POLICY` for a bad option. */
export function createHost(options: HostOptions = {}): Host {
  checkOptions(options, HOST_RULES);
  return faceOf(assemble(options), {});
}
