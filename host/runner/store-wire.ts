/** How a runner waits for a store: blocked on its pipe, with  its script's `cpuMs` standing still. */
import type { StoreSettings } from "../common/protocol/messages";
import type { StoreWire } from "../disk/store/line";
import { readReply, send } from "./channel";
import { setWaiting } from "./loop";

export const storeWire = (settings: StoreSettings): StoreWire => ({
  ...settings,
  send: (message) => send({ type: "store", ...message }),
  receive: () => readReply<"store">(),
  waiting(wait) {
    try {
      setWaiting(true);
      return wait();
    } finally {
      setWaiting(false);
    }
  },
});
