import { once } from "node:events";
import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { watch } from "chokidar";
import { resolvePolicy } from "../app/policy/policy";
import { DenyRules } from "../common/deny";
import { escapeLine } from "../common/escape";
import { isWithin, rebase } from "../common/paths";
import type { ResolvedMount } from "../common/policy";
import { locateState } from "../common/state-location";
import { policyFrom, type Flags } from "./flags";
import { isOwnOutput, OwnChanges, signatureOf } from "./own-changes";
import { readScript, runAndReport } from "./run";
import { tell } from "./terminal";
import { UsageError } from "./usage-error";
import { withHost } from "./with-host";

const PATIENT_ROUNDS = 5;

/** Only to spare needless runs. What a script can see is decided in its runner. */
function ignoring(mounts: ResolvedMount[], stateDir: string | undefined): (path: string) => boolean {
  const { privateDirectories } = locateState(stateDir);
  const rules = mounts.map((mount) => ({ mount, deny: new DenyRules(mount) }));
  return (path) =>
    /^\.fluentbox-.*\.part$/.test(basename(path)) ||
    privateDirectories.some((directory) => isWithin(path, directory)) ||
    rules.every(
      ({ mount, deny }) => !isWithin(path, mount.source) || deny.hides(rebase(path, mount.source, mount.path)),
    );
}

export async function watchCommand(path: string, flags: Flags & { settle: number }): Promise<void> {
  let script = await readScript(path);
  const policy = await policyFrom(flags);
  const { mounts } = resolvePolicy(policy, undefined);
  if (mounts.length === 0)
    throw new UsageError("There is nothing to watch. Mount a directory with --read DIR or --write DIR.");
  const sources = mounts.map(({ source }) => source);
  const watcher = watch(sources, { followSymlinks: false, atomic: false, ignored: ignoring(mounts, flags.stateDir) });

  /** The paths that have changed since the last run, each as it was when it was last looked at. */
  const changed = new Map<string, string | undefined>();
  let wake = (): void => {};
  watcher.on("all", (_event, changedPath) => isOwnOutput(changedPath) || (changed.set(changedPath, undefined), wake()));
  watcher.on("error", (error) => tell(escapeLine(`Some changes may be missed: ${(error as Error).message}`)));

  /** Waits until nothing has changed, and so nothing has grown, for a whole settling time. */
  async function settle(signal: AbortSignal): Promise<void> {
    for (let round = 1; !signal.aborted; round++) {
      for (const each of changed.keys()) changed.set(each, signatureOf(each));
      await sleep(flags.settle, undefined, { signal }).catch(() => {});
      const [moving] = [...changed].find(([each, signature]) => signature !== signatureOf(each)) ?? [];
      if (moving === undefined) return;
      if (round === PATIENT_ROUNDS)
        tell(escapeLine(`Waiting for ${moving} to stop changing. If it never does, leave it out with --deny.`));
    }
  }

  await withHost({ stateDir: flags.stateDir }, async (host, signal) => {
    signal.addEventListener("abort", () => wake());
    await once(watcher, "ready").catch(() => {});
    tell(escapeLine(`Watching ${sources.join(", ")}. Press Ctrl-C to stop.`));
    let own: OwnChanges | undefined;
    for (let isFirst = true; !signal.aborted; isFirst = false) {
      if (!isFirst && changed.size === 0) await new Promise<void>((resolve) => (wake = resolve));
      await settle(signal);
      const isOthers = [...changed].some(([each, signature]) => !own?.explains(each, signature!));
      changed.clear();
      if (signal.aborted || !(isFirst || isOthers)) continue;
      own = undefined;
      try {
        if (path !== "-") script = await readScript(path);
        const result = await runAndReport(host, script, policy, flags, signal);
        if (result.ok && result.changeId) own = new OwnChanges(result.changes, mounts);
      } catch (error) {
        tell(escapeLine(`fluentbox: ${(error as Error).message}`));
      }
    }
  }).finally(() => watcher.close());
}
