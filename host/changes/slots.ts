import { createHash } from "node:crypto";
import fs from "node:fs";
import { join } from "node:path";
import { hasCode } from "../common/errors";
import { encodeName } from "../common/names";
import { readUnmetered } from "../disk/content";
import { DirectoryHandle, system } from "../disk/handles";
import { ioError } from "../disk/os-errors";
import type { Node } from "../disk/overlay";
import type { Stat } from "../disk/system";
import { meter } from "../engine/meter";
import { makePrivateDirectory } from "../state/files";
import { ownerName } from "../state/owner";

/** What a new file takes over from an old one. Set-user-id and its kin never go with a script's contents. */
export interface Likeness {
  mode?: Stat;
  owner?: Stat;
  times?: Stat;
}

/** Writes contents by calling `write` for each part. */
export type Filler = (write: (bytes: Uint8Array) => void) => void;

let serial = 0;

export const scratchName = (): string => `${Date.now()}-${++serial}.${ownerName()}`;

/** Best effort: only root may give a file away, and some file systems have no owners or modes. */
export function imitate(fd: number, { mode, owner, times }: Likeness, modeBits = 0o777): void {
  const attempt = (change: () => void): void => {
    try {
      change();
    } catch (error) {
      if (!hasCode(error, "EPERM", "ENOTSUP", "EINVAL")) throw error;
    }
  };
  if (owner) attempt(() => fs.fchownSync(fd, owner.uid, owner.gid));
  if (mode) attempt(() => fs.fchmodSync(fd, mode.mode & modeBits));
  if (times) system().setTimes(fd, times);
}

export function sha256Of(holder: DirectoryHandle, name: string, onChunk: () => void): string {
  const hash = createHash("sha256");
  readUnmetered(holder, name, (chunk) => (onChunk(), hash.update(chunk)));
  return hash.digest("hex");
}

/** The numbered files of one run: what it has written, and later what its commit removes. */
export class Slots {
  #directory: DirectoryHandle | undefined;
  #count = 0;

  constructor(private readonly stateDirectory: string) {}

  /** Made at first use. It is named after this process, so that it is swept away if the process dies. */
  get directory(): DirectoryHandle {
    if (!this.#directory) {
      const path = join(this.stateDirectory, "staging", scratchName());
      makePrivateDirectory(path);
      this.#directory = new DirectoryHandle(path);
    }
    return this.#directory;
  }

  next(): number {
    return this.#count++;
  }

  holds(node: Node): boolean {
    return this.#directory !== undefined && node.holder === this.#directory;
  }

  #pathOf(name: string): string {
    return join(this.directory.hostPath, name);
  }

  /** A failure leaves what the slot held. `path` is the guest path, for errors. */
  write(path: string, fill: Filler, like: Likeness, name = String(this.next())): Node {
    this.#fill(path, "part", "w", fill, (fd) => {
      imitate(fd, like);
      fs.renameSync(this.#pathOf("part"), this.#pathOf(name));
    });
    return { kind: "file", holder: this.directory, name };
  }

  append(path: string, node: Node, bytes: Uint8Array): void {
    this.#fill(path, node.name, "a", (write) => write(bytes));
  }

  #fill(path: string, name: string, flags: "w" | "a", fill: Filler, finish?: (fd: number) => void): void {
    let fd: number | undefined;
    let size = 0;
    try {
      if (flags === "w") fs.rmSync(this.#pathOf(name), { force: true });
      fd = fs.openSync(this.#pathOf(name), flags);
      if (flags === "a") size = fs.fstatSync(fd).size;
      fill((bytes) => {
        meter.charge("writeBytes", bytes.length);
        fs.writeFileSync(fd!, bytes);
      });
      finish?.(fd);
    } catch (error) {
      if (fd !== undefined && flags === "a") fs.ftruncateSync(fd, size);
      throw ioError(error, "stage, in the state directory, the contents of", path);
    } finally {
      if (fd !== undefined) fs.closeSync(fd);
    }
  }

  link(path: string, target: string): Node {
    const name = String(this.next());
    try {
      fs.symlinkSync(encodeName(target), this.#pathOf(name));
    } catch (error) {
      throw ioError(error, "stage, in the state directory, the link", path);
    }
    return { kind: "link", holder: this.directory, name };
  }

  /** If a commit has taken the directory over, there is nothing left to remove. */
  discard(): void {
    if (this.#directory) fs.rmSync(this.#directory.hostPath, { recursive: true, force: true });
  }
}
