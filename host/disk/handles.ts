/** Directories that are opened, each from its parent, before anything in them is touched. */
import fs from "node:fs";
import { joinPath } from "../common/paths";
import { libc } from "./libc";
import { linuxSystem } from "./linux";
import { portableSystem } from "./portable";
import type { Directory, Listed, Stat, System } from "./system";

const { O_RDONLY, O_NOFOLLOW, O_NONBLOCK, O_NOCTTY } = fs.constants;
const MOST_OPEN = 64;

let chosen: System | undefined;

/** Chosen at first use, so that a run without files is answered without waiting for koffi to load. */
export function system(): System {
  if (chosen) return chosen;
  const calls = libc();
  return (chosen = calls ? linuxSystem(calls) : portableSystem());
}

/** Descriptors are a cache, oldest first: a closed directory is opened again from its parent. */
const open = new Set<DirectoryHandle>();
/** It must stay open while another one is opened. */
let pinned: DirectoryHandle | undefined;

export class DirectoryHandle implements Directory {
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
    if (open.delete(this)) fs.closeSync(this.#fd);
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
}
