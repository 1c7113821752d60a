/**
 * A turn is the right to run, and a host has `runners` of them. A run that waits gives its turn up when another could use
 * it. What such runs may take is bounded, and a tenant's share is less than the whole, so that it cannot shut others out.
 */
import { AsyncLocalStorage } from "node:async_hooks";
import { MiB } from "../../common/limits";
import { Scheduler, type Cancellation } from "./scheduler";

const MOST_IMAGE_BYTES = 16 * MiB;
const TENANT_BYTES = 512 * MiB;
const HOST_BYTES = 1024 * MiB;
/** Beyond `runners`. A host has room for three tenants that use all of theirs. */
const TENANT_PROCESSES = 6;

/** What one run, one tenant or the host takes. */
export interface Load {
  /** Runs that have started and not ended. */
  underWay: number;
  /** Those that have given up their turn, or have been asked to. */
  waiting: number;
  /** Those that are in one of the pool's runners, and those of them that have no turn. */
  processes: number;
  aside: number;
  /** Of images. */
  bytes: number;
}

const noLoad = (): Load => ({ underWay: 0, waiting: 0, processes: 0, aside: 0, bytes: 0 });

export class Turns {
  readonly scheduler: Scheduler;
  readonly load = noLoad();
  /** They hear how many runs are waiting, whether or not those have had to give up their turns. */
  readonly listeners = new Set<(waiting: number) => void>();
  readonly #loads = new Map<string, Load>();
  /** The runs that would give up their turn, and how. One that cannot yet says so, and is asked again. */
  readonly #offers = new Map<Ticket, () => boolean>();
  readonly #most: { underWay: number; tenantUnderWay: number; tenantProcesses: number };
  readonly #inHostCall = new AsyncLocalStorage<true>();
  #isReviewDue = false;

