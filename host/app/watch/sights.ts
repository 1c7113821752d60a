/** What one look at a path shows. Two looks are compared to tell whether it has changed. */
import { lstatSync } from "node:fs";
import { hasCode } from "../../common/api/errors";
import { encodeName } from "../../common/paths/names";
import type { FileState } from "../../common/protocol/watching";
import { realPath } from "../../common/state/location";
import { filesOpenForWriting } from "../pool/writers";

export interface Sight {
  isDirectory: boolean;
  /** Its device and its inode, as `device:inode`. */
  identity: string;
  size: number;
  mtimeMs: number;
  ctimeMs: number;
  /** The other names of a file change its `ctimeMs` too. */
  hasLinks: boolean;
  /** It is 0 where the disk does not keep it. */
  birthtimeMs: number;
}

/** For a path that the app may not look at, or that is too long. It never seems to change. */
const OUT_OF_SIGHT: Sight = {
  isDirectory: false,
  identity: "",
  size: 0,
  mtimeMs: 0,
  ctimeMs: 0,
  hasLinks: false,
  birthtimeMs: 0,
};

/** For a path that was there, and is not as it was. Every look differs from it. */
export const OUTDATED: Sight = { ...OUT_OF_SIGHT, size: -1 };

/** Gives `undefined` if nothing is there. */
export function lookAt(path: string): Sight | undefined {
  try {
    const stats = lstatSync(encodeName(path), { throwIfNoEntry: false });
    if (!stats) return undefined;
    const { dev, ino, size, mtimeMs, ctimeMs, birthtimeMs } = stats;
    const identity = `${dev}:${ino}`;
    return {
      isDirectory: stats.isDirectory(),
      identity,
      size,
      mtimeMs,
      ctimeMs,
      hasLinks: stats.nlink > 1,
      birthtimeMs,
    };
  } catch (error) {
    return hasCode(error, "ENOTDIR") ? undefined : OUT_OF_SIGHT;
  }
}

/** A directory changes only through its entries, which are looked at by themselves. */
export function isSame(a: Sight | undefined, b: Sight | undefined): boolean {
  if (!a || !b) return a === b;
  if (a.isDirectory || b.isDirectory) return a.isDirectory === b.isDirectory;
  const isUntouched = a.ctimeMs === b.ctimeMs || a.hasLinks || b.hasLinks;
  return isUntouched && a.size === b.size && a.mtimeMs === b.mtimeMs && a.identity === b.identity;
}

/** Whether a path is as a commit or an undo should have left it. A disk may have rounded the time, by two seconds at most. */
export function isInState(sight: Sight, state: FileState): boolean {
  if (state === "directory") return sight.isDirectory;
  const toleranceMs = sight.mtimeMs % 10 === 0 ? 2000 : 0.005;
  return !sight.isDirectory && sight.size === state.size && Math.abs(sight.mtimeMs - state.mtimeMs) <= toleranceMs;
}

/** Where a disk ignores letter case, a script may have spelled a path otherwise than events do. */
export function asOnDisk(path: string, { identity }: Sight): string {
  const real = realPath(path);
  // The real path of a link is its target's.
  return real === path || lookAt(real)?.identity === identity ? real : path;
}

let looking: Promise<Set<string>> | undefined;

/** The identities of the files that any process has open for writing, where the system tells. All watches share one look. */
export function identitiesOpenForWriting(): Promise<Set<string>> {
  const asInSight = (exact: string): string => exact.split(":").map(Number).join(":");
  looking ??= filesOpenForWriting(undefined)
    .then(
      (files) => new Set([...files].map(asInSight)),
      () => new Set<string>(),
    )
    .finally(() => {
      looking = undefined;
    });
  return looking;
}
