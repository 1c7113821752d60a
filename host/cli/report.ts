/** Follows a run on the terminal, and prints how it ended. */
import { PRESENTATION, type Presented } from "../app/pool/submissions";
import { escapeLine, escapeText } from "../common/escape";
import type { Policy } from "../common/policy";
import type { AuditEvent, CallOptions, Log, Result } from "../common/types";
import type { Flags } from "./flags";
import { formatChanges, formatError, formatJson, formatValue, summarize } from "./format";
import { print, shellWord, startProgress, tell } from "./terminal";

const showAudit = ({ action, allowed, path, name }: AuditEvent): void =>
  tell(escapeLine(`audit: ${allowed ? "" : "refused "}${action} ${path ?? name}`));

/** The engine's own warnings are held back, to be shown beside the plan. */
const isOurs = ({ level, text }: Log): boolean => level === "warn" && /^(Warning|Skipped): /.test(text);

export function reportWarnings({ logs }: Result): void {
  for (const { text } of logs.filter(isOurs)) tell(escapeText(text));
}

/** Calls `start` with the options that put a run's logs, audit and progress on standard error. */
export async function follow(
  flags: Flags,
  signal: AbortSignal,
  start: (options: CallOptions & Presented) => Promise<Result>,
): Promise<Result> {
  const progress = startProgress();
  try {
    return await start({
      signal,
      dryRun: flags.dryRun,
      onLog: flags.json ? undefined : (log) => isOurs(log) || tell(`${escapeText(log.text)}\n`),
      onAudit: flags.audit ? showAudit : undefined,
      onProgress: progress.update,
      [PRESENTATION]: flags.json ? "data" : "terminal",
    });
  } finally {
    progress.stop();
  }
}

export function reportChanges(result: Result & { ok: true }, { dryRun, stateDir }: Flags): void {
  const { changes, changeId } = result;
  if (changes.length > 0) tell(formatChanges(changes));
  reportWarnings(result);
  if (changes.length === 0) return dryRun ? tell("Dry run: there is nothing to change.") : undefined;
  if (changeId === undefined) return tell(`Dry run: ${summarize(changes)} would be made. Nothing was changed.`);
  tell(
    `Made ${summarize(changes)}. To undo: fluentbox undo ${changeId}${stateDir ? escapeLine(` --state-dir ${shellWord(stateDir)}`) : ""}`,
  );
}

/** `source` is that of the file in which an error lies, if it is at hand. */
export function report(result: Result, flags: Flags, policy: Policy, source: string | undefined): void {
  if (flags.json) return print(formatJson(result.ok ? { ...result, value: result.value ?? null } : result));
  if (!result.ok) reportWarnings(result);
  if (!result.ok) return tell(formatError(result.error, source, policy.mounts ?? []));
  const text = formatValue(result.value);
  if (text !== undefined) print(text);
  reportChanges(result, flags);
}
