/**
 * Directories that are pinned, as the working directory or by a descriptor, before anything in them is touched. The
 * kernel is then given one bare name, and never follows it, so swapping a directory for a link cannot redirect
 * anything. Errors here are Node's own.
 */
import fs, { type Dirent, type Stats } from "node:fs";
import { decodeName, encodeName } from "../common/names";
import { joinPath } from "../common/paths";

export type NodeKind = "file" | "dir" | "link" | "other";

export interface Listed {
  readonly name: string;
  readonly kind: NodeKind;
}

const { O_RDONLY, O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK, O_NOCTTY } = fs.constants;
const O_PATH = 0o10000000;
const MOST_OPEN = 64;

export function kindOf(entry: Dirent<string | Buffer> | Stats): NodeKind {
  return entry.isFile() ? "file" : entry.isDirectory() ? "dir" : entry.isSymbolicLink() ? "link" : "other";
}

const gone = (): Error => Object.assign(new Error("The directory was replaced."), { code: "ENOENT", errno: -2 });

/** Node has no `openat`. These are the two ways to stand in for it. */
interface Platform {
  openRoot(path: string): number;
  openChild(parent: DirectoryHandle, name: string): number;
  /** Makes it the working directory. */
  enter(directory: DirectoryHandle): void;
  /** Paths for two names in two directories, valid until the next call. */
  pair(first: DirectoryHandle, firstName: string, second: DirectoryHandle, secondName: string): [string, string];
}

/**
 * Enters a directory by its path, then asks the kernel where it has arrived. The answer has no links in it, so it is
 * the same path only if none was followed, and from then on the working directory is the pin. It costs a third of
 * what opening a descriptor through /proc does.
 */
function tryToEnter(path: string): boolean {
  // Two different names that are not UTF-8 could read the same.
  if (!path.isWellFormed() || path.includes("\ufffd")) return false;
  try {
    process.chdir(path);
    return process.cwd() === path;
  } catch {
    return false;
  }
}

const linux: Platform = {
  openRoot(path) {
    const fd = fs.openSync(path, O_PATH | O_DIRECTORY | O_NOFOLLOW);
    if (fs.readlinkSync(`/proc/self/fd/${fd}`) === path) return fd;
    fs.closeSync(fd);
    throw gone();
  },
  openChild: (parent, name) =>
    fs.openSync(encodeName(`/proc/self/fd/${parent.fd}/${name}`), O_PATH | O_DIRECTORY | O_NOFOLLOW),
  enter(directory) {
    if (!tryToEnter(directory.hostPath)) process.chdir(`/proc/self/fd/${directory.fd}`);
  },
  pair(first, firstName, second, secondName) {
    first.enter();
    return [firstName, first === second ? secondName : `/proc/self/fd/${second.fd}/${secondName}`];
  },
};

const portable: Platform = {
  openRoot(path) {
    if (fs.realpathSync.native(path) !== path) throw gone();
    return fs.openSync(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
  },
  openChild: (parent, name) => fs.openSync(parent.address(name), O_RDONLY | O_DIRECTORY | O_NOFOLLOW),
  enter(directory) {
    const pinned = fs.fstatSync(directory.fd, { bigint: true });
    process.chdir(directory.hostPath);
    const entered = fs.statSync(".", { bigint: true });
    if (entered.dev !== pinned.dev || entered.ino !== pinned.ino) throw gone();
  },
  pair(first, firstName, second, secondName) {
    // The second directory is checked, then named by path: a swap in between is not caught.
    second.enter();
    first.enter();
    return [firstName, first === second ? secondName : joinPath(second.hostPath, secondName)];
  },
};

const platform = process.platform === "linux" && fs.existsSync("/proc/self/fd") ? linux : portable;

/** Descriptors are a cache, oldest first: a closed directory is opened again from its parent. */
const open = new Set<DirectoryHandle>();
const UNKNOWN = {};
let current: DirectoryHandle | typeof UNKNOWN | undefined;

export class DirectoryHandle {
  /** Its real path. It is never shown to a script, and only the platforms above hand it to the kernel. */
  readonly hostPath: string;
  #fd = -1;

  /** With no parent, `name` is a real path that has no links in it. */
  constructor(
    readonly name: string,
    readonly parent?: DirectoryHandle,
  ) {
    this.hostPath = parent ? joinPath(parent.hostPath, name) : name;
  }

  static closeAll(): void {
    for (const directory of open) directory.close();
    if (current) process.chdir("/");
    current = undefined;
  }

  static pair(
    first: DirectoryHandle,
    firstName: string,
    second: DirectoryHandle,
    secondName: string,
  ): [string | Buffer, string | Buffer] {
    const [from, to] = platform.pair(first, firstName, second, secondName);
    return [encodeName(from), encodeName(to)];
  }

  get fd(): number {
    if (this.#fd < 0) {
      const closed: DirectoryHandle[] = [this];
      for (let at = this.parent; at && at.#fd < 0; at = at.parent) closed.push(at);
      for (const directory of closed.reverse()) directory.#open();
    }
    return this.#fd;
  }

  #open(): void {
    this.#fd = this.parent ? platform.openChild(this.parent, this.name) : platform.openRoot(this.name);
    open.add(this);
    if (open.size > MOST_OPEN) open.values().next().value!.close();
  }

  close(): void {
    if (open.delete(this)) fs.closeSync(this.#fd);
    this.#fd = -1;
  }

  enter(): void {
    if (current === this) return;
    // If entering fails halfway, the working directory could be anywhere.
    current = UNKNOWN;
    platform.enter(this);
    // eslint-disable-next-line @typescript-eslint/no-this-alias -- it is the process's working directory
    current = this;
  }

  /** A path for `name`, valid until another directory is used. The caller must not let the kernel follow it. */
  address(name: string): string | Buffer {
    this.enter();
    return encodeName(name);
  }

  lstat(name: string): Stats | undefined {
    return fs.lstatSync(this.address(name), { throwIfNoEntry: false });
  }

  readLink(name: string): string {
    return decodeName(fs.readlinkSync(this.address(name), "buffer"));
  }

  /** Never blocks, even if the name has become a pipe. The caller checks that it is a regular file. */
  openFile(name: string): number {
    return fs.openSync(this.address(name), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY);
  }

  /** In the order of the names' bytes, which libuv sorts by. For UTF-8, that is the order of code points. */
  list(): Listed[] {
    const listed = fs
      .readdirSync(this.address("."), { withFileTypes: true })
      .map((entry) => ({ name: entry.name, kind: kindOf(entry) }));
    if (!listed.some(({ name }) => name.includes("\ufffd"))) return listed;
    return fs.readdirSync(".", { encoding: "buffer" }).flatMap((bytes) => {
      const stats = fs.lstatSync(bytes, { throwIfNoEntry: false });
      return stats ? [{ name: decodeName(bytes), kind: kindOf(stats) }] : [];
    });
  }
}
