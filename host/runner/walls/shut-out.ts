/** Landlock's rules are about inodes. A directory that has been made anew, or mounted again, is closed to this runner. */
import fs from "node:fs";
import type { Job } from "../../common/messages";
import type { StateLocation } from "../../common/state-location";

/** The directories that were closed to it when it was new, and so would be to any other runner, each with its error. */
const alwaysClosed = new Map<string, string | undefined>();

function errorIn(directory: string): string | undefined {
  try {
    return void fs.closeSync(fs.openSync(directory, fs.constants.O_RDONLY | fs.constants.O_DIRECTORY));
  } catch (error) {
    return (error as NodeJS.ErrnoException).code;
  }
}

export function directoriesOf({ policy, program }: Job): string[] {
  const code = program.kind === "plugin" ? program.directory : program.folder?.directory;
  return [...policy.mounts.map(({ source }) => source), ...(code ? [code] : [])];
}

/** Whether a newer runner might be able to open what this one cannot. */
export function isShutOut(directories: string[], state: StateLocation, mayDecline: boolean): boolean {
  for (const directory of [...directories, state.directory, state.sharedLocks]) {
    const error = errorIn(directory);
    if (error === undefined || error === alwaysClosed.get(directory)) continue;
    if (mayDecline) return true;
    alwaysClosed.set(directory, error);
  }
  return false;
}
