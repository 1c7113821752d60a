/** The guest's event loop. */
import { GuestObject, type Value } from "../../guest-api/protocol";
import { Thrown } from "../../sandbox/embedder";
import { FluentboxError } from "../common/errors";
import { meter } from "../engine/meter";
import { formatLog } from "../engine/values/print";
import { send } from "./channel";
import { Unhandled } from "./failure";
import type { Session } from "./session";

const MOST_REPORTED = 10;

export function sendClock(): void {
  send({ type: "clock", ...meter.nextDeadline() });
}

/** Runs one event, or waits until there may be one. */
async function turn(session: Session): Promise<void> {
  if (session.events.runNext()) return;
  const tellsApp = meter.limits.cpuMs < meter.limits.timeoutMs;
  session.workspace.release();
  meter.setWaiting(true);
  if (tellsApp) sendClock();
  await session.events.wait(Math.min(100, meter.nextDeadline().inMs + 1));
  meter.setWaiting(false);
  if (tellsApp) sendClock();
}

/** Logs the rejections that nothing handled. With `fail`, the first one is thrown instead. */
export function reportUnhandled(session: Session, fail: boolean, except?: Value): void {
  const reasons = [...new Set(session.guest.rejections.take(MOST_REPORTED))].filter(
    (reason) => fail || reason !== except,
  );
  for (const reason of reasons.slice(fail ? 1 : 0))
    session.log("error", `Unhandled promise rejection: ${formatLog([reason])}`);
  if (fail && reasons.length > 0) throw new Unhandled(reasons[0]);
}

export async function resolved(session: Session, promise: Value): Promise<Value> {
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
    await turn(session);
  }
}

/** Awaits `value`, if it is a promise. */
export function settled(session: Session, value: Value): Value | Promise<Value> {
  return value instanceof GuestObject ? resolved(session, session.guest.ask("settle", value)) : value;
}

/** Lets the timers that are left fire, as Node does. Those that could not before the deadline are dropped. */
export async function drainTimers(session: Session): Promise<void> {
  const { events, guest } = session;
  while (events.hasTimerWithin(meter.limits.timeoutMs - meter.usage.wallMs)) {
    await turn(session);
    guest.runJobs();
    meter.poll();
  }
  if (events.timerCount > 0)
    session.log("warn", `Dropped ${events.timerCount} timer(s) that would have fired after the time limit.`);
}
