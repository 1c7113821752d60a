import { setTimeout as sleep } from "node:timers/promises";
import type { Host } from "../app/host";
import { resolvePolicy } from "../app/policy/policy";
import { UNSETTLED } from "../app/pool/submissions";
import { DenyRules } from "../common/deny";
import { escapeLine } from "../common/escape";
import { baseName } from "../common/paths";
import type { ResolvedMount } from "../common/policy";
import { asReal, isWithinReal, toGuestPath } from "../common/real-paths";
import { locateState } from "../common/state-location";
import type { Result } from "../common/types";
import { policyFrom, type Flags } from "./flags";
import { isOwnOutput, OwnChanges, realPathOf } from "../app/watch/own-changes";
import { readScript, runAndReport } from "./run";
import { Settling } from "../app/watch/settling";
import { tell } from "./terminal";
import { TreeWatcher } from "../app/watch/tree-watcher";
import { UsageError } from "./usage-error";
import { holdingTo, withHost } from "./with-host";

const LONGEST_RETRY_MS = 60_000;
const OPEN_ELSEWHERE = /^(".*") is open for writing in another program/;
/** Such a failure is not the script's, and may pass with no further change to a file. */
const PASSING = ["CONFLICT", "IO_ERROR", "BUSY", "RUNNER_CRASHED"];

/** Only to spare needless runs. What a script can see is decided in its runner. */
function ignoring(mounts: ResolvedMount[], stateDir: string | undefined): (path: string) => boolean {
  const { privateDirectories } = locateState(stateDir);
  const rules = mounts.map((mount) => ({ mount, deny: new DenyRules(mount) }));
  return (path) =>
    /^\.fluentbox-(\d+|.*\.part)$/.test(baseName(path)) ||
    privateDirectories.some((directory) => isWithinReal(asReal(path), directory)) ||
    rules.every(({ mount, deny }) => {
      const shown = toGuestPath(asReal(path), mount);
      return shown === undefined || deny.hides(shown);
    });
}

export async function watchCommand(path: string, flags: Flags & { settle: number; every?: number }): Promise<void> {
  let script = await readScript(path);
  const policy = await policyFrom(flags);
  const { mounts } = resolvePolicy(policy, undefined);
  if (mounts.length === 0)
    throw new UsageError("There is nothing to watch. Mount a directory with --read DIR or --write DIR.");
  const sources = mounts.map(({ source }) => source);
  if (flags.every === 0) throw new UsageError("--every must be more than 0, such as 10m.");
  const settling = new Settling(flags.settle);
  const watcher = new TreeWatcher(sources, {
    ignores: ignoring(mounts, flags.stateDir),
    changed: (changed) => settling.note(changed),
    warn: (text) => tell(escapeLine(text)),
  });

  async function run(host: Host, signal: AbortSignal): Promise<Result | undefined> {
    try {
      if (path !== "-") script = await readScript(path);
      return await runAndReport(host, script, policy, flags, signal, { [UNSETTLED]: settling.take() });
    } catch (error) {
      settling.take();
      tell(escapeLine(`fluentbox: ${(error as Error).message}`));
      return undefined;
    }
  }

  await withHost(holdingTo([policy], flags), async (host, signal) => {
    tell(escapeLine(`Watching ${sources.join(", ")}. Press Ctrl-C to stop.`));
    let own: OwnChanges | undefined;
    let [retryMs, quietUntil] = [0, 0];
    // The first run waits too, to find out which files are growing.
    let dueAt = Date.now() + flags.settle;
    while (!signal.aborted) {
      await sleep(Math.min(Math.max(flags.settle / 4, 20), 1000, flags.every ?? Infinity), undefined, { signal }).catch(
        () => {},
      );
      const hasSettled = settling.review((each, signature) => !own?.explains(each, signature) && !isOwnOutput(each));
      if (signal.aborted || Date.now() < quietUntil || !(hasSettled || Date.now() >= dueAt) || !watcher.hasAllRoots)
        continue;
      const result = await run(host, signal);
      own = result?.ok && result.changeId ? new OwnChanges(result.changes, mounts) : undefined;
      // A commit that fails has no line. What its rollback touched is no reason to try again at once.
      const failedCommit = result?.ok === false && !result.error.line && PASSING.includes(result.error.code);
      const open = failedCommit ? OPEN_ELSEWHERE.exec(result.error.message) : null;
      const mayPass = failedCommit || (result?.ok === false && /is still being written/.test(result.error.message));
      if (open) settling.holdBack(realPathOf(JSON.parse(open[1]), mounts));
      retryMs = mayPass ? Math.min(LONGEST_RETRY_MS, Math.max(2 * retryMs, 2000)) : 0;
      if (open) retryMs = flags.settle;
      quietUntil = failedCommit && !open ? Date.now() + retryMs : 0;
      dueAt = Date.now() + Math.min(retryMs || Infinity, flags.every ?? Infinity);
    }
  }).finally(() => watcher.close());
}
