/**
 * Makes the calls of `afterCommit` functions, once their run or their plan has been committed. They are stored with that commit, so
 * each is made at least once. Each success is marked in the state, and a marked call is not made again.
 */
import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { RecordedCall } from "../../common/api/types";
import { copyInSlices } from "../../common/protocol/frames";
import {
  CLAIM_MS,
  markOfCall,
  recordName,
  UNCLAIMED,
  type Claim,
  type Claimed,
  type Claiming,
  type Claims,
} from "../../common/protocol/stored-calls";
import { within } from "../../common/system/clock";
import type { Functions } from "../policy/functions";
import { Reporter } from "./reporter";
import { attempt } from "../../common/system/attempt";
import { type Key, keyOf } from "../../common/state/records";
import type { AppState } from "../state/app-state";

export interface Delivery {
  functions: Functions;
  reporter: Reporter;
  /** How long each handler may take. */
  timeoutMs: number;
  /** Ends the delivery at once. The calls that are left stay stored. */
  signal: AbortSignal;
}

/** A live plugin's call is committed before its Standard Schema has seen it. One that this refuses would never succeed. */
class Refused extends Error {}

const markOf = ({ id }: RecordedCall, { reporter }: Delivery): Key => keyOf(reporter.tenant, "marks", markOfCall(id));
const recordOf = ({ id }: Claim, { reporter }: Delivery): Key => keyOf(reporter.tenant, "calls", id);

/** If a write of the outbox is lost, a claim lapses or a call is repeated. A handler must expect that anyway. */
const ignore = (): void => {};

async function callHandler(
  { id, name, argument }: RecordedCall,
  { functions, reporter, timeoutMs, signal }: Delivery,
): Promise<void> {
  const controller = new AbortController();
  async function call(): Promise<void> {
    const declared = functions.get(name);
    if (!declared) throw new Error("The call is still to be made, and this function was not given.");
    const copy = await copyInSlices(argument);
    const { value, problem } = (await declared.input.parse?.(copy, "argument")) ?? { value: copy };
    if (problem) throw new Refused(problem);
    await declared.handler(value, reporter.callWith(controller, id));
  }
  const stopped = new Promise((_resolve, reject) =>
    signal.addEventListener("abort", () => reject(signal.reason), { signal: controller.signal }),
  );
  const ifLate = `The handler did not end within ${timeoutMs} ms (timeoutMs).`;
  await within(timeoutMs, Promise.race([call(), stopped]), ifLate).finally(() => controller.abort());
}

export class Outbox {
  /** The deliveries by the id of their first call, so that two repeats on one host do not make the same call at once. */
  readonly #underWay = new Map<string, { making: Promise<RecordedCall[]>; isCommitter: boolean }>();

  constructor(
    private readonly state: AppState,
    private readonly claim: (claiming: Claiming) => Promise<Claims>,
  ) {}

