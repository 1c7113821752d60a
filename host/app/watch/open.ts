/** Checks the options of `host.watch`, and connects a watch to its host. */
import { invalidPolicy } from "../../common/api/errors";
import { inStore } from "../../common/api/stores";
import type { Result, RunOptions } from "../../common/api/types";
import { keyOf } from "../../common/state/records";
import { warnApp } from "../../common/system/warn";
import { checkOptions, RULES, RUN_RULES } from "../policy/options";
import { keepDelivering } from "../pool/outbox";
import { Reporter } from "../pool/reporter";
import type { WatchLink } from "../pool/submission";
import { resolveGrant, type HostParts } from "../pool/submit";
import type { Records } from "../records";
import { Watching, type WatchSetup } from "./watch";

/** `signal` closes the watch. */
export interface WatchOptions extends Omit<RunOptions, "idempotencyKey"> {
  /** How long a file must be still before it counts. Default: 1,000. */
  settleMs?: number;
  /** Also run when this long has passed since the last run. Default: never, but a minute if a store is mounted. */
  everyMs?: number;
  /** Hears how each run ended. */
  onResult?: (result: Result) => void;
}

export interface Watch {
  /** Cancels a run that is under way, lets its commit finish, and makes no more. */
  close(): Promise<void>;
}

/** What a watch runs. The command makes each run itself, to read the script anew and to show its progress. */
export interface Rule extends Partial<Pick<WatchSetup, "ignores" | "warn">> {
  /** It gives nothing if the run could not be made. */
  run(options: RunOptions, watch: WatchLink): Promise<Result | undefined>;
}

const STORE_EVERY_MS = 60_000;
const WATCH_RULES = { ...RUN_RULES, settleMs: RULES.count, everyMs: RULES.positive, onResult: RULES.callback };

export class Watches {
  readonly #open = new Set<Watch>();

  constructor(
    private readonly parts: HostParts,
    private readonly records: Records,
  ) {}

  open(rule: Rule, options: WatchOptions): Watch {
    checkOptions(options, WATCH_RULES);
    const { records } = this;
    const { executor } = this.parts;
    const {
      policy: { mounts },
      tenant,
    } = resolveGrant(this.parts, options);
    if (mounts.length === 0) throw invalidPolicy("There is nothing to watch. Give the policy a mount.");
    const {
      settleMs = 1000,
      everyMs = mounts.some((mount) => inStore(mount.source)) ? STORE_EVERY_MS : Infinity,
      onResult,
      signal,

      ...runOptions
    } = options;
    // The runs must have the mounts that are watched, whatever the app does to its policy later.
    runOptions.policy = { ...options.policy, mounts: options.policy!.mounts!.map((mount) => ({ ...mount })) };
    const reporterOf = (runId?: string): Reporter => new Reporter(executor.onError, tenant, "commit", runId);

    const isWaiting = async (only: string): Promise<boolean> =>
      (await records.list("plans", { tenant }, { only })).length > 0;
    const watching = new Watching({
      mounts,
      state: executor.pool.settings.state,
      settleMs,
      everyMs,
      hasStorage: options.storage !== undefined,
      run: (link, stop) =>
        rule.run({ ...runOptions, signal: stop }, link).catch((error) => {
          if (!executor.isClosed) reporterOf().report(error, "watch");
          return undefined;
        }),
      report: (result) => reporterOf(result.runId).notify("onResult", onResult, result),
      diffOf: (planId) =>
        isWaiting(planId)
          .then((waits) => (waits ? records.diff(planId, { tenant }) : undefined))
          .catch(() => undefined),
      discard: (planId) => records.discard(planId, { tenant }).catch(() => {}),
      async onShelf(shelf, ids) {
        const found = await executor.state.has(ids.map((id) => keyOf(tenant, shelf, id))).catch(() => undefined);
        return found && new Set(ids.filter((_, index) => found[index]));
      },
      ignores: rule.ignores,
      warn: rule.warn ?? warnApp,
    });
    const { storage, functions = {} } = options;
    const hasCalls =
      storage !== undefined && Object.values(functions).some((each) => "afterCommit" in each && each.afterCommit);
    const deliver = (stop: AbortSignal): Promise<unknown> =>
      records
        .deliver({ functions, tenant, storage }, stop)
        .catch((error) => executor.isClosed || reporterOf().report(error, "deliver"));
    const stopDelivering = hasCalls ? keepDelivering(deliver) : undefined;

    const close = (): Promise<void> => {
      this.#open.delete(watch);
      executor.lasting.delete(lasting);
      stopDelivering?.();
      signal?.removeEventListener("abort", close);
      return watching.close();
    };
    const watch = { close };
    const lasting = { tenant, isRestless: false, close };
    executor.lasting.add(lasting);
    this.#open.add(watch);
    signal?.addEventListener("abort", close);
    if (signal?.aborted) void close();
    return watch;
  }

  closeAll(): Promise<unknown> {
    return Promise.all([...this.#open].map((watch) => watch.close()));
  }
}
