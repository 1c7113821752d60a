/** Landlock's rules are about inodes. A directory that has been made anew, or mounted again, is closed to this runner. */
import fs from "node:fs";
import { isWithinReal, type RealPath } from "../../common/paths/real-paths";
import type { Job } from "../../common/protocol/jobs";
import type { StateLocation } from "../../common/state/location";

/** Which directory is at a path, or why it cannot be opened. A disk that was mounted again shows only in the second way. */
function stateOf(directory: string): string {
  try {
    const fd = fs.openSync(directory, fs.constants.O_RDONLY | fs.constants.O_DIRECTORY);
    const { dev, ino, birthtimeMs } = fs.fstatSync(fd);
    fs.closeSync(fd);
    return `${dev} ${ino} ${birthtimeMs}`;
  } catch (error) {
    return `closed: ${(error as NodeJS.ErrnoException).code}`;
  }
}

export class RootCheck {
  /** The state of each directory when the runner was new. Any other runner would have found the same. */
  readonly #atFirst: Map<string, string>;
  readonly #own: string[];

  constructor(
    private readonly roots: RealPath[],
    { directory, sharedLocks }: StateLocation,
  ) {
    this.#own = [directory, sharedLocks];
    this.#atFirst = new Map([...roots, ...this.#own].map((path) => [path, stateOf(path)]));
  }

  /** Whether a newer runner might reach something for this job that this one cannot. A task may need any root. */
  isShutOut(job: Job | undefined): boolean {
    const isUsed = (root: RealPath): boolean =>
      job?.policy.mounts.some(({ source }) => isWithinReal(source, root)) ?? true;
    const code = job?.program.kind === "plugin" ? job.program.directory : job?.program.folder?.directory;
    if (code !== undefined && stateOf(code) === "closed: EACCES") return true;
    return [...this.roots.filter(isUsed), ...this.#own].some((path) => stateOf(path) !== this.#atFirst.get(path));
  }
}
