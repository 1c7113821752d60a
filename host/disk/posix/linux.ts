/** The system on Linux: descriptors, and the `…at` calls. */
import fs from "node:fs";
import { constants } from "node:os";
import { attempt } from "../../common/attempt";
import { hasCode } from "../../common/errors";
import { decodeName, encodeName } from "../../common/names";
import { systemError } from "../os-errors";
import { kindOf, wholeSeconds, type Listed, type Stat, type Times } from "../stat";
import type { Libc, Timespecs } from "./libc";
import type { OpenDirectory, System } from "./system";

const { O_RDONLY, O_DIRECTORY, O_NOFOLLOW } = fs.constants;
const O_PATH = 0o10000000;
const AT_FDCWD = -100;
const AT_REMOVEDIR = 0x200;
const RENAME_NOREPLACE = 1;
const SEEK_DATA = 3;
const [F_RDLCK, F_UNLCK] = [0, 2];
const FUSE_SUPER_MAGIC = 0x65735546;
const STATX_BTIME = 0x800;

/** Any other `d_type` is the top four bits of a mode. See getdents(2). */
const DT_UNKNOWN = 0;
const DOT = 46;
const DIRENT = { length: 16, type: 18, name: 19 };

const wide = (words: Uint32Array, at: number): number => words[at] + (words[at + 1] | 0) * 2 ** 32;
const timeAt = (words: Uint32Array, at: number): number => wide(words, at) * 1000 + words[at + 2] / 1e6;

/** The numbers are offsets into `struct statx`, in words of 32 bits. */
export function toStat(words: Uint32Array): Stat {
  return {
    dev: words[34] * 2 ** 20 + words[35],
    ino: words[9] < 2 ** 21 ? wide(words, 8) : String((BigInt(words[9]) << 32n) + BigInt(words[8])),
    mode: words[7] & 0xffff,
    nlink: words[4],
    uid: words[5],
    gid: words[6],
    size: wide(words, 10),
    blocks: wide(words, 12),
    atimeMs: timeAt(words, 16),
    mtimeMs: timeAt(words, 28),
    mtimeNanos: words[30],
    ctimeMs: timeAt(words, 24),
    birthtimeMs: words[0] & STATX_BTIME ? timeAt(words, 20) : 0,
  };
}

function toTimespecs(times: Times): Timespecs {
  const accessed = Math.floor(times.atimeMs / 1000);
  const nanos = Math.min(999_999_999, Math.round((times.atimeMs - accessed * 1000) * 1e6));
  return [accessed, nanos, wholeSeconds(times), times.mtimeNanos];
}

const nextEntry = (entries: Buffer, at: number): number =>
  at + entries[at + DIRENT.length] + 256 * entries[at + DIRENT.length + 1];

/** Up to this many names, inserting each in its place is quicker than a call of `sort`. */
const FEW_NAMES = 24;

/** The offsets of the names, but for `.` and `..`, in the order of their bytes. */
function sortedNames(entries: Buffer, size: number): number[] {
  const compare = (a: number, b: number): number => {
    for (; entries[a] === entries[b] && entries[a] !== 0; a++) b++;
    return entries[a] - entries[b];
  };
  const names: number[] = [];
  for (let at = 0; at < size; at = nextEntry(entries, at)) {
    const name = at + DIRENT.name;
    const dots = entries[name] !== DOT ? 0 : entries[name + 1] !== DOT ? 1 : 2;
    if (entries[name + dots] === 0) continue;
    let place = names.length;
    if (place < FEW_NAMES)
      for (; place > 0 && compare(names[place - 1], name) > 0; place--) names[place] = names[place - 1];
    names[place] = name;
  }
  return names.length > FEW_NAMES ? names.sort(compare) : names;
}