  /** A record that cannot be looked at counts as missing. */
  #has(keys: Key[]): Promise<boolean[]> {
    return this.state.has(keys).catch(() => keys.map(() => false));
  }

  /**
   * Makes the calls of a result, and gives them with `failed` on those that have not succeeded. There is a `claim` if they have just
   * been committed, and none if the result is a repeat. It never rejects.
   */
  deliver(calls: RecordedCall[], claim: Claim | undefined, delivery: Delivery): Promise<RecordedCall[]> {
    const [{ id: key }] = calls;
    const earlier = this.#underWay.get(key);
    const isCommitter = claim?.key === key;
    if (earlier && !isCommitter) return earlier.making;
    // A repeat that has come first leaves the calls to the run that has committed them.
    const making = isCommitter ? this.#makeClaimed(calls, claim, delivery) : this.#repeat(calls, delivery);
    this.#underWay.set(key, { making, isCommitter });
    return making.finally(() => this.#underWay.get(key)?.making === making && this.#underWay.delete(key));
  }

  /** There is no record if all the calls have succeeded, or if an earlier release committed them. */
  async #repeat(calls: RecordedCall[], delivery: Delivery): Promise<RecordedCall[]> {
    const claiming = {
      tenant: delivery.reporter.tenant,
      key: calls[0].id,
      functions: calls.map(({ name }) => name),
      except: [],
    };
    const claims = await this.claim(claiming).catch((error) => delivery.reporter.report(error, "deliver"));
    if (!claims) return calls.map((call) => ({ ...call, failed: true }));
    if (claims.claimed.length > 0) return this.#makeClaimed(calls, claims.claimed[0], delivery);
    if (!claims.isTaken) return (await this.#callInOrder(calls, undefined, delivery)).made;
    const own = this.#underWay.get(claiming.key);
    if (own?.isCommitter) return own.making;
    const marked = await this.#has(calls.map((call) => markOf(call, delivery)));
    return calls.map((call, index) => (marked[index] ? call : asFailed(call)));
  }

  /** Makes the stored calls that are due, and gives those that it has tried. `forTenant` gives each record's work its tenant's delivery. */
  async deliverStored(
    wanted: Omit<Claiming, "except">,
    signal: AbortSignal,
    forTenant: (tenant: string, make: (delivery: Delivery) => Promise<RecordedCall[]>) => Promise<RecordedCall[]>,
  ): Promise<RecordedCall[]> {
    const tried: RecordedCall[] = [];
    const except: string[] = [];
    for (;;) {
      const { claimed } = await this.claim({ ...wanted, except });
      if (claimed.length === 0) return tried;
      for (const { key } of claimed) except.push(key);
      const made = await Promise.all(
        claimed.map((record) =>
          forTenant(record.tenant, (delivery) =>
            this.#makeStored(record, { ...delivery, timeoutMs: record.timeoutMs ?? delivery.timeoutMs }),
          ),
        ),
      );
      for (const call of made.flat()) tried.push(call);
      if (signal.aborted) return tried;
    }
  }

  async #makeStored(record: Claimed, delivery: Delivery): Promise<RecordedCall[]> {
    const marked = await this.#has(record.calls.map((call) => markOf(call, delivery)));
    const left = record.calls.filter((_, index) => !marked[index]);
    if (!record.isExpired) {
      const callable = left.filter(({ name }) => delivery.functions.has(name));
      return this.#makeClaimed(callable, record, delivery, {
        all: record.calls,
        leavesSome: callable.length < left.length,
      });
    }
    for (const { id, name } of left)
      delivery.reporter.report(
        new Error(`The call ${id} has not succeeded within a day of its commit, and has been dropped.`),
        name,
      );
    await this.#remove(record, record.calls, delivery);
    return [];
  }

  async #makeClaimed(
    calls: RecordedCall[],
    claim: Claim,
    delivery: Delivery,
    { all = calls, leavesSome = false } = {},
  ): Promise<RecordedCall[]> {
    const record = recordOf(claim, delivery);
    const renew = (): Promise<unknown> => this.state.move(record, record.id).catch(ignore);
    const renewing = setInterval(renew, CLAIM_MS / 6).unref();
    const { made, failures } = await this.#callInOrder(calls, claim, delivery);
    clearInterval(renewing);
    if (failures === 0 && !leavesSome) await this.#remove(claim, all, delivery);
    else {
      const tries = claim.tries + Number(failures > 0 && !delivery.signal.aborted);
      await this.state.move(record, recordName(claim.key, tries, UNCLAIMED)).catch(ignore);
    }
    return made;
  }

  /** The marks stay for as long as a receipt can bring the calls again.  */
  async #remove(claim: Claim, calls: RecordedCall[], delivery: Delivery): Promise<void> {
    const marks = claim.mayRepeat ? [] : calls.map((call) => markOf(call, delivery));
    await this.state.remove([recordOf(claim, delivery), ...marks]).catch(ignore);
  }

  /** One that fails does not stop the next. `failures` counts those that are worth another try. */
  async #callInOrder(
    calls: RecordedCall[],
    claim: Claim | undefined,
    delivery: Delivery,
  ): Promise<{ made: RecordedCall[]; failures: number }> {
    const made: RecordedCall[] = [];
    let failures = 0;
    for (const call of calls) {
      const mark = markOf(call, delivery);
      try {
        delivery.signal.throwIfAborted();
        const [isMarked, isClaimed] = await this.state
          .has(claim ? [mark, recordOf(claim, delivery)] : [mark])
          .catch(() => [false, false]);
        if (!isMarked) {
          // The change has been undone, its tenant has been forgotten, another host has taken this one for dead, or the state is out of reach.
          if (isClaimed === false)
            return { made: [...made, ...calls.slice(made.length).map(asFailed)], failures: failures + 1 };
          delivery.signal.throwIfAborted();
          await callHandler(call, delivery);
          await this.state.mark(mark).catch(ignore);
        }
        made.push(call);
      } catch (error) {
        if (!delivery.signal.aborted) delivery.reporter.report(error, call.name);
        if (attempt(() => error instanceof Refused)) await this.state.mark(mark).catch(ignore);
        else failures++;
        made.push(asFailed(call));
      }
    }
    return { made, failures };
  }
}

const asFailed = (call: RecordedCall): RecordedCall => ({ ...call, failed: true });

const DELIVER_EVERY_MS = 10_000;

/** Calls `deliver` now, and again a while after each time, until the function that this gives is called. `deliver` must not reject. */
export function keepDelivering(deliver: (stop: AbortSignal) => Promise<unknown>): () => void {
  const controller = new AbortController();
  const { signal } = controller;
  setMaxListeners(0, signal);
  async function loop(): Promise<void> {
    while (!signal.aborted) {
      await deliver(signal);
      await sleep(DELIVER_EVERY_MS, undefined, { signal, ref: false }).catch(() => {});
    }
  }
  void loop();
  return () => controller.abort();
}
