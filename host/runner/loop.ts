/** The guest's event loop, from a run's start to its value. */
import { GuestObject, Thrown, type Value } from "../../guest-api/protocol";
import { FluentboxError } from "../common/api/errors";
import { sharedNow } from "../common/system/clock";
import { formatLog } from "../engine/values/print";
import { meter } from "../meters/meter";
import { flush, send } from "./channel";
import { Unhandled } from "./failure";
import type { Awaited, Session } from "./session";

const MOST_REPORTED = 10;
/** A shorter wait is over before another script could make use of the runner. */
const SHORTEST_WAIT_MS = 2;

/** What the loop needs of its runner. */
export interface Driver {
  /**
   * Gives up the run's turn if the app has asked for it. The promise resolves when the run has a turn again, and
   * rejects if the run has left this runner as an image.
   */
  parkIfAsked(): Promise<void> | undefined;
  /** Gives what the run awaits next, once a plugin's module has loaded. */
  afterModule(module: Value): Awaited;
}

export function sendClock(): void {
  send({ type: "clock", left: meter.timeLeft() });
}

/** What comes next is outside the run's time limits. */
export function stopClock(): void {
  send({ type: "clock", left: { timeoutMs: Infinity, cpuMs: Infinity } });
}

/** Time in which the run did not use the processor puts off the deadline of `cpuMs`. That matters only if it can come first. */
export function renewClock(): void {
  if (meter.limits.cpuMs < meter.limits.timeoutMs) sendClock();
}

/** Stops or restarts the clock of `cpuMs`. */
export function setWaiting(isWaiting: boolean): void {
  meter.setWaiting(isWaiting);
  renewClock();
}

/** Runs one event, or waits until there may be one. */
async function runOrAwaitEvent(session: Session, driver: Driver): Promise<void> {
  const { events } = session;
  if (events.runNext()) return;
  session.workspace.release();
  flush();
  const parked = driver.parkIfAsked();
  if (parked) return parked;
  setWaiting(true);
  if (!events.hasCalls && events.timers.nextDue > sharedNow() + SHORTEST_WAIT_MS) send({ type: "waiting" });
  await events.wait(Math.min(100, meter.timeLeft().timeoutMs + 1));
  setWaiting(false);
}

/**
 * Logs the rejections that nothing handled, other than `except`. With `fail`, it throws the first and logs the rest.
 */
export function reportUnhandled(session: Session, fail: boolean, except?: Value): void {
  const reasons = [...new Set(session.guest.rejections.take(MOST_REPORTED))].filter(
    (reason) => fail || reason !== except,
  );
  for (const reason of reasons.slice(fail ? 1 : 0))
    session.log("error", `Unhandled promise rejection: ${formatLog([reason])}`);
  if (fail && reasons.length > 0) throw new Unhandled(reasons[0]);
}

async function runUntilSettled(session: Session, driver: Driver, promise: Value): Promise<Value> {
  const { guest } = session;
  for (;;) {
    guest.runJobs();
    const result = guest.stateOf(promise);
    if (result.state === "rejected") throw new Thrown(result.value);
    meter.poll();
    if (result.state === "fulfilled") return result.value;
    if (session.events.isIdle) {
      reportUnhandled(session, true);
      throw new FluentboxError(
        "SCRIPT_ERROR",
        "The script awaits a promise that nothing can settle: no timer or host call is pending. Resolve or reject it on every path.",
      );
    }
    await runOrAwaitEvent(session, driver);
  }
}

/**
 * Lets the calls and the timers that are left come to their ends, as Node does. Calls that have lost a race are cancelled, and
 * timers that could not fire before the deadline are dropped.
 */
async function drain(session: Session, driver: Driver): Promise<void> {
  const { events, guest } = session;
  while (events.awaitsAnswer || events.timers.hasAnyWithin(meter.limits.timeoutMs - meter.usage.wallMs)) {
    await runOrAwaitEvent(session, driver);
    guest.runJobs();
    meter.poll();
  }
  if (events.timers.count > 0)
    session.log(
      "warn",
      `Dropped ${events.timers.count} timer(s) that would have fired after the time limit.`,
      "fluentbox",
    );
}

/** Goes on from `session.awaited`, and gives the run's value. */
export async function finish(session: Session, driver: Driver): Promise<Value> {
  const { guest, events } = session;
  while (session.awaited!.stage !== "timers") {
    const { stage, subject } = session.awaited!;
    const result = await runUntilSettled(session, driver, subject);
    const value = stage === "script" ? guest.property(result, "value") : result;
    if (stage === "module") session.awaited = driver.afterModule(value);
    else if (stage === "script" && value instanceof GuestObject)
      session.awaited = { stage: "value", subject: guest.ask("settle", value) };
    else {
      session.awaited = { stage: "timers", subject: value };
      events.cancelLosers();
    }
  }
  if (!events.isIdle) await drain(session, driver);
  return session.awaited!.subject;
}
