/** The option `stores`: the host's stores by their names. */
import { invalidPolicy, quote } from "../../common/api/errors";
import type { ResolvedMount } from "../../common/api/policy";
import { inStore, storeAddress, type Store, type StoreRequest, type StoreTraits } from "../../common/api/stores";
import { overlaps } from "../../common/paths/paths";
import type { StoreSettings } from "../../common/protocol/messages";
import type { SharedState } from "../../common/state/shared";
import { LONGEST_DELAY_MS } from "../../common/system/clock";

export class Stores {
  readonly settings: StoreSettings;
  readonly #byName: Map<string, Store>;
  /**
   * The commits that are still under way although their runners have died. Each has the address of a folder that holds
   * all its changes.
   */
  readonly #orphans = new Map<Promise<unknown>, string>();

  constructor(given: Record<string, Store> = {}, timeoutMs = 30_000, shared?: SharedState) {
    this.#byName = new Map(Object.entries(given));
    for (const [name, store] of this.#byName) {
      if ([store?.list, store?.read, store?.commit ?? store?.read].every((method) => typeof method === "function"))
        continue;
      throw invalidPolicy(
        `options.stores.${name} must have the methods list and read, and commit if it can be changed.`,
      );
    }
    const traitsOf = (store: Store): StoreTraits => ({
      hasStat: typeof store.stat === "function",
      hasCommitted: typeof store.committed === "function",
      isJoined: shared?.joins(store) ?? false,
    });
    this.settings = { traits: new Map([...this.#byName].map(([name, store]) => [name, traitsOf(store)])), timeoutMs };
  }

  get(name: string): Store {
    return this.#byName.get(name)!;
  }

  /** Checks a policy's mounts of stores, and gives them with their tenant. */
  admit(mounts: readonly ResolvedMount[], tenant: string): ResolvedMount[] {
    return mounts.map((mount, index) => {
      const name = inStore(mount.source)?.store;
      if (name === undefined) return mount;
      const field = `policy.mounts[${index}]`;
      if (!this.#byName.has(name))
        throw invalidPolicy(
          `${field}.store: this host has no store named ${quote(name)}. Give it in createHost({ stores }).`,
        );
      if (mount.access === "write" && !this.get(name).commit)
        throw invalidPolicy(
          `${field}.access: the store ${quote(name)} has no commit method, so it cannot be written to. Mount it with "read".`,
        );
      return { ...mount, tenant };
    });
  }

  /**
   * Takes over a commit whose runner has gone. Requests for what it changes wait until it ends, or a recovery would miss what it
   * does later. They wait for half of the store's timeout at most.
   */
  adopt({ store, path }: StoreRequest, commit: Promise<unknown>): void {
    let timer: NodeJS.Timeout;
    const giveUp = new Promise((resolve) => {
      timer = setTimeout(resolve, Math.min(this.settings.timeoutMs / 2, LONGEST_DELAY_MS));
    });
    const ended: Promise<unknown> = Promise.race([commit, giveUp]).then(() => {
      clearTimeout(timer);
      return this.#orphans.delete(ended);
    });
    this.#orphans.set(ended, storeAddress(store, path));
  }

  /** What a request must wait for, if anything. */
  orphansAt({ store, path }: StoreRequest): Promise<unknown> | undefined {
    if (this.#orphans.size === 0) return undefined;
    return Promise.all(
      [...this.#orphans].flatMap(([ended, address]) =>
        overlaps(address, String(storeAddress(store, path))) ? ended : [],
      ),
    );
  }
}