export function linuxSystem(libc: Libc): System {
  /** The directory that was opened last, until it is listed. It needs no rewinding. */
  let unread = -1;

  function stat({ fd }: OpenDirectory, name: string): Stat | undefined {
    const words = name === "" ? undefined : libc.statx(fd, name);
    return words && toStat(words);
  }

  /** One that may be entered but not listed is still a way to what is in it. */
  function openDirectory(fd: number, name: string): number {
    try {
      return (unread = libc.openat(fd, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW));
    } catch (error) {
      if (!hasCode(error, "EACCES")) throw error;
      return libc.openat(fd, name, O_PATH | O_DIRECTORY | O_NOFOLLOW);
    }
  }

  function readEntries({ fd }: OpenDirectory): [entries: Buffer, size: number] {
    try {
      if (fd !== unread) libc.lseek(fd, 0, 0);
      unread = -1;
      return libc.getdents(fd);
    } catch (error) {
      throw hasCode(error, "EBADF") ? systemError(constants.errno.EACCES) : error;
    }
  }

  /** No string is made for any other name, so this is quick even in a very large directory. */
  function lists(directory: OpenDirectory, name: string): boolean {
    const [[entries, size], wanted] = [readEntries(directory), Buffer.from(encodeName(`${name}\0`))];
    for (let at = 0; at < size; at = nextEntry(entries, at)) {
      let same = 0;
      while (same < wanted.length && entries[at + DIRENT.name + same] === wanted[same]) same++;
      if (same === wanted.length) return true;
    }
    return false;
  }

  function list(directory: OpenDirectory): Listed[] {
    const [entries, size] = readEntries(directory);
    // One string serves for all the names that are ASCII.
    const text = entries.toString("latin1", 0, size);
    const listed: Listed[] = [];
    for (const start of sortedNames(entries, size)) {
      let end = start;
      let bits = 0;
      while (entries[end] !== 0) bits |= entries[end++];
      const name = bits < 128 ? text.slice(start, end) : decodeName(entries.subarray(start, end));
      const type = entries[start - DIRENT.name + DIRENT.type];
      const found = type === DT_UNKNOWN ? stat(directory, name) : { mode: type << 12 };
      if (found) listed.push({ name, kind: kindOf(found) });
    }
    return listed;
  }

  function attributes(fd: number): Record<string, string> {
    try {
      const names = decodeName(libc.flistxattr(fd)).split("\0").slice(0, -1);
      return Object.fromEntries(names.map((name) => [name, libc.fgetxattr(fd, name).toString("base64")]));
    } catch (error) {
      // rclone, for one, answers EIO for a disk that has no attributes.
      const isFuse = (): boolean => fs.statfsSync(`/proc/self/fd/${fd}`).type === FUSE_SUPER_MAGIC;
      if (hasCode(error, "ENOTSUP", "ENOSYS") || (hasCode(error, "EIO") && attempt(isFuse))) return {};
      throw error;
    }
  }

  /** A read lease is refused while there is a writer. Only the file's owner may ask for one. See fcntl(2). */
  function hasWriter(fd: number): boolean | undefined {
    try {
      // Whoever opens the file during the lease causes a signal. The default one, SIGIO, would end the runner.
      libc.fcntl(fd, "F_SETSIG", constants.signals.SIGURG);
      libc.fcntl(fd, "F_SETLEASE", F_RDLCK);
      libc.fcntl(fd, "F_SETLEASE", F_UNLCK);
      return false;
    } catch (error) {
      return hasCode(error, "EAGAIN") || undefined;
    }
  }

  return {
    openRoot(path) {
      let fd = openDirectory(AT_FDCWD, "/");
      for (const name of path.split("/").filter(Boolean)) {
        const parent = fd;
        try {
          fd = openDirectory(parent, name);
        } finally {
          fs.closeSync(parent);
        }
      }
      return fd;
    },
    openDirectory: ({ fd }, name) => openDirectory(fd, name),
    open: ({ fd }, name, flags, mode) => libc.openat(fd, name, flags, mode),
    stat,
    refresh: ({ fd }, name) => void libc.statx(fd, name, true),
    statOpen: (fd) => toStat(libc.statx(fd, "")!),
    list,
    lists,
    readLink: ({ fd }, name) => decodeName(libc.readlinkat(fd, name)),
    makeLink: ({ fd }, name, target) => libc.symlinkat(target, fd, name),
    makeDirectory: ({ fd }, name, mode) => libc.mkdirat(fd, name, mode),
    remove: ({ fd }, name) => libc.unlinkat(fd, name, 0),
    removeDirectory: ({ fd }, name) => libc.unlinkat(fd, name, AT_REMOVEDIR),
    hardLink: (from, name, to, toName) => libc.linkat(from.fd, name, to.fd, toName),
    rename: (from, name, to, toName) => libc.renameat(from.fd, name, to.fd, toName),
    renameIfFree(from, name, to, toName) {
      try {
        libc.renameat2(from.fd, name, to.fd, toName, RENAME_NOREPLACE);
        return true;
      } catch (error) {
        if (hasCode(error, "EINVAL", "ENOSYS", "ENOTSUP")) return false;
        throw error;
      }
    },
    setTimes: (fd, times) => libc.futimens(fd, toTimespecs(times)),
    setLinkTimes: ({ fd }, name, times) => libc.lutimensat(fd, name, toTimespecs(times)),
    setLinkOwner: ({ fd }, name, uid, gid) => libc.lchownat(fd, name, uid, gid),
    attributes,
    setAttribute: (fd, name, value) =>
      value === undefined ? libc.fremovexattr(fd, name) : libc.fsetxattr(fd, name, Buffer.from(value, "base64")),
    skipHole(fd, position) {
      try {
        return libc.lseek(fd, position, SEEK_DATA);
      } catch (error) {
        return hasCode(error, "ENXIO") ? Infinity : position;
      }
    },
    startSync: libc.startWriteback,
    hasWriter,
    release() {},
  };
}
