/** New contents wait in the state directory until the commit, each in a numbered file called a slot. */
import { readUnmetered, withFile } from "../../disk/bytes";
import { setTimes } from "../../disk/metadata";
import { ioError } from "../../disk/os-errors";
import { renameOver, tryToLink, unlink } from "../../disk/renaming";
import { exactTime, type Stat, type Times } from "../../disk/stat";
import { Content } from "../../disk/view/content";
import type { Node } from "../../disk/view/overlay";
import type { Directory, DiskPlace, OpenFile } from "../../disk/volume";
import { meter } from "../../meters/meter";
import type { State } from "../../state/state";
import { removeTree } from "../../state/files";

/** What a slot is to hold: a copy of `copyOf`, followed by `bytes`. */
export interface Contents {
  copyOf?: Content;
  bytes?: Uint8Array;
  /** A slot that has been filled already, given in place of the other two. */
  slot?: Node;
}

const chargeWrite = (bytes: number): void => meter.charge("writeBytes", bytes);

/** The script may have just read the old slot, and some disks on Windows cannot replace a file that is open. */
function replaceSlot(slot: DiskPlace, old: DiskPlace): void {
  Content.closeAll();
  renameOver(slot, old);
}

/** The numbered files of one run: what it has written, and later what its commit removes. Only this user can read one. */
export class Slots {
  #directory: Directory | undefined;
  #count = 0;

  constructor(private readonly state: State) {}

  /** The directory of the slots, which is made at first use. */
  get directory(): Directory {
    this.#directory ??= this.state.makeStaging();
    return this.#directory;
  }

  next(): number {
    return this.#count++;
  }

  holds(node: Pick<Node, "holder">): boolean {
    return this.#directory !== undefined && node.holder === this.#directory;
  }

  /** Does `work` in the directory of the slots. A failure names the guest path `path`. */
  #staging<T>(path: string, work: (holder: Directory) => T): T {
    try {
      return work(this.directory);
    } catch (error) {
      throw ioError(error, "stage, in the state directory, the contents of", path);
    }
  }

  /** Writes to a new slot, or replaces the contents of the slot `old`. A failure leaves `old` as it was. */
  write(path: string, { copyOf, bytes, slot }: Contents, old?: Node): Node {
    if (slot && old) this.#staging(path, () => replaceSlot(slot as DiskPlace, old as DiskPlace));
    if (slot) return { kind: "file", holder: slot.holder, name: (old ?? slot).name };
    const name = String(this.next());
    return this.#staging(path, (holder) => {
      const opened = holder.open(name, "create", 0o600);
      try {
        copyOf?.copyTo(opened, chargeWrite);
        chargeWrite(bytes?.length ?? 0);
        if (bytes) opened.write(bytes, copyOf ? opened.stat().size : 0);
        else if (copyOf) setTimes(opened, copyOf.stats);
        if (old) replaceSlot({ holder, name }, { holder, name: old.name });
      } catch (error) {
        unlink({ holder, name });
        throw error;
      } finally {
        opened.close();
      }
      return { kind: "file", holder, name: old?.name ?? name };
    });
  }

  append(path: string, { name }: Node, bytes: Uint8Array): void {
    const append = (opened: OpenFile, { size }: Stat): void => {
      chargeWrite(bytes.length);
      try {
        opened.write(bytes, size);
      } catch (error) {
        opened.truncate(size);
        throw error;
      }
    };
    this.#staging(path, (holder) => withFile({ holder, name }, append, "write"));
  }

  setTime(path: string, slot: Node, mtimeMs: number): void {
    const times = { atimeMs: mtimeMs, ...exactTime(mtimeMs) };
    this.#staging(path, () => withFile(slot as DiskPlace, (opened) => setTimes(opened, times)));
  }

  /** Removes a slot that is not needed after all. */
  remove(path: string, slot: Node): void {
    this.#staging(path, () => unlink(slot as DiskPlace));
  }

  /** A new slot with the same bytes. */
  copy(path: string, slot: Node): Node {
    const made = this.write(path, {});
    this.#staging(path, () => readUnmetered(slot as DiskPlace, (chunk) => this.append(path, made, chunk)));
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
      holder.makeLink(name, target);
      holder.setLinkTimes(name, times);
      return { kind: "link", holder, name };
    });
  }

  /** Removes all the slots. If a commit has taken their directory over, there is nothing left to remove. */
  discard(): void {
    if (this.#directory) removeTree(this.#directory.realPath);
  }
}
