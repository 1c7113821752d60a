/** A directory as a descriptor. Each is opened from its parent, before anything in it is touched. */
import fs from "node:fs";
import { constants } from "node:os";
import { joinReal, type RealPath } from "../../common/real-paths";
import { systemError, unlessRefused } from "../os-errors";
import type { Listed, Stat, Times } from "../stat";
import type { Directory, DiskPlace, OpenMode } from "../volume";
import { PosixFile } from "./file";
import type { OpenDirectory, System } from "./system";
import type { PosixVolume } from "./volume";

const { O_RDONLY, O_WRONLY, O_APPEND, O_CREAT, O_EXCL, O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK, O_NOCTTY } = fs.constants;
const FLAGS: Record<OpenMode, number> = {
  read: O_RDONLY,
  write: O_WRONLY,
  append: O_WRONLY | O_APPEND,
  create: O_WRONLY | O_CREAT | O_EXCL,
  directory: O_RDONLY | O_DIRECTORY,
};
const MOST_OPEN = 64;

/** Descriptors are a cache, oldest first: a closed directory is opened again from its parent. */
const open = new Set<PosixDirectory>();
/** What is in here must stay open while another one is opened. */
const pinned = new Set<PosixDirectory>();

export class PosixDirectory implements Directory, OpenDirectory {
  #fd = -1;

  constructor(
    readonly volume: PosixVolume,
    readonly realPath: RealPath,
    readonly name: string,
    readonly parent: PosixDirectory | undefined,
  ) {}

  static closeAll(): void {
    for (const directory of open) directory.close();
  }

  get #system(): System {
    return this.volume.system;
  }

  get fd(): number {
    this.#ensureOpen();
    return this.#fd;
  }

  #ensureOpen(): void {
    if (this.#fd >= 0) return;
    const closed: PosixDirectory[] = [this];
    for (let at = this.parent; at && at.#fd < 0; at = at.parent) closed.push(at);
    for (const directory of closed.reverse()) directory.#open();
  }

  #open(): void {
    this.#fd = this.parent ? this.#system.openDirectory(this.parent, this.name) : this.#system.openRoot(this.realPath);
    open.add(this);
    if (open.size <= MOST_OPEN) return;
    const [oldest, next] = open;
    (pinned.has(oldest) ? next : oldest).close();
  }

  /** Leaves this directory and the other both open, which asking each for its descriptor need not do. */
  #openWith({ holder }: DiskPlace): PosixDirectory {
    if (!(holder instanceof PosixDirectory)) throw systemError(constants.errno.EXDEV);
    pinned.add(this);
    try {
      this.#ensureOpen();
      holder.#ensureOpen();
      return holder;
    } finally {
      pinned.clear();
    }
  }

  /** It is closed even if its disk has gone, and that is no later run's concern. */
  close(): void {
    if (open.delete(this)) unlessRefused(() => fs.closeSync(this.#fd));
    this.#fd = -1;
  }

  child(name: string): PosixDirectory {
    return new PosixDirectory(this.volume, joinReal(this.realPath, name), name, this);
  }

  stat(name: string): Stat | undefined {
    return this.#system.stat(this, name);
  }

  refresh(name: string): void {
    this.#system.refresh(this, name);
  }

  statSelf(): Stat {
    return this.#system.statOpen(this.fd);
  }

  list(): Listed[] {
    return this.#system.list(this);
  }

  lists(name: string): boolean {
    return this.#system.lists(this, name);
  }

  readLink(name: string): string {
    return this.#system.readLink(this, name);
  }

  open(name: string, how: OpenMode = "read", permissions = 0): PosixFile {
    const flags = FLAGS[how] | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY;
    return new PosixFile(this.#system, this.#system.open(this, name, flags, permissions));
  }

  makeLink(name: string, target: string): void {
    this.#system.makeLink(this, name, target);
  }

  makeDirectory(name: string, permissions: number): void {
    this.#system.makeDirectory(this, name, permissions);
  }

  remove(name: string): void {
    this.#system.remove(this, name);
  }

  removeDirectory(name: string): void {
    this.#system.removeDirectory(this, name);
  }

  hardLink(name: string, to: DiskPlace): void {
    this.#system.hardLink(this, name, this.#openWith(to), to.name);
  }

  renameOver(name: string, to: DiskPlace): void {
    this.#system.rename(this, name, this.#openWith(to), to.name);
  }

  renameIfFree(name: string, to: DiskPlace): boolean {
    return this.#system.renameIfFree(this, name, this.#openWith(to), to.name);
  }

  setLinkTimes(name: string, times: Times): void {
    this.#system.setLinkTimes(this, name, times);
  }

  setLinkOwner(name: string, uid: number, gid: number): void {
    this.#system.setLinkOwner(this, name, uid, gid);
  }
}
