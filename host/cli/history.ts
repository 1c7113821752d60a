import { FluentboxError } from "../common/errors";
import { escapeLine } from "../common/escape";
import { formatChanges, summarize } from "./changes";
import type { StateFlags } from "./flags";
import { formatJson } from "./format";
import { plural, print, tell } from "./terminal";
import { withHost } from "./with-host";

export const localTime = (time: Date): string =>
  new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace("T", " ");

export function undoCommand(id: string | undefined, { stateDir, json, all }: StateFlags): Promise<void> {
  return withHost({ stateDir }, async (host) => {
    const entry = (await host.history()).find(({ changeId }) => changeId === (id ?? changeId));
    const changeId = id ?? entry?.changeId;
    if (changeId === undefined)
      throw new FluentboxError(
        "NOT_FOUND",
        "There is nothing to undo. If the run had a --state-dir, give the same one here.",
      );
    await host.undo(changeId);
    if (json) print(formatJson({ ok: true, ...entry }));
    else
      tell(
        entry
          ? `${formatChanges(entry.changes, all)}\nUndid ${changeId}: ${summarize(entry.changes)}.`
          : `Undid ${changeId}.`,
      );
  });
}

export function historyCommand({ stateDir, json, all }: StateFlags): Promise<void> {
  return withHost({ stateDir }, async (host) => {
    const entries = await host.history();
    if (json) return print(formatJson(entries));
    if (entries.length === 0) tell("There is nothing to undo.");
    for (const { changeId, time, filename, changes } of entries) {
      print(escapeLine(`${changeId}  ${localTime(time)}  ${filename}  ${summarize(changes)}`));
      if (all && changes.length > 0) print(formatChanges(changes, true));
    }
  });
}

export function pruneCommand({
  stateDir,
  olderThan,
  keep,
}: StateFlags & { olderThan?: number; keep?: number }): Promise<void> {
  return withHost({ stateDir }, async (host) => {
    const pruned = await host.prune({ maxAgeMs: olderThan, maxEntries: keep });
    tell(`Pruned ${plural(pruned.length, "run")}, with the files that were kept for undo.`);
  });
}
