import { internalsOf } from "../app/internals";
import { FluentboxError } from "../common/api/errors";
import type { HistoryEntry } from "../common/api/types";
import { formatChanges, summarize } from "./changes";
import { tenantFrom, type StateFlags } from "./flags";
import { formatJson } from "./format";
import { showListing, type ListFlags } from "./listing";
import { plural, print, tell } from "./terminal";
import { stateFrom, withHost } from "./with-host";

export const localTime = (time: Date): string =>
  new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace("T", " ");

export function undoCommand(id: string | undefined, flags: StateFlags): Promise<void> {
  const { json, all } = flags;
  return withHost(stateFrom(flags), async (host) => {
    const { records } = internalsOf(host);
    const entry = (await records.list("history", { ...tenantFrom(flags), limit: 1 }, { only: id })).at(0);
    const changeId = id ?? entry?.changeId;
    if (changeId === undefined)
      throw new FluentboxError(
        "NOT_FOUND",
        "There is nothing to undo. If the run had a --state-dir, a --postgres or a --tenant, give the same one here.",
      );
    await host.undo(changeId, tenantFrom(flags));
    if (json) print(formatJson({ ok: true, ...entry }));
    else
      tell(
        entry
          ? `${formatChanges(entry.changes, all)}\nUndid ${changeId}: ${summarize(entry.changes)}.`
          : `Undid ${changeId}.`,
      );
  });
}

export function historyCommand(flags: ListFlags): Promise<void> {
  const lineOf = ({ changeId, time, filename, changes }: HistoryEntry): string =>
    `${changeId}  ${localTime(time)}  ${filename}  ${summarize(changes)}`;
  return withHost(stateFrom(flags), (host) => showListing(host, "history", flags, lineOf, "There is nothing to undo."));
}

export function pruneCommand(flags: StateFlags & { olderThan?: number; keep?: number }): Promise<void> {
  const { olderThan, keep, tenant } = flags;
  return withHost(stateFrom(flags), async (host) => {
    const pruned = await host.prune(
      { maxAgeMs: olderThan, maxEntries: keep },
      { tenant, allTenants: tenant === undefined },
    );
    tell(`Pruned ${plural(pruned.length, "run")}, with the files that were kept for undo.`);
  });
}
