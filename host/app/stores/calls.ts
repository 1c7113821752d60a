/**
 * The calls of stores that one runner makes for one run. The runner blocks while it waits, and this replies to it: with the
 * outcome, with a request for more of a file that is being written, or after a moment with nothing, so that the runner can look
 * at its deadline. The runner also asks for what it may need later. Those calls queue, and `MOST_AT_ONCE` are under way at once.
 */
import { setMaxListeners } from "node:events";
import { types } from "node:util";
import { HostError } from "../../common/api/errors";
import {
  STORE_TICK_MS,
  type SentChange,
  type StoreAnswers,
  type StoreChange,
  type StoreMessage,
  type StoreOutcome,
  type StoreReply,
  type StoreRequest,
} from "../../common/api/stores";
import type { HostCall } from "../../common/api/types";
import { weigh } from "../../common/data/weight";
import { attempt } from "../../common/system/attempt";
import type { Reporter } from "../pool/reporter";
import type { RunMemory, Holding } from "../scheduling/memory";
import { packListing } from "./listing";
import { OutdatedReads, type List } from "./outdated";
import type { Stores } from "./stores";
import { baseName } from "../../common/paths/paths";
import type { StateReply } from "../../common/state/shared";
import { requireChanges, requirePath } from "../state/scope";
import type { Scope } from "../state/scope";

const MOST_AT_ONCE = 32;

/** Many requests listen to one signal at once, and Node would warn of a leak at the eleventh. */
function sharedController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

/** What this needs of the run. */
export interface Caller {
  readonly reporter: Reporter;
  readonly memory: RunMemory;
  readonly scope: Scope;
  reply(reply: StoreReply | StateReply): void;
  /** False if another host may have taken the run's place. */
  holdsItsLeases(): Promise<boolean> | undefined;
  /** While it is blocked, another run may have its turn. */
  setBlocked(isBlocked: boolean): void;
  /** Calls the app's own code. */
  callApp<T>(call: () => T): T;
}

interface UnderWay {
  request: StoreRequest;
  ended: Promise<void>;
  controller: AbortController;
  holding: Holding;
}

export class StoreCalls {
  readonly #queued = new Map<number, StoreRequest>();
  readonly #underWay = new Map<number, UnderWay>();
  /** It aborts every call but a commit, which has a controller of its own. */
  readonly #controller = sharedController();
  readonly #pulls = new Map<number, (bytes: Uint8Array | undefined) => void>();
  readonly #outdated = new OutdatedReads();
  #next: StoreReply = { outcomes: [], pulls: [] };
  /** The outcomes in `#next`. What a runner asks for ahead has a bound in its cache. */
  readonly #outcomes: Holding;
  #lastPull = 0;
  #waitedFor: number | undefined;
  #tick: NodeJS.Timeout | undefined;
  #isBlocked = false;
  #isReviewDue = false;

  constructor(
    private readonly stores: Stores,
    private readonly caller: Caller,
  ) {
    this.#outcomes = caller.memory.open();
  }

  hear({ requests, dropped, chunks, waitFor }: StoreMessage): void {
    for (const [id, request] of requests) this.#queued.set(id, request);
    for (const id of dropped) this.#drop(id);
    for (const [pull, bytes] of chunks) this.#pulls.get(pull)?.(bytes);
    if (waitFor !== undefined) {
      this.#waitedFor = waitFor;
      if (this.#queued.has(waitFor)) this.#begin(waitFor);
      this.#reviewSoon();
    } else this.#setBlocked(false);
    this.#fill();
  }

  #drop(id: number): void {
    const { request, controller, holding } = this.#underWay.get(id) ?? {};
    holding?.release();
    this.#queued.delete(id);
    this.#underWay.delete(id);
    if (request?.op !== "commit") return;
    controller!.abort();
    for (const answer of this.#pulls.values()) answer(undefined);
  }

  #fill(): void {
    for (const id of this.#queued.keys()) {
      if (this.#underWay.size >= MOST_AT_ONCE) return;
      this.#begin(id);
    }
  }

  #begin(id: number): void {
    const request = this.#queued.get(id)!;
    const controller = request.op === "commit" ? sharedController() : this.#controller;
    this.#queued.delete(id);
    const holding = this.caller.memory.open();
    holding.addAnyway(request.op === "read" ? request.length : weigh(request));
    const ended = this.#outcomeOf(request, controller.signal).then((outcome) => {
      holding.release();
      if (!this.#underWay.delete(id)) return;
      this.#outcomes.addAnyway(weigh(outcome));
      this.#next.outcomes.push([id, outcome]);
      this.#fill();
      if (id === this.#waitedFor) this.#reviewSoon();
    });
    this.#underWay.set(id, { request, ended, controller, holding });
  }

