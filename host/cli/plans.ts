import type { HeldPlan } from "../common/api/types";
import { formatChanges, formatDiff } from "./changes";
import { tenantFrom, type StateFlags } from "./flags";
import { formatJson } from "./format";
import { localTime } from "./history";
import { showListing, type ListFlags } from "./listing";
import { describePlan, reportMade } from "./report";
import { print, tell } from "./terminal";
import { stateFrom, withHost } from "./with-host";

export function plansCommand(flags: ListFlags): Promise<void> {
  const lineOf = ({ planId, expires, filename, changes, calls }: HeldPlan): string =>
    `${planId}  until ${localTime(expires)}  ${filename}  ${describePlan(changes, calls)}`;
  return withHost(stateFrom(flags), (host) =>
    showListing(host, "plans", flags, lineOf, "No plan is waiting. A run with --hold makes one."),
  );
}

export function diffCommand(id: string, flags: StateFlags & { raw?: boolean }): Promise<void> {
  const { json, raw } = flags;
  return withHost(stateFrom(flags), async (host) => {
    const diff = await host.diff(id, tenantFrom(flags));
    if (json) return print(formatJson({ diff }));
    if (diff === "") return tell("No file's name or contents change.");
    const isPiped = !process.stdout.isTTY;
    const shown = raw && isPiped ? diff : formatDiff(diff, process.stdout);
    print(shown);
    if (isPiped && shown !== diff)
      tell("Control characters were escaped, so this is not the exact patch. Add --raw for that.");
  });
}

export function applyCommand(planId: string, flags: StateFlags): Promise<void> {
  return withHost(stateFrom(flags), async (host) => {
    const applied = await host.apply(planId, tenantFrom(flags));
    if (flags.json) return print(formatJson({ ok: true, ...applied }));
    if (applied.changes.length > 0) tell(formatChanges(applied.changes, flags.all));
    reportMade(applied, flags);
  });
}

export function discardCommand(planId: string, flags: StateFlags): Promise<void> {
  const { json } = flags;
  return withHost(stateFrom(flags), async (host) => {
    await host.discard(planId, tenantFrom(flags));
    if (json) print(formatJson({ ok: true, planId }));
    else tell(`Discarded ${planId}. Nothing was changed.`);
  });
}
