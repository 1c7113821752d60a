/** A host's methods for what it has stored: the history and the plans. Each is a task in a runner. */
import type { Claim } from "../common/protocol/stored-calls";
import { invalidPolicy } from "../common/api/errors";
import { CHANGE_ID, PLAN_ID } from "../common/api/ids";
import { resolveLimits } from "../common/api/limits";
import { DEFAULT_TENANT, type Policy, type ResolvedMount } from "../common/api/policy";
import type {
  Applied,
  ApplyOptions,
  DeliverOptions,
  DiscardOptions,
  HeldPlan,
  HistoryEntry,
  ListOptions,
  RecordedCall,
  Retention,
  TenantOptions,
  UndoOptions,
} from "../common/api/types";
import type { AppliedPlan, Task } from "../common/protocol/tasks";
import { compileFunctions, type Functions } from "./policy/functions";
import { checkOptions, RULES, withDefaults, type OptionRule } from "./policy/options";
import { resolvePolicy } from "./policy/policy";
import { closedError } from "./pool/outcomes";
import { Reporter } from "./pool/reporter";
import type { HostParts } from "./pool/submit";
import type { TaskHearers } from "./pool/executor";
import type { Delivery } from "./pool/outbox";

const RETENTION_RULES = {
  maxAgeMs: RULES.count,
  maxEntries: RULES.count,
  planAgeMs: RULES.count,
  perTenant: RULES.record,
};
const ID_RULES: Record<"history" | "plans", OptionRule> = {
  history: ["a changeId, as history gives it", (value) => typeof value === "string" && CHANGE_ID.test(value)],
  plans: ["a planId, as plans gives it", (value) => typeof value === "string" && PLAN_ID.test(value)],
};

export function checkRetention(retention: Retention, label: string): void {
  checkOptions(retention, RETENTION_RULES, label);
  checkOptions(retention.perTenant ?? {}, { maxEntries: RULES.count, maxBytes: RULES.count }, `${label}.perTenant`);
}

/**
 * Checks the options of a method for plans or changes. In what it gives, `tenant` is `undefined` only if all tenants were asked
 * for. A number counts as no options, because `ids.map(host.undo)` passes an index.
 */
function taskOptions<Options extends TenantOptions>(
  given: Options | undefined,
  rules?: Record<string, OptionRule>,
): Partial<Options> {
  const options: Partial<Options> = given === undefined || typeof given === "number" ? {} : given;
  checkOptions(options, { tenant: RULES.text, allTenants: RULES.flag, ...rules });
  if (!options.allTenants) return { ...options, tenant: options.tenant ?? DEFAULT_TENANT };
  if (options.tenant !== undefined) throw invalidPolicy("options has both tenant and allTenants. Give one of them.");
  return options;
}

function checkedId(name: string, id: unknown): string {
  if (typeof id !== "string") throw invalidPolicy(`${name} must be a string, as a result or a listing gives it.`);
  return id;
}

function idAndTenant(name: string, id: unknown, given: TenantOptions | undefined): { id: string; tenant?: string } {
  return { id: checkedId(name, id), tenant: taskOptions(given).tenant };
}

/** What the command and a watch need of a listing, beyond its options. */
export interface Picking<Entry> {
  /** Asks for the entry with this id alone. */
  only?: string;
  /** Takes the entries as they come, in place of the array. */
  each?(entry: Entry): void;
}

export interface Listings {
  history: HistoryEntry;
  plans: HeldPlan;
}

export class Records {
  constructor(private readonly parts: HostParts) {}

