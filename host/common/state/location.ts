import { existsSync, mkdirSync, realpathSync } from "node:fs";
import { homedir } from "node:os";
import { basename, dirname, isAbsolute, join, resolve } from "node:path";
import { invalidPolicy } from "../api/errors";
import { asReal, joinReal, type RealPath } from "../paths/real-paths";
import { attempt } from "../system/attempt";
import { IS_WINDOWS } from "../system/platform";

/** Where a host keeps what outlives a run. `docs/formats.md` gives the layout. */
export interface StateLocation {
  /** With no links in it. It is made when it is first written to. */
  directory: RealPath;
  /** Locks that all of a user's hosts on one machine share, whatever their state directories. */
  sharedLocks: RealPath;
  /** Every spelling of those two. No script may see them. */
  privateDirectories: RealPath[];
}

/** Where the platform has programs keep one user's data that is not to roam. */
function dataDirectory(): string | undefined {
  const { LOCALAPPDATA } = process.env;
  if (IS_WINDOWS && LOCALAPPDATA && isAbsolute(LOCALAPPDATA)) return LOCALAPPDATA;
  const home = attempt(homedir);
  const onUnix = process.platform === "darwin" ? "Library/Application Support" : ".local/state";
  const within = IS_WINDOWS ? "AppData/Local" : onUnix;
  return home && isAbsolute(home) ? join(home, within) : undefined;
}

function defaultDirectory(): string {
  const { XDG_STATE_HOME } = process.env;
  if (XDG_STATE_HOME && isAbsolute(XDG_STATE_HOME)) return join(XDG_STATE_HOME, "fluentbox");
  const base = dataDirectory();
  if (!base)
    throw invalidPolicy(
      "This user has no home directory, so there is no default place for journals and storage. Give stateDir to createHost (or --state-dir to the command), or set XDG_STATE_HOME.",
    );
  return join(base, "fluentbox");
}

/** The real path of something that may not exist yet. */
export function realPath(path: string): RealPath {
  const found = attempt(() => realpathSync.native(path));
  return found !== undefined || dirname(path) === path
    ? asReal(found ?? path)
    : joinReal(realPath(dirname(path)), basename(path));
}

/** Makes a directory for this user alone, and any that are missing above it. It gives those that were missing, innermost first. */
export function makeDirectories(path: string): string[] {
  const missing: string[] = [];
  for (let at = path; !existsSync(at) && at !== dirname(at); at = dirname(at)) missing.push(at);
  if (missing.length > 0) mkdirSync(path, { recursive: true, mode: 0o700 });
  return missing;
}

export function locateState(stateDir = defaultDirectory()): StateLocation {
  const directory = realPath(resolve(stateDir));
  const sharedLocks = IS_WINDOWS
    ? realPath(join(dataDirectory() ?? directory, "fluentbox-locks"))
    : joinReal(realPath("/tmp"), `.fluentbox-locks-${process.geteuid?.()}`);
  return {
    directory,
    sharedLocks,
    privateDirectories: [...new Set([directory, asReal(resolve(stateDir)), sharedLocks])],
  };
}
