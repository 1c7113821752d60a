/** Whether another program has a file open for writing. What it wrote later would go to a file that has no name. */
import fs from "node:fs";
import { withFile } from "../bytes";
import { system, type DiskPlace } from "../handles";
import { isRemote } from "../identity";

const SCAN_LIFE_MS = 100;

let scan: { until: number; files: Set<string> } | undefined;

let openForWriting = (): Set<string> => new Set();

/** `find` gives the files that other processes have open for writing, as `device:inode`. */
export function findWritersBy(find: () => Set<string>): void {
  openForWriting = find;
}

export function hasWriter(file: DiskPlace): boolean {
  return withFile(file, (fd, stats) => {
    const answer = system().hasWriter(fd);
    // Over a network, a lease is also refused whenever the server has granted none.
    if (answer === false || (answer && !isRemote(file.holder, stats))) return answer;
    if (!scan || performance.now() > scan.until) {
      const started = performance.now();
      const files = openForWriting();
      scan = { files, until: performance.now() + Math.max(SCAN_LIFE_MS, 10 * (performance.now() - started)) };
    }
    const { dev, ino } = fs.fstatSync(fd, { bigint: true });
    return scan.files.has(`${dev}:${ino}`);
  });
}

/** Makes the next question look again. */
export function forgetWriters(): void {
  scan = undefined;
}
