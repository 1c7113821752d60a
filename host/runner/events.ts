import type { GuestObject, Value } from "../../guest-api/protocol";
import { FluentboxError, quote, typeError } from "../common/errors";
import { limitError } from "../common/limits";
import type { Answer } from "../common/messages";
import { heap } from "../engine/heap";
import { meter } from "../engine/meter";
import { exportValue } from "../engine/values/export";
import { send } from "./channel";
import type { Checks } from "./checks";

/** What the events of a run need from its session. */
export interface Listener {
  readonly functions: readonly string[];
  readonly checks: Checks;
  auditCall(name: string, allowed: boolean): void;
  toGuestError(error: unknown): Value;
}

const EVENT_BYTES = 512;
const LONGEST_DELAY_MS = 2 ** 31 - 1;

/** Never reused, so that a late answer or a stale timer id finds nothing. */
let lastId = 0;

/** The timers and host calls of one run: all that can wake a script that is waiting. */
export class Events {
  readonly #timers = new Map<number, { timeout: NodeJS.Timeout; due: number }>();
  readonly #calls = new Map<number, { resolve: GuestObject; reject: GuestObject; bytes: number }>();
  readonly #ready = new Set<() => void>();
  #bytesInFlight = 0;
  #wake: (() => void) | undefined;

  constructor(private readonly listener: Listener) {}

  get isIdle(): boolean {
    return this.#timers.size === 0 && this.#calls.size === 0 && this.#ready.size === 0;
  }

  get timerCount(): number {
    return this.#timers.size;
  }

  hasTimerWithin(ms: number): boolean {
    const limit = performance.now() + ms;
    for (const { due } of this.#timers.values()) if (due < limit) return true;
    return false;
  }

  setTimer(delayMs: number, fire: () => void): number {
    heap.reserve(EVENT_BYTES);
    const id = ++lastId;
    const ring = (): void => this.#enqueue(() => this.#timers.delete(id) && fire());
    this.#timers.set(id, {
      timeout: setTimeout(ring, Math.min(delayMs, LONGEST_DELAY_MS)),
      due: performance.now() + delayMs,
    });
    return id;
  }

  clearTimer(id: number): void {
    clearTimeout(this.#timers.get(id)?.timeout);
    this.#timers.delete(id);
  }

  callHost(name: string, args: Value[], resolve: GuestObject, reject: GuestObject): void {
    if (!this.listener.functions.includes(name)) {
      this.listener.auditCall(name.slice(0, 200), false);
      throw new FluentboxError("PERMISSION_DENIED", `There is no host function ${quote(name)} for this script.`);
    }
    if (args.length > 1) throw typeError(`host.${name} takes one argument, not ${args.length}. Pass an object.`);
    meter.charge("hostCalls", 1);
    heap.reserve(EVENT_BYTES);
    let bytes = 0;
    // The app holds the arguments of unanswered calls, so together they are held to the limit on output.
    const argument = exportValue(args[0], `The argument of host.${name}`, (more) => {
      if (this.#bytesInFlight + (bytes += more) > meter.limits.outputBytes)
        meter.stop(limitError("outputBytes", meter.limits));
    });
    this.#bytesInFlight += bytes;
    this.#calls.set(++lastId, { resolve, reject, bytes });
    this.listener.auditCall(name, true);
    const problem = this.listener.checks.inputs.get(name)?.(argument, "argument");
    if (problem) this.answer(lastId, { code: "INVALID_ARGUMENT", message: `host.${name}: ${problem}` });
    else send({ type: "call", call: lastId, name, argument });
  }

  answer(id: number, answer: Answer): void {
    const call = this.#calls.get(id);
    if (!call) return;
    this.#calls.delete(id);
    this.#bytesInFlight -= call.bytes;
    this.#enqueue(() => {
      if ("value" in answer) call.resolve.call(answer.value);
      else call.reject.call(this.listener.toGuestError(new FluentboxError(answer.code, answer.message)));
    });
  }

  #enqueue(event: () => unknown): void {
    this.#ready.add(event);
    this.wake();
  }

  wake(): void {
    this.#wake?.();
  }

  /** Runs the oldest event that is ready, and tells whether there was one. */
  runNext(): boolean {
    for (const event of this.#ready) {
      this.#ready.delete(event);
      event();
      return true;
    }
    return false;
  }

  async wait(mostMs: number): Promise<void> {
    const timeout = setTimeout(() => this.wake(), mostMs);
    await new Promise<void>((resolve) => (this.#wake = resolve));
    clearTimeout(timeout);
  }

  close(): void {
    for (const id of this.#timers.keys()) this.clearTimer(id);
    this.#calls.clear();
    this.#ready.clear();
  }
}
