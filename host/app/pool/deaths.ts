/** Why a runner ended, in words for a result. Its standard error may hold real paths, so that is only ever searched. */

export interface Death {
  /** The rest of a sentence, such as "it was killed by SIGKILL". */
  how: string;
  /** What the app must put right. Without it, trying again may well be enough. */
  remedy?: string;
  isOutOfMemory?: boolean;
}

const MORE_DESCRIPTORS = "Close some files, or raise the limit on open files (ulimit -n).";
const MORE_PROCESSES =
  "Raise the limit on processes and threads (ulimit -u, or the container's pids limit), or use fewer runners.";
const PERMISSIONS = `Give Node the --allow flags that "Node's permission model" in docs/deploying.md lists.`;

/** How long a runner has to take a run. Node itself waits for good if it cannot start its first threads. */
export const START_MS = 15_000;
export const SLOW_START: Death = {
  how: `it did not start within ${START_MS / 1000} seconds`,
  remedy: `The machine may be overloaded, or short of threads. ${MORE_PROCESSES}`,
};

const SPAWN_REMEDIES: Record<string, string> = {
  EMFILE: MORE_DESCRIPTORS,
  ENFILE: MORE_DESCRIPTORS,
  EAGAIN: MORE_PROCESSES,
  ERR_ACCESS_DENIED: PERMISSIONS,
};

export function notSpawned(error: unknown): Death {
  const { code = "an unknown error" } = error as NodeJS.ErrnoException;
  return { how: `it could not be started (${code})`, remedy: SPAWN_REMEDIES[code] };
}

/** The first pattern that matches a runner's standard error decides. `$1` stands for what it has captured. */
const CAUSES: [RegExp, Death][] = [
  [/heap out of memory|invalid (array length|table size|size)/i, { how: "it ran out of memory", isOutOfMemory: true }],
  [/\bE[MN]FILE\b/, { how: "it ran out of file descriptors", remedy: MORE_DESCRIPTORS }],
  [/uv_thread_create|Error: EAGAIN|threadpool/, { how: "it could not start a thread", remedy: MORE_PROCESSES }],
  [/ERR_ACCESS_DENIED|Use --allow-/, { how: "Node's permission model stopped it", remedy: PERMISSIONS }],
  [
    /could not allocate memory|Failed to reserve virtual memory/,
    { how: "it could not reserve memory", remedy: "Raise the limit on address space (ulimit -v) to 4 GiB or more." },
  ],
  [
    /Cannot find (?:module|package) '(?:[^']*\/)??((?:@[\w.-]+\/)?[\w.-]+)(?:\/wasm)?'|ENOENT.*\/(guest\.snapshot|[\w-]+\.wasm)'/,
    {
      how: "it could not load $1",
      remedy:
        "Install fluentbox with its dependencies where the app runs. For a bundled or traced app, see docs/deploying.md.",
    },
  ],
];

/** `ending` is what the system says, such as "it exited with status 7". */
export function explainDeath(ending: string, stderr: string): Death {
  for (const [pattern, death] of CAUSES) {
    const found = pattern.exec(stderr);
    if (found) return { ...death, how: death.how.replace("$1", found[1] ?? found[2]) };
  }
  const [, name] = /^(\w*Error)\b/m.exec(stderr) ?? [];
  return name
    ? { how: `it failed with an uncaught ${name}`, remedy: "The app's process warning has the details." }
    : { how: ending };
}
