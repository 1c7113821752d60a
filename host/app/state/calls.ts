/** What one runner asks of a shared state for one run. It asks one thing at a time, and blocks until it has the answer. */

import { type TenantId, ofTenant } from "../../common/state/records";
import {
  type Verdict,
  type SharedState,
  type StateRequest,
  type StateReply,
  type Page,
  type Row,
  type RowCommit,
  MOST_PARTS,
} from "../../common/state/shared";
import type { Caller } from "../stores/calls";
import type { Stores } from "../stores/stores";
import { Leases, type Releases } from "./leases";
import { outOfScope, reachesTree, requireChanges } from "./scope";

/** An answer that comes sooner is not worth another run's process. */
const BLOCKED_AFTER_MS = 50;

export class StateCalls {
  readonly leases: Leases;
  /** Whether it has made a commit, or may have. */
  lastVerdict: Verdict | undefined;
  readonly #tenantId: TenantId | undefined;
  #underWay: Promise<void> | undefined;
  #closing: Promise<unknown> | undefined;

  constructor(
    private readonly shared: SharedState,
    releases: Releases,
    private readonly stores: Stores,
    private readonly caller: Caller,
  ) {
    this.leases = new Leases(shared, releases);
    this.#tenantId = ofTenant(caller.scope.tenant).tenantId;
  }

  hear(request: StateRequest): void {
    if (request.op === "release") void this.leases.release([request.id]);
    else this.#underWay = this.#answer(request);
  }

  async #answer(request: StateRequest): Promise<void> {
    const { caller } = this;
    let isBlocked = false;
    const slow = setTimeout(() => {
      isBlocked = !this.#closing;
      if (isBlocked) caller.setBlocked(true);
    }, BLOCKED_AFTER_MS);
    const reply = await this.#call(request).then(
      (value) => ({ value }),
      (error) => this.#failure(error),
    );
    clearTimeout(slow);
    if (this.#closing) return;
    if (isBlocked) caller.setBlocked(false);
    caller.reply(reply);
  }

  #failure(error: Error): StateReply {
    this.caller.reporter.report(error.cause ?? error, "state");
    return {
      failure: error.name === "HostError" ? error.message : "The state could not be used. The app has been told why.",
    };
  }

  #own(tenantId: TenantId | undefined): void {
    if (this.#tenantId !== undefined && tenantId !== this.#tenantId) throw outOfScope();
  }

  #requireTrees(trees: readonly string[]): void {
    if (!trees.every((tree) => reachesTree(this.caller.scope, tree))) throw outOfScope();
  }

  /** Any run must know which trees are half changed. It learns nothing else of those changes. */
  #list(page: Page): Promise<Row[]> {
    if (page.kind === "pending" && !page.kinds && !page.withTexts) return this.shared.list(page);
    this.#own(page.tenantId);
    return this.shared.list(page);
  }

  async #commit(commit: RowCommit<string>, endsLease = false): Promise<Verdict> {
    this.#own(commit.tenantId);
    for (const write of commit.writes) if (write.op === "put") this.#requireTrees(write.trees ?? []);
    for (const { store, changes } of commit.stores) requireChanges(this.caller.scope, store, changes);
    const stores = commit.stores.map((each) => ({ ...each, store: this.stores.get(each.store) }));
    const held = this.leases.ids;
    const ending = endsLease ? held.slice(-1) : [];
    this.lastVerdict = await this.shared.commit({ ...commit, stores }, held, ending);
    if (this.lastVerdict === "committed") this.leases.drop(ending);
    return this.lastVerdict;
  }

  async #call(request: StateRequest): Promise<unknown> {
    const { shared } = this;
    if ("tenantId" in request) this.#own(request.tenantId);
    switch (request.op) {
      case "id":
        return shared.id();
      case "tidy":
        return shared.tidy();
      case "list":
        return this.#list(request.page);
      case "upload":
        return shared.upload(request.tenantId, request.parts);
      case "download":
        return shared.download(request.tenantId, request.blob, request.first, Math.min(request.count, MOST_PARTS));
      case "commit":
        return this.#commit(request.commit, request.endsLease);
      case "remove":
        for (const { tenantId } of request.keys) this.#own(tenantId);
        return shared.remove(request.keys);
      case "lease": {
        const { id, trees, record, holder, dead } = request;
        this.#requireTrees(trees);
        if (record) this.#own(record.tenantId);
        const names = record ? [...trees, `record:${record.tenantId}:${record.kind}:${record.id}`] : [...trees];
        return this.leases.take({ id, names, holder, dead });
      }
      case "forget":
        return shared.forget(request.tenantId, request.time);
    }
  }

  /** The run has left its runner. This resolves once nothing of the run can reach the state any more. It never rejects. */
  close(): Promise<unknown> {
    this.#closing ??= Promise.resolve(this.#underWay).then(() => this.leases.release(this.leases.ids));
    return this.#closing;
  }
}
