/** Looks through `/proc` on behalf of a runner, which Landlock keeps from looking into other processes. */
import fs from "node:fs";
import { setImmediate as pause } from "node:timers/promises";
import { attempt } from "../../common/attempt";

const WRITE_PERMISSION = 0o200;
const LOOKS_BETWEEN_PAUSES = 500;

const namesIn = (directory: string): string[] => attempt(() => fs.readdirSync(directory)) ?? [];

/** The files, as `device:inode`, that any process but one has open for writing, as far as this user may see. */
export async function filesOpenForWriting(exceptPid: number | undefined): Promise<Set<string>> {
  const files = new Set<string>();
  let looks = 0;
  for (const pid of namesIn("/proc").filter((name) => Number(name) && Number(name) !== exceptPid)) {
    for (const fd of namesIn(`/proc/${pid}/fd`)) {
      // The link of a descriptor has the permissions that it was opened with.
      const link = `/proc/${pid}/fd/${fd}`;
      const stats = attempt(() =>
        fs.lstatSync(link).mode & WRITE_PERMISSION ? fs.statSync(link, { bigint: true }) : undefined,
      );
      if (stats?.isFile()) files.add(`${stats.dev}:${stats.ino}`);
      if (++looks % LOOKS_BETWEEN_PAUSES === 0) await pause();
    }
  }
  return files;
}
