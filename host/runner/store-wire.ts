/** How a runner waits for a store: blocked on its pipe, with its locks kept alive and its script's `cpuMs` standing still. */
import type { StoreWire } from "../disk/store/line";
import { meter } from "../meters/meter";
import { Lock } from "../state/lock";
import { readReply, send } from "./channel";
import { sendClock } from "./loop";

export const storeWire = (timeoutMs: number): StoreWire => ({
  timeoutMs,
  send: (message) => send({ type: "store", ...message }),
  receive: () => (Lock.renewAll(), readReply<"store">()),
  waiting(wait) {
    const tellsApp = meter.limits.cpuMs < meter.limits.timeoutMs;
    meter.setWaiting(true);
    if (tellsApp) sendClock();
    try {
      return wait();
    } finally {
      meter.setWaiting(false);
      if (tellsApp) sendClock();
    }
  },
});
