import { escapeLine } from "../common/escape";
import { formatChanges, formatDiff } from "./changes";
import type { StateFlags } from "./flags";
import { formatJson } from "./format";
import { localTime } from "./history";
import { describePlan, reportMade } from "./report";
import { print, tell } from "./terminal";
import { withHost } from "./with-host";

export function plansCommand({ stateDir, json, all }: StateFlags): Promise<void> {
  return withHost({ stateDir }, async (host) => {
    const plans = await host.plans();
    if (json) return print(formatJson(plans));
    if (plans.length === 0) tell("No plan is waiting. A run with --hold makes one.");
    for (const { planId, expires, filename, changes } of plans) {
      print(escapeLine(`${planId}  until ${localTime(expires)}  ${filename}  ${describePlan(changes)}`));
      if (all && changes.length > 0) print(formatChanges(changes, true));
    }
  });
}

export function diffCommand(id: string, { stateDir, json, raw }: StateFlags & { raw?: boolean }): Promise<void> {
  return withHost({ stateDir }, async (host) => {
    const diff = await host.diff(id);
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
  return withHost({ stateDir: flags.stateDir }, async (host) => {
    const applied = await host.apply(planId);
    if (flags.json) return print(formatJson({ ok: true, ...applied }));
    if (applied.changes.length > 0) tell(formatChanges(applied.changes, flags.all));
    reportMade(applied, flags);
  });
}

export function discardCommand(planId: string, { stateDir, json }: StateFlags): Promise<void> {
  return withHost({ stateDir }, async (host) => {
    await host.discard(planId);
    if (json) print(formatJson({ ok: true, planId }));
    else tell(`Discarded ${planId}. Nothing was changed.`);
  });
}