  async #task<Answer>(task: Task, hearers?: TaskHearers): Promise<Answer> {
    const { executor } = this.parts;
    if (executor.isClosed) throw closedError("host");
    return (await executor.task(task, hearers)) as Answer;
  }

  async list<Kind extends keyof Listings>(
    kind: Kind,
    given?: ListOptions,
    { only, each }: Picking<Listings[Kind]> = {},
  ): Promise<Listings[Kind][]> {
    const { tenant, limit, before } = taskOptions(given, { limit: RULES.count, before: ID_RULES[kind] });
    const entries: Listings[Kind][] = [];
    const take = each ?? ((entry: Listings[Kind]) => entries.push(entry));
    await this.#task({ kind, tenant, limit, before, only }, { onEntry: (entry) => take(entry as Listings[Kind]) });
    return entries;
  }

  #mountsOf(policy: Policy | undefined, tenant: string | undefined): ResolvedMount[] | undefined {
    if (policy === undefined) return undefined;
    const { executor, limits } = this.parts;
    return executor.pool.settings.stores.admit(resolvePolicy(policy, limits).mounts, tenant ?? DEFAULT_TENANT);
  }

  async undo(changeId: string, given?: UndoOptions): Promise<void> {
    const id = checkedId("changeId", changeId);
    const { tenant, policy } = taskOptions(given, { policy: RULES.anything });
    return this.#task({ kind: "undo", id, tenant, allowedBy: this.#mountsOf(policy, tenant) });
  }

  async diff(id: string, given?: TenantOptions): Promise<string> {
    const { outputBytes } = resolveLimits(this.parts.limits);
    return this.#task({ kind: "diff", ...idAndTenant("id", id, given), outputBytes });
  }

  async discard(planId: string, given?: DiscardOptions): Promise<void> {
    const id = checkedId("planId", planId);
    const { tenant, decline = false } = taskOptions(given, { decline: RULES.flag });
    return this.#task({ kind: "discard", id, tenant, decline });
  }

  /** With `policy`, the plan must have been made with the mounts that the policy has. */
  async apply(planId: string, given?: ApplyOptions, policy?: Policy): Promise<Applied> {
    return this.parts.executor.unanswered.track(this.#apply(planId, given, policy));
  }

  async #apply(planId: string, given: ApplyOptions | undefined, policy: Policy | undefined): Promise<Applied> {
    const { executor, schemas } = this.parts;
    const id = checkedId("planId", planId);
    const options = taskOptions(given, { functions: RULES.record, policy: RULES.anything });
    const functions = compileFunctions(options.functions ?? {}, schemas);

    let claim: Claim | undefined;
    const onClaim = (made: Claim): void => {
      claim = made;
    };
    const { tenant, ...applied } = await this.#task<AppliedPlan>(
      {
        kind: "apply",
        id,
        tenant: options.tenant,
        mounts: this.#mountsOf(policy, options.tenant),
        allowedBy: this.#mountsOf(options.policy, options.tenant),
        functions: [...functions.keys()],
      },
      { onClaim },
    );
    if (applied.calls.length === 0) return applied;

    const deliver = (signal: AbortSignal): Promise<RecordedCall[]> =>
      executor.outbox.deliver(applied.calls, claim, this.#deliveryOf(functions, tenant, signal));
    return { ...applied, calls: await executor.whileOpen(tenant, deliver) };
  }

  #deliveryOf(functions: Functions, tenant: string, signal: AbortSignal): Delivery {
    const { executor, limits } = this.parts;
    return {
      functions,
      signal,
      reporter: new Reporter(executor.onError, tenant),
      timeoutMs: resolveLimits(limits).timeoutMs,
    };
  }

  /** `stop` ends it early, as closing the host does. `only` leaves out the calls of plugins. */
  async deliver(given: DeliverOptions, stop?: AbortSignal, only?: "scripts"): Promise<RecordedCall[]> {
    const { executor, schemas } = this.parts;
    const { tenant, storage, plugin, ...options } = taskOptions(given, {
      functions: RULES.record,
      storage: RULES.name,
      plugin: RULES.name,
    });
    if (!options.functions)
      throw invalidPolicy("options.functions is required: it has the handlers that are to be called.");
    if (executor.isClosed) throw closedError("host");
    const functions = compileFunctions(options.functions, schemas);
    const wanted = { tenant, storage, plugin, only, functions: [...functions.keys()] };
    const deliver = (signal: AbortSignal): Promise<RecordedCall[]> =>
      executor.outbox.deliverStored(wanted, signal, (whose, make) =>
        executor.whileOpen(whose, (own) => make(this.#deliveryOf(functions, whose, own)), signal),
      );
    return executor.whileOpen(tenant, deliver, stop);
  }

  /** The tenants that have stored calls. */
  async waitingTenants(): Promise<string[]> {
    // A host that has stored nothing need start no runner to learn that.
    return this.parts.executor.state.isEmpty() ? [] : this.#task({ kind: "waiting tenants" });
  }

  async forget(tenant: string): Promise<void> {
    const { executor } = this.parts;
    if (!RULES.text[1](tenant))
      throw invalidPolicy("forget takes the name of a tenant, as a string that is not empty.");
    if (executor.isClosed) throw closedError("host");
    await executor.unanswered.track(executor.forget(tenant));
  }

  async prune(given: Retention = {}, whose: TenantOptions = { allTenants: true }): Promise<string[]> {
    checkRetention(given, "retention");
    const retention = withDefaults(this.parts.executor.pool.settings.retention, given);
    return this.#task({ kind: "prune", retention, tenant: taskOptions(whose).tenant });
  }
}
