/** Whether another program has a file open for writing. What it wrote later would go to a file that has no name. */
import fs from "node:fs";
import { attempt } from "../common/attempt";
import { withFile } from "./bytes";
import { system, type Spot } from "./handles";
import { isRemote } from "./identity";

const WRITE_PERMISSION = 0o200;
const SCAN_LIFE_MS = 100;

let scan: { until: number; files: Set<string> } | undefined;

/** All that /proc shows this user. There, a descriptor's link has the permissions that it was opened with. */
function openForWriting(): Set<string> {
  const files = new Set<string>();
  const others = (attempt(() => fs.readdirSync("/proc")) ?? []).filter(
    (pid) => Number(pid) && Number(pid) !== process.pid,
  );
  for (const pid of others) {
    for (const fd of attempt(() => fs.readdirSync(`/proc/${pid}/fd`)) ?? []) {
      const link = `/proc/${pid}/fd/${fd}`;
      const stats = attempt(() =>
        fs.lstatSync(link).mode & WRITE_PERMISSION ? fs.statSync(link, { bigint: true }) : undefined,
      );
      if (stats?.isFile()) files.add(`${stats.dev}:${stats.ino}`);
    }
  }
  return files;
}

export function hasWriter(file: Spot): boolean {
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
