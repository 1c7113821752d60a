/** The runner's line to the app's stores. Requests are begun without waiting, and the runner blocks only for the one that it needs. */
import { constants } from "node:os";
import { quote } from "../../common/api/errors";
import type {
  Pull,
  StoreAnswers,
  StoreMessage,
  StoreOutcome,
  StoreReply,
  StoreRequest,
  StoreTraits,
} from "../../common/api/stores";
import { meter } from "../../meters/meter";
import { Outdated, systemError } from "../os-errors";

/** A large commit gets this much longer for each of its changes. */
const MS_PER_CHANGE = 100;

/** What the line needs of the runner. */
export interface StoreWire {
  /** How long a store may be silent when no script's deadline applies. */
  readonly timeoutMs: number;
  readonly traits: Map<string, StoreTraits>;
  send(message: StoreMessage): void;
  /** Blocks until the app has replied. */
  receive(): StoreReply;
  /** Does `wait` as time that the script spends waiting, and not computing. */
  waiting<T>(wait: () => T): T;
}

export interface Ticket<Op extends keyof StoreAnswers = keyof StoreAnswers> {
  readonly id: number;
  readonly request: StoreRequest & { op: Op };
  outcome?: StoreOutcome;
}

/**
 * A store's failure has the form of a disk's, with the cause in `reason`. What the store threw stays in the app, and
 * never reaches a script.
 */
const storeError = (code: "EIO" | "ETIMEDOUT", store: string, what: string): Error =>
  Object.assign(systemError(constants.errno[code]), { reason: `the store ${quote(store)} ${what}` });

export function storeFailed(store: string, reason: string | undefined): Error {
  const what = reason === undefined ? "failed, and the app has been told why" : `says: ${reason.replace(/\.$/, "")}`;
  return storeError("EIO", store, what);
}

export class StoreLine {
  readonly #open = new Map<number, Ticket>();
  #next: StoreMessage = { requests: [], dropped: [], chunks: [] };
  #lastId = 0;

  constructor(readonly wire: StoreWire) {}

  begin<Op extends keyof StoreAnswers>(request: StoreRequest & { op: Op }): Ticket<Op> {
    const ticket = { id: ++this.#lastId, request };
    this.#open.set(ticket.id, ticket);
    this.#next.requests.push([ticket.id, request]);
    return ticket;
  }

  drop({ id }: Ticket): void {
    if (this.#open.delete(id)) this.#next.dropped.push(id);
  }

  /** Drops every request, also those not yet sent, which must not go out with another run's. */
  dropAll(): void {
    for (const ticket of this.#open.values()) this.drop(ticket);
    this.#next.requests = [];
  }

  flush(): void {
    if (this.#next.requests.length > 0) this.#send(undefined);
  }

  #send(waitFor: number | undefined): void {
    this.wire.send({ ...this.#next, waitFor });
    this.#next = { requests: [], dropped: [], chunks: [] };
  }

  /** Blocks until a request has its outcome. During a commit, `read` gives the app the contents that it asks for. */
  wait(ticket: Ticket, read?: (pull: Pull) => Uint8Array | undefined): StoreOutcome {
    if (ticket.outcome) return ticket.outcome;
    try {
      return this.wire.waiting(() => this.#block(ticket, read));
    } catch (error) {
      this.drop(ticket);
      this.#send(undefined);
      throw error;
    }
  }

  #block(ticket: Ticket, read?: (pull: Pull) => Uint8Array | undefined): StoreOutcome {
    const { request } = ticket;
    const patienceMs = this.wire.timeoutMs + (request.op === "commit" ? MS_PER_CHANGE * request.changes.length : 0);
    for (let heardAt = performance.now(); !ticket.outcome;) {
      meter.poll();
      if (!meter.hasDeadline && performance.now() - heardAt > patienceMs)
        throw storeError("ETIMEDOUT", request.store, `did not answer within ${patienceMs} ms (storeTimeoutMs)`);
      this.#send(ticket.id);
      const { outcomes, pulls, allowedMs } = this.wire.receive();
      for (const [id, outcome] of outcomes) {
        const ended = this.#open.get(id);
        if (ended) ended.outcome = outcome;
        this.#open.delete(id);
      }
      for (const pull of pulls) this.#next.chunks.push([pull.id, read?.(pull)]);
      if (pulls.length > 0 || allowedMs !== undefined)
        heardAt = Math.max(heardAt, performance.now() + (allowedMs ?? 0));
    }
    return ticket.outcome;
  }

  /** A guess that has failed is asked again, so that the script meets just what it would have met without it. */
  valueOf<Op extends Exclude<keyof StoreAnswers, "commit">>(ticket: Ticket<Op>): StoreAnswers[Op] {
    const outcome = this.wait(ticket);
    if ("value" in outcome) return outcome.value as StoreAnswers[Op];
    if (ticket.request.isGuess) return this.valueOf(this.begin<Op>({ ...ticket.request, isGuess: false }));
    throw outcome.failure === "conflict" ? new Outdated() : storeFailed(ticket.request.store, outcome.reason);
  }
}
