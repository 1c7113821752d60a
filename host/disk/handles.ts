/** Directories that are opened, each from its parent, before anything in them is touched. */
import fs from "node:fs";
import { invalidPolicy } from "../common/errors";
import { joinPath } from "../common/paths";
import { isAbsence, isSystemError } from "./os-errors";
import { libc } from "./posix/libc";
import { linuxSystem } from "./posix/linux";
import { portableSystem } from "./posix/portable";
import type { Directory, Listed, Stat, System } from "./posix/system";

const { O_RDONLY, O_NOFOLLOW, O_NONBLOCK, O_NOCTTY } = fs.constants;
const MOST_OPEN = 64;

let chosen: System | undefined;

/** Chosen at first use, so that a run without files is answered without waiting for koffi to load. */
export function system(): System {
  if (chosen) return chosen;
  const calls = libc();
  // Yarn patches Node's file calls, so that they give zip files and folders named __virtual__ a meaning.
  if (!calls && process.versions.pnp)
    throw invalidPolicy(
      "Under Yarn's Plug'n'Play, files need Linux and the optional package koffi. Install that, or set nodeLinker: node-modules.",
    );
  return (chosen = calls ? linuxSystem(calls) : portableSystem());
}

/** For one that was only read. It is closed even if its disk has gone, and that is no later run's concern. */
export function closeQuietly(fd: number): void {
  try {
    fs.closeSync(fd);
  } catch (error) {
    if (!isSystemError(error)) throw error;
  }
}

/** Descriptors are a cache, oldest first: a closed directory is opened again from its parent. */
const open = new Set<DirectoryHandle>();
/** It must stay open while another one is opened. */
let pinned: DirectoryHandle | undefined;

/** A bare name in a directory on disk. Nothing need be there. */
export interface DiskPlace {
  readonly holder: DirectoryHandle;
  readonly name: string;
}

/** `undefined` too if the directory has gone. */
export function statAt({ holder, name }: DiskPlace): Stat | undefined {
  try {
    return holder.stat(name);
  } catch (error) {
    if (isAbsence(error)) return undefined;
    throw error;
  }
}

export class DirectoryHandle implements Directory {
  readonly hostPath: string;
  /** The handle that it was opened from, at whatever depth. */
  readonly root: DirectoryHandle;
  #fd = -1;

  /** With no parent, `name` is a real path that has no links in it. */
  constructor(
    readonly name: string,
    readonly parent?: DirectoryHandle,
  ) {
    this.hostPath = parent ? joinPath(parent.hostPath, name) : name;
    this.root = parent?.root ?? this;
  }

  static closeAll(): void {
    for (const directory of open) directory.close();
    chosen?.release();
  }

  /** Leaves both open, which asking each for its descriptor need not do. */
  static openBoth(first: DirectoryHandle, second: DirectoryHandle): void {
    pinned = first;
    try {
      first.#ensureOpen();
      second.#ensureOpen();
    } finally {
      pinned = undefined;
    }
  }

  get fd(): number {
    this.#ensureOpen();
    return this.#fd;
  }

  #ensureOpen(): void {
    if (this.#fd >= 0) return;
    const closed: DirectoryHandle[] = [this];
    for (let at = this.parent; at && at.#fd < 0; at = at.parent) closed.push(at);
    for (const directory of closed.reverse()) directory.#open();
  }

  #open(): void {
    this.#fd = this.parent ? system().openDirectory(this.parent, this.name) : system().openRoot(this.name);
    open.add(this);
    if (open.size <= MOST_OPEN) return;
    const [oldest, next] = open;
    (oldest === pinned ? next : oldest).close();
  }

  close(): void {
    if (open.delete(this)) closeQuietly(this.#fd);
    this.#fd = -1;
  }

  /** A link is not followed. */
  stat(name: string): Stat | undefined {
    return system().stat(this, name);
  }

  statSelf(): Stat {
    return system().statOpen(this.fd);
  }

  list(): Listed[] {
    return system().list(this);
  }

  readLink(name: string): string {
    return system().readLink(this, name);
  }

  /** Never blocks, even if the name has become a pipe. The caller checks what it has opened. */
  open(name: string, flags = O_RDONLY, mode = 0): number {
    return system().open(this, name, flags | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY, mode);
  }

  /** Lends the descriptor of `name`, and closes it. */
  use<T>(name: string, work: (fd: number) => T, flags?: number): T {
    const fd = this.open(name, flags);
    try {
      return work(fd);
    } finally {
      fs.closeSync(fd);
    }
  }
}