  /** It never rejects. */
  async #outcomeOf(request: StoreRequest, signal: AbortSignal): Promise<StoreOutcome> {
    const { reporter, scope } = this.caller;
    const { store, isGuess } = request;
    const tenant = scope.tenant ?? request.tenant;
    const callOf = (): HostCall => ({ ...reporter.callWith({ signal }), tenant });
    try {
      if (request.op === "commit") requireChanges(scope, store, request.changes);
      else requirePath(scope, store, request.path, "read");
      const orphans = this.stores.orphansAt(request);
      if (orphans) await orphans;
      if (request.op === "commit" && (await this.caller.holdsItsLeases()) === false)
        return {
          failure: "failed",
          reason: "it was not given the changes, because this host has lost its lease on the state",
        };
      return { value: await this.caller.callApp(() => this.#call(request, callOf())) };
    } catch (error) {
      if (request.op === "commit" && attempt(() => (error as NodeJS.ErrnoException).code === "CONFLICT"))
        return { failure: "conflict" };
      if (isGuess || signal.aborted) return { failure: "failed" };
      const list: List = (directory) => this.caller.callApp(() => this.stores.get(store).list(directory, callOf()));
      if (request.op === "read" && (await this.#outdated.includes(request, list, signal)))
        return { failure: "conflict" };
      reporter.report(error, store, tenant);
      const reason = attempt(() => (error instanceof HostError ? String(error.message) : undefined));
      return { failure: "failed", reason };
    }
  }

  async #call(request: StoreRequest, call: HostCall): Promise<StoreAnswers[keyof StoreAnswers]> {
    const store = this.stores.get(request.store);
    const { path } = request;
    call.signal.throwIfAborted();
    if (request.op === "list") return packListing(await store.list(path, call));
    if (request.op === "stat") {
      const entry = await store.stat!(path, call);
      return packListing(entry ? [{ ...entry, name: baseName(`/${path}`) }] : []);
    }
    if (request.op === "committed") {
      const isMade = await store.committed!(request.commitId, call);
      if (typeof isMade !== "boolean") throw new TypeError("committed must give true or false.");
      return isMade;
    }
    if (request.op === "describe") return JSON.stringify(await store.describe?.(path, call));
    if (request.op === "commit") {
      const allow = (ms: number): void => {
        this.#next.allowedMs = Math.max(this.#next.allowedMs ?? 0, ms);
      };
      await store.commit!(
        request.changes.map((change, index) => this.#withContents(change, index, call.signal)),
        { ...call, allow, commitId: request.commitId },
      );
      return undefined;
    }
    const { start, length, version } = request;
    const bytes = await store.read(path, { start, length, version }, call);
    if (!types.isUint8Array(bytes)) throw new TypeError(`read must give a Uint8Array, for ${JSON.stringify(path)}.`);
    if (bytes.length !== length)
      throw new RangeError(
        `read gave ${bytes.length} bytes of ${JSON.stringify(path)}, where ${length} were asked for.`,
      );
    // The store may use its buffer again.
    return new Uint8Array(bytes);
  }

  /** The contents come from the runner a chunk at a time, as the store reads them. They can be read more than once. */
  #withContents(change: SentChange, index: number, signal: AbortSignal): StoreChange {
    if (change.op !== "write") return change;
    const contents = (): ReadableStream<Uint8Array> => {
      let position = 0;
      const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
        if (position < change.byteCount) {
          const bytes = signal.aborted ? undefined : await this.#pull(index, position);
          if (!bytes?.length)
            throw new Error(
              `The contents of ${JSON.stringify(change.path)} can no longer be read: the commit has ended.`,
            );
          position += bytes.length;
          controller.enqueue(bytes);
        }
        if (position >= change.byteCount) controller.close();
      };
      return new ReadableStream({ pull }, { highWaterMark: 0 });
    };
    return { ...change, contents };
  }

  #pull(change: number, position: number): Promise<Uint8Array | undefined> {
    const id = ++this.#lastPull;
    this.#next.pulls.push({ id, change, position });
    this.#reviewSoon();
    return new Promise((resolve) =>
      this.#pulls.set(id, (bytes) => {
        this.#pulls.delete(id);
        resolve(bytes);
      }),
    );
  }

  /** The event loop turns once first, so that one reply carries all that a quick store has answered. */
  #reviewSoon(): void {
    if (this.#isReviewDue) return;
    this.#isReviewDue = true;
    setImmediate(() => {
      this.#isReviewDue = false;
      const id = this.#waitedFor;
      if (id === undefined) return;
      const hasEnded = !this.#underWay.has(id);
      this.#setBlocked(!hasEnded);
      if (hasEnded || this.#next.pulls.length > 0) this.#reply();
      else this.#tick ??= setTimeout(() => this.#reply(), STORE_TICK_MS);
    });
  }

  #setBlocked(isBlocked: boolean): void {
    if (isBlocked !== this.#isBlocked) {
      this.#isBlocked = isBlocked;
      this.caller.setBlocked(this.#isBlocked);
    }
  }

  #reply(): void {
    clearTimeout(this.#tick);
    this.#waitedFor = undefined;
    this.#tick = undefined;
    this.caller.reply(this.#next);
    this.#outcomes.release();
    this.#next = { outcomes: [], pulls: [] };
  }

  /** The run has left its runner. */
  close(): void {
    clearTimeout(this.#tick);
    this.#waitedFor = undefined;
    this.#queued.clear();
    this.#outcomes.release();
    this.#controller.abort();
    for (const [id, { request, ended }] of this.#underWay) {
      if (request.op === "commit") this.stores.adopt(request, ended);
      this.#drop(id);
    }
  }
}
