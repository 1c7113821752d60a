/** The runner's line to the app, which holds the connection to a shared state. */

import type { StateRequest, StateReply, StateAnswer } from "../../common/state/shared";
import { StateFailure } from "../state";

export interface StateLine {
  /** The name of the app's process, which holds the leases. */
  readonly holder: string;
  /** Blocks until the app has answered. The app does so within a bounded time. */
  ask(request: StateRequest): StateReply;
  tell(request: StateRequest & { op: "release" }): void;
}

export function ask<Op extends StateRequest["op"]>(
  line: StateLine,
  request: StateRequest & { op: Op },
): StateAnswer<Op> {
  const reply = line.ask(request);
  if ("failure" in reply) throw new StateFailure("IO_ERROR", reply.failure);
  return reply.value as StateAnswer<Op>;
}
