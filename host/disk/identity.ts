/** Whether two names are one file. That is decided by device and inode, never by how a path is spelled. */
import fs from "node:fs";
import { encodeName, fold } from "../common/names";
import { baseName, parentPath } from "../common/paths";
import { heap } from "../meters/heap";
import { DirectoryHandle, statAt, type DiskPlace } from "./handles";
import { isSystemError, unlessRefused } from "./os-errors";
import { kindOf, type Stat } from "./posix/system";

/** From statfs(2). */
const [FUSE, NFS, CIFS, SMB2] = [0x65735546, 0x6969, 0xff534d42, 0xfe534d42];

/** By the root of a mount, so that it is asked again in each run: another disk can get the same device number. */
const types = new WeakMap<DirectoryHandle, Map<number, number>>();

function typeOf(directory: DirectoryHandle, { dev }: Stat): number {
  const known = types.get(directory.root) ?? new Map<number, number>();
  types.set(directory.root, known);
  try {
    if (!known.has(dev)) known.set(dev, fs.statfsSync(encodeName(directory.hostPath)).type >>> 0);
  } catch {
    return FUSE;
  }
  return known.get(dev)!;
}

/** Such a driver, that of exFAT for one, gives `PDF/a` and `pdf/a` two numbers although they are one file. */
export const mayInventInodes = (directory: DirectoryHandle, stats: Stat): boolean =>
  [FUSE, CIFS, SMB2].includes(typeOf(directory, stats));

export const isRemote = (directory: DirectoryHandle, stats: Stat): boolean =>
  [NFS, CIFS, SMB2].includes(typeOf(directory, stats));

/** A directory as its parents list it, with its own names by themselves and by their folded forms. */
const spellings = new WeakMap<DirectoryHandle, { holder: DirectoryHandle; names: Map<string, string> }>();

/** The same name as the disk itself spells it, in all of its path that is on the device. */
function asListed({ holder, name }: DiskPlace, dev: number): DiskPlace {
  let known = spellings.get(holder);
  if (!known) {
    const { hostPath } = holder;
    const parent = holder.parent ?? new DirectoryHandle(parentPath(hostPath));
    const isTop = hostPath === "/" || parent.statSelf().dev !== dev;
    // A directory above the mount may be one that the runner cannot list.
    const own = isTop ? undefined : unlessRefused(() => asListed({ holder: parent, name: baseName(hostPath) }, dev));
    const listed = holder.list().map((entry) => entry.name);
    heap.reserve(listed.length * 200);
    const names = new Map([
      ...listed.map((it) => [`/${fold(it)}`, it] as const),
      ...listed.map((it) => [it, it] as const),
    ]);
    spellings.set(holder, (known = { holder: own ? new DirectoryHandle(own.name, own.holder) : holder, names }));
  }
  // FAT drops dots and spaces from the end of a name.
  const folded = `/${fold(name).replace(/[. ]+$/, "")}`;
  return {
    holder: known.holder,
    name: known.names.get(name) ?? known.names.get(`/${fold(name)}`) ?? known.names.get(folded) ?? name,
  };
}

/** The same for every name of one file. It holds for this run only. */
export function identityOf(onDisk: DiskPlace, stats: Stat): string {
  let { ino } = stats;
  try {
    if (mayInventInodes(onDisk.holder, stats)) ino = statAt(asListed(onDisk, stats.dev))?.ino ?? ino;
  } catch (error) {
    // A directory on the way cannot be listed.
    if (!isSystemError(error)) throw error;
  }
  return `${stats.dev}:${ino}`;
}

/** Whether two names are one entry of one directory. Two hard links are one file, but two entries. */
export function isSameEntry(a: DiskPlace, b: DiskPlace): boolean {
  const [one, other] = [statAt(a), statAt(b)];
  if (!one || !other || identityOf(a, one) !== identityOf(b, other)) return false;
  if (kindOf(one) === "dir" || one.nlink <= 1) return true;
  const [here, there] = [a.holder.statSelf(), b.holder.statSelf()];
  if (here.ino !== there.ino || fold(a.name) !== fold(b.name)) return false;
  return a.name === b.name || a.holder.list().filter(({ name }) => name === a.name || name === b.name).length < 2;
}
