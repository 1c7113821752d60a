import type { Value } from "../../guest-api/protocol";
import type { Presentation } from "../common/messages";
import { Table } from "../engine/table";
import { exportValue } from "../engine/values/export";
import { formatValue, repr } from "../engine/values/print";
import { meter } from "../meters/meter";
import type { Session } from "./session";

/** The script's value as it leaves the runner. Getters and lazy iterators run here, still under the deadline. */
export function present({ guest }: Session, value: Value, presentation: Presentation): unknown {
  let shown = value;
  if (presentation === "prompt") shown = formatValue(value);
  else if (presentation === "properties") shown = guest.askList("complete", value);
  else if (presentation === "terminal" && value instanceof Table) shown = repr(value);
  return exportValue(shown, "value", (bytes) => meter.charge("outputBytes", bytes));
}
