import { realpathSync } from "node:fs";
import { homedir } from "node:os";
import { basename, dirname, isAbsolute, join, resolve } from "node:path";
import { attempt } from "./attempt";
import { invalidPolicy } from "./errors";

/** Where a host keeps what outlives a run. `docs/rules.md` gives the layout. */
export interface StateLocation {
  /** With no links in it. It is made when it is first written to. */
  directory: string;
  /** Locks that all of a user's hosts on one machine share, whatever their state directories. */
  sharedLocks: string;
  /** Every spelling of those two. No script may see them. */
  privateDirectories: string[];
}

function defaultDirectory(): string {
  const { XDG_STATE_HOME } = process.env;
  if (XDG_STATE_HOME && isAbsolute(XDG_STATE_HOME)) return join(XDG_STATE_HOME, "fluentbox");
  const home = attempt(homedir);
  if (!home || !isAbsolute(home))
    throw invalidPolicy(
      "This user has no home directory, so there is no default place for journals and storage. Give stateDir to createHost (or --state-dir to the command), or set XDG_STATE_HOME.",
    );
  return join(home, process.platform === "darwin" ? "Library/Application Support" : ".local/state", "fluentbox");
}

/** The real path of something that may not exist yet. */
export function realPath(path: string): string {
  return (
    attempt(() => realpathSync.native(path)) ??
    (dirname(path) === path ? path : join(realPath(dirname(path)), basename(path)))
  );
}

export function locateState(stateDir = defaultDirectory()): StateLocation {
  const directory = realPath(resolve(stateDir));
  const sharedLocks = join(realPath("/tmp"), `.fluentbox-locks-${process.geteuid?.()}`);
  return { directory, sharedLocks, privateDirectories: [...new Set([directory, resolve(stateDir), sharedLocks])] };
}
