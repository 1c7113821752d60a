/**
 * The system on Windows without koffi. It joins paths and follows whatever links are on them, so it confines nothing. It
 * serves only for the state directory, which is the host's own: mounts of a disk are refused there.
 */
import fs from "node:fs";
import { joinReal } from "../../common/real-paths";
import { kindOf } from "../stat";
import { portableSystem, toStat } from "./portable";
import type { OpenDirectory, System } from "./system";

const { O_RDWR, O_WRONLY } = fs.constants;

const at = ({ realPath }: OpenDirectory, name: string): string => (name === "." ? realPath : joinReal(realPath, name));

export function systemByPath(): System {
  const stat: System["stat"] = (directory, name) => {
    const stats = fs.lstatSync(at(directory, name), { throwIfNoEntry: false });
    return stats && toStat(stats, () => fs.lstatSync(at(directory, name), { bigint: true }));
  };
  return {
    ...portableSystem(),
    openRoot: (path) => fs.openSync(path, "r"),
    openDirectory: (parent, name) => fs.openSync(at(parent, name), "r"),
    // Windows syncs a file, or sets its time, only if it was opened for writing.
    open: (directory, name, flags) => fs.openSync(at(directory, name), (flags & ~O_WRONLY) | O_RDWR),
    stat,
    list: (directory) =>
      fs.readdirSync(directory.realPath).map((name) => ({ name, kind: kindOf(stat(directory, name)!) })),
    remove: (directory, name) => fs.unlinkSync(at(directory, name)),
    rename: (from, name, to, toName) => fs.renameSync(at(from, name), at(to, toName)),
  };
}
