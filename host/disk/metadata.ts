/** All that `cp -a` keeps of a file but its bytes. */
import { hasCode } from "../common/errors";
import { system, type DiskPlace } from "./handles";
import { openFileCalls } from "./posix/libc";
import { kindOf, type Stat, type Times } from "./posix/system";

export interface Metadata extends Times, Pick<Stat, "uid" | "gid" | "mode"> {
  attributes: Record<string, string>;
}

export type Loss = "owner" | "permissions" | "ACL" | "extended attributes" | "exact time";

const ACLS = ["system.posix_acl_access", "system.posix_acl_default"];
/** Every file has a label, which the system chooses. */
const LABEL = "security.selinux";
/** These vouch for the old contents. */
const TIED_TO_CONTENTS = /^security\.(capability|ima|evm)$/;
const SET_ID_BITS = 0o6000;

/** Without `fd`, it has no attributes. */
export function metadataOf({ uid, gid, mode, atimeMs, mtimeMs, mtimeNanos }: Stat, fd?: number): Metadata {
  return { uid, gid, mode, atimeMs, mtimeMs, mtimeNanos, attributes: fd === undefined ? {} : system().attributes(fd) };
}

export function metadataAt({ holder, name }: DiskPlace, stats: Stat): Metadata {
  const hasAttributes = kindOf(stats) === "file" || kindOf(stats) === "dir";
  return hasAttributes ? holder.use(name, (fd) => metadataOf(stats, fd)) : metadataOf(stats);
}

export const vouchesForContents = (attributes: Metadata["attributes"]): boolean =>
  Object.keys(attributes).some((name) => TIED_TO_CONTENTS.test(name));

/** Set-user-id and its kin never go with a script's contents. */
export function forNewContents(old: Metadata): Metadata {
  const attributes = Object.entries(old.attributes).filter(([name]) => !TIED_TO_CONTENTS.test(name));
  return { ...old, mode: old.mode & ~SET_ID_BITS, attributes: Object.fromEntries(attributes) };
}

/** Whether everyone could still do what they could, with this owner and group in place of the file's. */
function keepsAccess(file: Metadata, { uid, gid }: Pick<Stat, "uid" | "gid">): boolean {
  if (kindOf(file) === "link" || (uid === file.uid && gid === file.gid)) return true;
  const [owner, group, others] = [6, 3, 0].map((shift) => (file.mode >> shift) & 7);
  return !ACLS.some((name) => name in file.attributes) && group === others && (uid === file.uid || owner === others);
}

/** Whether this process could make such a file again in a directory. */
export function canRemake(file: Metadata, directory: Stat): boolean {
  const uid = process.geteuid!();
  const inherits = (directory.mode & 0o2000) !== 0 && directory.gid === file.gid;
  const isMember = inherits || process.getgroups!().includes(file.gid);
  return uid === 0 || keepsAccess(file, { uid, gid: isMember ? file.gid : process.getegid!() });
}

/** False if the disk or this user cannot do it. */
function tryToSet(change: () => void, ...alsoCannot: string[]): boolean {
  try {
    change();
    return true;
  } catch (error) {
    if (hasCode(error, "EPERM", "EACCES", "ENOTSUP", "ENOSYS", "EINVAL", "ERANGE", "E2BIG", ...alsoCannot))
      return false;
    throw error;
  }
}

export const setMode = (fd: number, mode: number): boolean =>
  tryToSet(() => openFileCalls().fchmodSync(fd, mode & 0o7777));
export const setTimes = (fd: number, times: Times): boolean => tryToSet(() => system().setTimes(fd, times));

export interface Imitation {
  /** What the disk has really stored. */
  stats: Stat;
  losses: Loss[];
  /** Whether its new owner or group changes who has access, on a disk that has owners. */
  changesAccess: boolean;
}

/** Gives a file or a directory, which was just made for its owner alone, as much of `like` as can be. */
export function imitate(fd: number, like: Metadata): Imitation {
  const born = system().statOpen(fd);
  const losses = new Set<Loss>();
  const isOwned =
    (born.uid === like.uid && born.gid === like.gid) ||
    tryToSet(() => openFileCalls().fchownSync(fd, like.uid, like.gid));
  if (!isOwned) tryToSet(() => openFileCalls().fchownSync(fd, -1, like.gid));
  const inherited = system().attributes(fd);
  // An ACL comes last, since it may take away the permission that setting the others needs.
  for (const name of [...Object.keys(like.attributes).filter((it) => !ACLS.includes(it)), ...ACLS]) {
    const value = like.attributes[name];
    // ext4 says that it has no room for a value of more than a block.
    const tooLong = value?.length > 1024 && !ACLS.includes(name) ? ["ENOSPC"] : [];
    if (value === inherited[name] || tryToSet(() => system().setAttribute(fd, name, value), ...tooLong)) continue;
    if (name !== LABEL) losses.add(ACLS.includes(name) ? "ACL" : "extended attributes");
  }
  const mode = isOwned || kindOf(like) === "dir" ? like.mode : like.mode & ~SET_ID_BITS;
  setMode(fd, mode);
  setTimes(fd, like);

  const stats = system().statOpen(fd);
  const hasModes = (born.mode & 0o077) === 0 && (stats.mode & 0o777) === (like.mode & 0o777);
  if (stats.uid !== like.uid || stats.gid !== like.gid) losses.add("owner");
  if ((stats.mode & 0o7777) !== (like.mode & 0o7777)) losses.add("permissions");
  if (Math.abs(stats.mtimeMs - like.mtimeMs) >= 0.001) losses.add("exact time");
  return { stats, losses: [...losses], changesAccess: hasModes && !keepsAccess(like, stats) };
}

export function imitateLink({ holder, name }: DiskPlace, like: Metadata): Imitation {
  tryToSet(() => system().setLinkOwner(holder, name, like.uid, like.gid));
  tryToSet(() => system().setLinkTimes(holder, name, like));
  const stats = holder.stat(name)!;
  return { stats, losses: stats.uid === like.uid && stats.gid === like.gid ? [] : ["owner"], changesAccess: false };
}