  constructor(
    runners: number,
    maxQueued: number,
    readonly maxWaiting: number,
  ) {
    this.scheduler = new Scheduler(runners, maxQueued);
    const reserve = Math.floor(maxWaiting / 4);
    const all = maxWaiting === 0 ? Infinity : maxWaiting + runners;
    this.#most = {
      underWay: all - Math.min(runners, reserve),
      tenantUnderWay: all - reserve,
      tenantProcesses: maxWaiting === 0 ? Infinity : runners + TENANT_PROCESSES,
    };
  }

  loadOf(tenant: string): Load {
    if (!this.#loads.has(tenant)) this.#loads.set(tenant, noLoad());
    return this.#loads.get(tenant)!;
  }

  add(tenant: string, name: keyof Load, amount: number): void {
    this.load[name] += amount;
    this.loadOf(tenant)[name] += amount;
  }

  /** The most that one more image of this tenant's may take. */
  bytesFor(tenant: string): number {
    return Math.min(MOST_IMAGE_BYTES, HOST_BYTES - this.load.bytes, TENANT_BYTES - this.loadOf(tenant).bytes);
  }

  hasRoomForRun(tenant: string): boolean {
    return this.load.underWay < this.#most.underWay && this.loadOf(tenant).underWay < this.#most.tenantUnderWay;
  }

  /** Checked before a run gets a runner, so that it can always keep that runner while it waits. */
  hasRoomForProcess(tenant: string): boolean {
    return this.loadOf(tenant).processes < this.#most.tenantProcesses;
  }

  get hasRoomAside(): boolean {
    return this.load.aside < 3 * this.#most.tenantProcesses;
  }

  /**
   * Calls a host function. A run that the function starts must not queue behind the runs that wait for it, so it is
   * known by its asynchronous context. Tracking that slows all of an app's promises, so it is done only near the bounds.
   */
  hostCall<T>(tenant: string, call: () => T): T {
    const { underWay, processes } = this.loadOf(tenant);
    const most = this.#most;
    const isNearBound =
      2 * this.load.underWay > most.underWay ||
      2 * underWay > most.tenantUnderWay ||
      2 * processes > most.tenantProcesses;
    return isNearBound ? this.#inHostCall.run(true, call) : call();
  }

  get isInHostCall(): boolean {
    return this.#inHostCall.getStore() ?? false;
  }

  offer(ticket: Ticket, giveUp: (() => boolean) | undefined): void {
    if (!giveUp) this.#offers.delete(ticket);
    else if (this.maxWaiting > 0) this.#offers.set(ticket, giveUp);
    this.review();
  }

  /** It waits for the event loop to turn once, so that a host function that answers at once puts nothing to sleep. */
  review(): void {
    if (this.load.underWay === 0) this.#inHostCall.disable();
    const isWanted = this.listeners.size > 0 || (this.#offers.size > 0 && this.scheduler.isContested);
    if (this.#isReviewDue || !isWanted) return;
    this.#isReviewDue = true;
    setImmediate(() => {
      this.#isReviewDue = false;
      for (const [ticket, giveUp] of [...this.#offers])
        if (this.scheduler.isContested && giveUp()) this.#offers.delete(ticket);
      for (const listener of this.listeners) listener(Math.min(this.maxWaiting, this.load.waiting + this.#offers.size));
    });
  }
}

/** One run's or task's standing, from its claim on a first turn to its end. */
export class Ticket {
  #load = noLoad();
  #hasTurn = false;
  readonly #isUrgent: boolean;

  constructor(
    private readonly turns: Turns,
    private readonly tenant: string,
    /** A run in a runner that its context owns does not count among the pool's processes. */
    private readonly guest: { ownsRunner: boolean } = { ownsRunner: false },
    isTask = false,
  ) {
    this.#isUrgent = isTask || turns.isInHostCall;
  }

  /** With no room to wait, contexts have runners of their own and take no turns. */
  get #needsTurn(): boolean {
    return !this.guest.ownsRunner || this.turns.maxWaiting > 0;
  }

  #set(load: Partial<Load>): void {
    for (const [name, value] of Object.entries(load) as [keyof Load, number][]) {
      this.turns.add(this.tenant, name, value - this.#load[name]);
      this.#load[name] = value;
    }
  }

  #running(): void {
    this.#hasTurn = this.#needsTurn;
    this.#set({ underWay: 1, waiting: 0, processes: Number(!this.guest.ownsRunner), aside: 0, bytes: 0 });
  }

  #giveUpTurn(load: Partial<Load>): void {
    const { turns } = this;
    this.#set(load);
    turns.offer(this, undefined);
    const hadTurn = this.#hasTurn;
    this.#hasTurn = false;
    if (hadTurn) turns.scheduler.release(this.tenant);
    else turns.scheduler.dispatch();
    turns.review();
  }

  /** Gets a turn, at the start or after waiting. If that takes time, the promise says when. */
  take(cancellation: Cancellation): Promise<void> | void {
    const { turns, tenant } = this;
    turns.offer(this, undefined);
    if (this.#hasTurn || !this.#needsTurn) return this.#running();
    const isNew = this.#load.underWay === 0;
    const needsProcess = this.#load.processes === 0 && !this.guest.ownsRunner;
    const mayStart = (): boolean =>
      this.#isUrgent || ((!isNew || turns.hasRoomForRun(tenant)) && (!needsProcess || turns.hasRoomForProcess(tenant)));
    const claim = { isUrgent: this.#isUrgent || !isNew, mayStart, onStart: () => this.#running() };
    const waiting = turns.scheduler.acquire(tenant, cancellation, claim);
    if (waiting) turns.review();
    return waiting;
  }

  hostCall<T>(call: () => T): T {
    return this.turns.hostCall(this.tenant, call);
  }

  /** Waiting for a lock takes no turn. With the lock it has its turn back at once, since others wait for that lock. */
  setBlocked(isBlocked: boolean): void {
    if (isBlocked) return this.stepAside();
    this.turns.offer(this, undefined);
    if (!this.#hasTurn && this.#needsTurn) this.turns.scheduler.seize(this.tenant);
    this.#running();
  }

  #reserveWaiting(): boolean {
    if (this.#load.waiting === 0 && this.turns.load.waiting >= this.turns.maxWaiting) return false;
    this.#set({ waiting: 1 });
    return true;
  }

  /** The run waits. If its turn is wanted, `park` is called with the most that its image may take. */
  offer(park: (mostBytes: number) => void): void {
    const mostBytes = (): number => (this.guest.ownsRunner ? 0 : this.turns.bytesFor(this.tenant));
    this.turns.offer(this, () => this.#reserveWaiting() && (park(mostBytes()), true));
  }

  withdraw(): void {
    this.turns.offer(this, undefined);
  }

  /** The run has left its runner. */
  sleep(bytes: number): void {
    this.#giveUpTurn({ waiting: 1, processes: 0, bytes });
  }

  /** The run keeps its runner, and gives up its turn when that is wanted and there is room for another process. */
  stepAside(): void {
    this.turns.offer(this, () => {
      if ((!this.guest.ownsRunner && !this.turns.hasRoomAside) || !this.#reserveWaiting()) return false;
      this.#giveUpTurn({ aside: this.#load.processes });
      return true;
    });
  }

  leave(): void {
    this.#giveUpTurn(noLoad());
  }
}
