import { lstatSync, readdirSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { encodeName } from "../../common/names";
import { innermostMount } from "../../common/paths";
import type { ResolvedMount } from "../../common/policy";
import { toRealPath } from "../../common/real-paths";
import { realPath } from "../../common/state-location";
import { inStore } from "../../common/stores";
import type { Change } from "../../common/types";

/** What tells one state of a path from another, or `""` if nothing is there. A directory has only one state. */
export function signatureOf(path: string): string {
  try {
    const stats = lstatSync(encodeName(path));
    return stats.isDirectory() ? "directory" : `${stats.ino} ${stats.size} ${stats.mtimeMs}`;
  } catch {
    return "";
  }
}

export function realPathOf(guestPath: string, mounts: ResolvedMount[]): string {
  const mount = innermostMount(mounts, guestPath)!;
  return toRealPath(guestPath, mount);
}

/** How the last run that changed anything left the files, so that `watch` can tell its own changes from others'. */
export class OwnChanges {
  readonly #left = new Map<string, string>();

  constructor(changes: Change[], mounts: ResolvedMount[]) {
    for (const { op, path, to } of changes) {
      for (const changed of op === "copy" ? [to!] : [path, to ?? path]) {
        if (inStore(innermostMount(mounts, changed)!.source)) continue;
        const spelled = realPathOf(changed, mounts);
        // If the path is a link, either the link itself or its target has changed.
        for (const real of [join(realPath(dirname(spelled)), basename(spelled)), realPath(spelled)]) this.#note(real);
      }
    }
  }

  #note(path: string): void {
    if (this.#left.has(path)) return;
    const signature = signatureOf(path);
    this.#left.set(path, signature);
    try {
      if (signature === "directory") for (const name of readdirSync(path)) this.#note(join(path, name));
    } catch {
      // Whoever removed it just now has made a change of their own.
    }
  }

  /** Whether `path` is still as that run left it. A missing path also counts if the run changed a directory above it. */
  explains(path: string, signature: string): boolean {
    if (this.#left.has(path) || signature !== "") return this.#left.get(path) === signature;
    for (let above = dirname(path); above !== dirname(above); above = dirname(above))
      if (this.#left.has(above)) return true;
    return false;
  }
}
