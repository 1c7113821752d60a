/** Follows a run on the terminal, and prints how it ended. */
import type { Policy } from "../common/api/policy";
import type { Applied, AuditEvent, CallOptions, Change, Log, RecordedCall, Result } from "../common/api/types";
import { escapeLine, escapeText } from "../common/data/escape";
import { formatCalls, formatChanges, formatDiff, formatLosses, MOST_LINES, summarize } from "./changes";
import type { Flags, StateFlags } from "./flags";
import { formatError, formatJson, formatValue } from "./format";
import { plural, print, shellWord, startProgress, tell } from "./terminal";

export const showAudit = ({ action, allowed, path, name, method, url }: AuditEvent): void =>
  tell(escapeLine(`audit: ${allowed ? "" : "refused "}${action} ${path ?? name ?? `${method} ${url}`}`));

/** The engine's own warnings are held back, to be shown beside the plan. */
const isEngineWarning = ({ from }: Log): boolean => from === "fluentbox";

export function reportWarnings({ logs }: Result): void {
  for (const { text } of logs.filter(isEngineWarning)) tell(escapeText(text));
}

/** Calls `start` with the options that put a run's logs, audit and progress on standard error. */
export async function follow(
  flags: Flags,
  signal: AbortSignal,
  start: (options: CallOptions) => Promise<Result>,
): Promise<Result> {
  const progress = startProgress();
  try {
    return await start({
      signal,
      dryRun: flags.dryRun,
      hold: flags.hold || flags.confirm,
      diff: flags.diff || flags.confirm,
      onLog: flags.json ? undefined : (log) => isEngineWarning(log) || tell(`${escapeText(log.text)}\n`),
      onAudit: flags.audit ? showAudit : undefined,
      onProgress: progress.update,
    });
  } finally {
    progress.stop();
  }
}

/** A command that reaches the plan or the change `id` as this one has. */
function commandLine(command: string, id: string, { stateDir, postgres, tenant, allTenants }: StateFlags): string {
  const words = ["fluentbox", command, id];
  if (tenant) words.push("--tenant", shellWord(tenant));
  if (allTenants) words.push("--all-tenants");
  if (stateDir) words.push("--state-dir", shellWord(stateDir));
  // The URL may have a password in it.
  if (postgres) words.push("--postgres", "URL");
  return escapeLine(words.join(" "));
}

export const describePlan = (changes: Change[], calls: RecordedCall[] = []): string =>
  [changes.length > 0 && summarize(changes), calls.length > 0 && plural(calls.length, "call")]
    .filter(Boolean)
    .join(" and ") || "a change to storage";

export function reportMade({ changes, changeId }: Applied, flags: StateFlags): void {
  tell(`Made ${describePlan(changes)}.${changeId ? ` To undo: ${commandLine("undo", changeId, flags)}` : ""}`);
}

export function reportChanges(result: Result & { ok: true }, flags: Flags): void {
  const { changes, summary, changeId, planId, diff } = result;
  if (changes.length > 0) tell(formatChanges(changes, flags.all));
  // A short list names every change, so it needs the losses only to say how much a deleted directory holds.
  if (!changeId && (changes.length > MOST_LINES || summary.deletedDirectories.length > 0))
    for (const line of formatLosses(changes, summary)) tell(line);
  if (result.calls.length > 0) tell(formatCalls(result.calls, flags.all));
  if (diff && flags.diff) tell(formatDiff(diff, process.stderr));
  reportWarnings(result);
  if (planId)
    tell(
      `Held ${describePlan(changes, result.calls)}. Nothing was changed. To go ahead: ${commandLine("apply", planId, flags)}`,
    );
  else if (changeId) reportMade(result, flags);
  else if (changes.length > 0) tell(`Dry run: ${summarize(changes)} would be made. Nothing was changed.`);
  else if (flags.dryRun) tell("Dry run: there is nothing to change.");
  else if (flags.hold || flags.confirm) tell("There is nothing to change.");
}

/** `source` is the text of the file that the error is in, if that is at hand. */
export function reportFailure(result: Result & { ok: false }, policy: Policy, source: string | undefined): void {
  reportWarnings(result);
  tell(formatError(result.error, source, policy.mounts ?? []));
}

export function report(result: Result, flags: Flags, policy: Policy, source: string | undefined): void {
  if (flags.json) return print(formatJson(result.ok ? { ...result, value: result.value ?? null } : result));
  if (!result.ok) return reportFailure(result, policy, source);
  const text = formatValue(result.value);
  if (text !== undefined) print(text);
  reportChanges(result, flags);
}
