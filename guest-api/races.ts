/**
 * A run waits for every call that is under way, except those that have lost a `Promise.race` or a `Promise.any`. This file
 * finds out which those are. The host makes the decision.
 */
import { define, internal } from "./door";

const { Object, Promise } = globalThis;
const { then } = Promise.prototype;

/** The key of a promise's `Entrant`. It is a registered symbol, because the code of `fetch` is loaded by itself. */
const ENTRANT = Symbol.for("fluentbox.entrant");

/** The work behind one promise that a script holds: a host call, or the calls of one request in turn. */
export class Entrant {
  #call: number | undefined;
  #hasLost = false;

  /** Marks `promise` as the one that stands for this work. */
  behind<T>(promise: Promise<T>): Promise<T> {
    return Object.defineProperty(promise, ENTRANT, { value: this });
  }

  /** The host's id of the latest call. */
  get call(): number | undefined {
    return this.#call;
  }

  begin(call: number): void {
    this.#call = call;
    if (this.#hasLost) this.setLost(true);
  }

  setLost(hasLost: boolean): void {
    this.#hasLost = hasLost;
    if (this.#call !== undefined) internal("setLost", undefined, this.#call, hasLost);
  }
}

type Entered = Promise<unknown> & { [ENTRANT]: Entrant };

/** A loser that the script then awaits is wanted after all. `await` and `then` both begin by reading `constructor`. */
function lose(promise: Entered): void {
  promise[ENTRANT].setLost(true);
  Object.defineProperty(promise, "constructor", {
    configurable: true,
    get() {
      promise[ENTRANT].setLost(false);
      return Promise;
    },
  });
}

function* noting(values: Iterable<unknown>, entered: Entered[]): Generator<unknown> {
  for (const value of values) {
    if (value instanceof Promise && ENTRANT in value) entered.push(value as Entered);
    yield value;
  }
}

/** Gives a promise like `race`. Once that has settled, any call in `entered` that is still under way has lost. */
function judged(race: Promise<unknown>, entered: Entered[]): unknown {
  function onValue(value: unknown): unknown {
    entered.forEach(lose);
    return value;
  }
  function onError(error: unknown): never {
    entered.forEach(lose);
    throw error;
  }
  return then.call(race, onValue, onError);
}

export function installRaces(): void {
  for (const name of ["race", "any"] as const) {
    const original: (values: Iterable<unknown>) => Promise<unknown> = Promise[name];
    define(Promise, {
      [name](this: PromiseConstructor, values: Iterable<unknown>): unknown {
        const entered: Entered[] = [];
        const race = original.call(this, noting(values, entered));
        return entered.length === 0 ? race : judged(race, entered);
      },
    });
  }
}
