import fs from "node:fs";
import { dirname, join } from "node:path";
import { readUnmetered, withFile, writeAt } from "../../disk/bytes";
import { DirectoryHandle, system, type DiskPlace } from "../../disk/handles";
import { setTimes } from "../../disk/metadata";
import { ioError } from "../../disk/os-errors";
import type { Stat, Times } from "../../disk/posix/system";
import { renameOver, tryToLink, unlink } from "../../disk/renaming";
import type { Content } from "../../disk/view/content";
import type { Node } from "../../disk/view/overlay";
import { meter } from "../../meters/meter";
import { makePrivateDirectory } from "../../state/files";
import { ownerName } from "../../state/owner";

const { O_WRONLY, O_CREAT, O_TRUNC } = fs.constants;

/** The start of a slot's contents, and then the rest. */
export interface Contents {
  copyOf?: Content;
  bytes?: Uint8Array;
  /** In place of both: a slot that has been filled already. */
  slot?: Node;
}

let serial = 0;

const chargeWrite = (bytes: number): void => meter.charge("writeBytes", bytes);

/** The numbered files of one run: what it has written, and later what its commit removes. Only this user can read one. */
export class Slots {
  #directory: DirectoryHandle | undefined;
  #count = 0;

  constructor(private readonly stateDirectory: string) {}

  /** Made at first use. It is named after this process, so that it is swept away if the process dies. */
  get directory(): DirectoryHandle {
    if (!this.#directory) {
      const path = join(this.stateDirectory, "staging", `${Date.now()}-${++serial}.${ownerName()}`);
      makePrivateDirectory(dirname(path));
      fs.mkdirSync(path, 0o700);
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

  /** `path` is the guest path, for errors. */
  #staging<T>(path: string, work: (holder: DirectoryHandle) => T): T {
    try {
      return work(this.directory);
    } catch (error) {
      throw ioError(error, "stage, in the state directory, the contents of", path);
    }
  }

  /** Into a new slot, or in the place of what the slot `old` holds. A failure leaves that as it was. */
  write(path: string, { copyOf, bytes, slot }: Contents, old?: Node): Node {
    if (slot && old) this.#staging(path, () => renameOver(slot as DiskPlace, old as DiskPlace));
    if (slot) return { kind: "file", holder: slot.holder, name: (old ?? slot).name };
    const name = String(this.next());
    return this.#staging(path, (holder) => {
      const fd = holder.open(name, O_WRONLY | O_CREAT | O_TRUNC, 0o600);
      try {
        copyOf?.copyTo(fd, chargeWrite);
        chargeWrite(bytes?.length ?? 0);
        if (bytes) writeAt(fd, bytes, copyOf ? system().statOpen(fd).size : 0);
        else if (copyOf) setTimes(fd, copyOf.stats);
        if (old) renameOver({ holder, name }, { holder, name: old.name });
      } catch (error) {
        unlink({ holder, name });
        throw error;
      } finally {
        fs.closeSync(fd);
      }
      return { kind: "file", holder, name: old?.name ?? name };
    });
  }

  append(path: string, { name }: Node, bytes: Uint8Array): void {
    const append = (fd: number, { size }: Stat): void => {
      chargeWrite(bytes.length);
      try {
        writeAt(fd, bytes, size);
      } catch (error) {
        fs.ftruncateSync(fd, size);
        throw error;
      }
    };
    this.#staging(path, (holder) => withFile({ holder, name }, append, O_WRONLY));
  }

  setTime(path: string, slot: Node, mtimeMs: number): void {
    const times = { atimeMs: mtimeMs, mtimeMs, mtimeNanos: (mtimeMs % 1000) * 1e6 };
    this.#staging(path, () => withFile(slot as DiskPlace, (fd) => setTimes(fd, times)));
  }

  /** For one that is not needed after all. */
  remove(path: string, slot: Node): void {
    this.#staging(path, () => unlink(slot as DiskPlace));
  }

  /** A new slot with the same bytes. */
  copy(path: string, slot: Node): Node {
    const made = this.write(path, {});
    this.#staging(path, () =>
      readUnmetered(slot as DiskPlace, (chunk) => (meter.poll(), this.append(path, made, chunk))),
    );
    return made;
  }

  /** Another name for a slot, if the state directory's disk has hard links. */
  twinOf(path: string, node: Node): Node | undefined {
    const name = String(this.next());
    return this.#staging(path, (holder) =>
      tryToLink(node as DiskPlace, { holder, name }) ? { ...node, name } : undefined,
    );
  }

  link(path: string, target: string, times: Times): Node {
    const name = String(this.next());
    return this.#staging(path, (holder) => {
      system().makeLink(holder, name, target);
      system().setLinkTimes(holder, name, times);
      return { kind: "link", holder, name };
    });
  }

  /** If a commit has taken the directory over, there is nothing left to remove. */
  discard(): void {
    if (this.#directory) fs.rmSync(this.#directory.hostPath, { recursive: true, force: true });
  }
}
