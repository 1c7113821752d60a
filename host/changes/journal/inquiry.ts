/** Finding out what became of the work of a runner that died, once the trees that it was changing are whole again. */

import { FluentboxError } from "../../common/api/errors";
import type { Intent } from "../../common/protocol/tasks";
import type { Shelf, Key } from "../../common/state/records";
import type { StateAccess } from "./access";
import { recover } from "./recovery";
import type { Standing } from "../../common/protocol/tasks";

const doneIf = (isDone: boolean): Standing => (isDone ? "done" : "not done");

export function inquire(access: StateAccess, intent: Intent): Standing {
  const { state } = access;
  switch (intent.kind) {
    case "committed":
      return "done";
    case "commit":
    case "undo": {
      const on = (kind: Shelf): Key => ({ tenantId: intent.tenantId, kind, id: intent.changeId });
      recover(access, intent.roots);
      if (state.confirm(on("pending")))
        throw new FluentboxError("IO_ERROR", "Its files are no longer where they were.");
      if (state.confirm(on("kept"))) return { keptIn: state.describe(on("kept"), intent.roots) };
      return doneIf((state.confirm(on("history")) !== undefined) === (intent.kind === "commit"));
    }
    case "write": {
      const stored = state.confirm(intent.key);
      return doneIf(
        stored !== undefined && (intent.proof === undefined || stored.read()?.includes(intent.proof) === true),
      );
    }
    case "remove":
      return doneIf(state.confirm(intent.key) === undefined);
  }
}
