/** The directories and files of a store, as the view reads them. A name is found only in its directory's listing. */
import { constants } from "node:os";
import { joinReal, type RealPath } from "../../common/paths/real-paths";
import { Outdated, systemError } from "../os-errors";
import { kindOf, type Listed, type Stat } from "../stat";
import type { Directory, OpenFile, OpenMode, ReadAhead, Volume } from "../volume";
import type { StoreCache, Subject } from "./cache";
import { DIRECTORY_STAT, type Listing } from "./listing";

function readOnly(): never {
  throw systemError(constants.errno.EROFS);
}

const absent = (): Error => systemError(constants.errno.ENOENT);

/** One version of a file. A read throws `Outdated` if it needs bytes from the store, and the store has another version by now. */
class StoreFile implements OpenFile {
  constructor(
    private readonly holder: StoreDirectory,
    private readonly subject: Subject,
    private readonly stats: Stat,
  ) {}

  stat(): Stat {
    return this.stats;
  }

  bytesAt(position: number): Uint8Array {
    const { cache } = this.holder.volume;
    try {
      return cache.bytesAt(this.subject, this.stats, position);
    } catch (error) {
      if (error instanceof Outdated) cache.forgetListing(this.holder);
      throw error;
    }
  }

  read(buffer: Uint8Array, length: number, position: number): number {
    let done = 0;
    while (done < length && position + done < this.stats.size) {
      const bytes = this.bytesAt(position + done).subarray(0, length - done);
      buffer.set(bytes, done);
      done += bytes.length;
    }
    return done;
  }

  skipHole = (position: number): number => position;
  attributes = (): Record<string, string> => ({});
  close(): void {}

  write = readOnly;
  truncate = readOnly;
  setMode = readOnly;
  setOwner = readOnly;
  setTimes = readOnly;
  setAttribute = readOnly;
  startSync = readOnly;
  sync = readOnly;
}

/** How many times a file that keeps changing is opened before the script is told of a conflict. */
const MOST_TRIES = 4;

export class StoreDirectory implements Directory, ReadAhead, Subject {
  constructor(
    readonly volume: Volume & { readonly cache: StoreCache; readonly tenant: string },
    readonly realPath: RealPath,
    readonly name: string,
    readonly parent: StoreDirectory | undefined,
  ) {}

  get tenant(): string {
    return this.volume.tenant;
  }

  get listing(): Listing | null {
    return this.volume.cache.listing(this) as Listing | null;
  }

  #subject(name: string): Subject {
    return { realPath: joinReal(this.realPath, name), tenant: this.tenant };
  }

  child(name: string): StoreDirectory {
    return new StoreDirectory(this.volume, joinReal(this.realPath, name), name, this);
  }

  stat(name: string): Stat | undefined {
    return this.volume.cache.stat(this, name);
  }

  statSelf(): Stat {
    const stats = this.parent ? this.parent.stat(this.name) : DIRECTORY_STAT;
    if (!stats || kindOf(stats) !== "dir") throw absent();
    return stats;
  }

  list(): Listed[] {
    const { listing } = this;
    if (!listing && this.parent) throw absent();
    return listing ? [...listing.listed] : [];
  }

  countOmitted(): number {
    return this.listing?.packed.omitted ?? 0;
  }

  lists(name: string): boolean {
    return this.stat(name) !== undefined;
  }

  open(name: string, how: OpenMode = "read"): StoreFile {
    if (how !== "read") readOnly();
    const stats = name === "." ? this.statSelf() : this.stat(name);
    if (!stats) throw absent();
    this.volume.cache.filesOpened++;
    return new StoreFile(this, this.#subject(name), stats);
  }

  /** A listing can be old, so the file's first block is fetched to see whether its version still holds. If not, it is listed again. */
  openLatest(name: string): OpenFile {
    for (let tries = 1; ; tries++) {
      const file = this.open(name);
      try {
        if (file.stat().size > 0) file.bytesAt(0);
        return file;
      } catch (error) {
        if (!(error instanceof Outdated) || tries === MOST_TRIES) throw error;
      }
    }
  }

  get ahead(): ReadAhead {
    return this;
  }

  get filesOpened(): number {
    return this.volume.cache.filesOpened;
  }

  peek(): Listed[] | undefined {
    const listing = this.volume.cache.listing(this, true);
    return listing === null ? [] : listing?.listed;
  }

  expectStat(name: string): void {
    this.volume.cache.stat(this, name, true);
  }

  expect(name: string): void {
    const stats = this.volume.cache.stat(this, name, true);
    if (stats) this.volume.cache.expect(this.#subject(name), stats);
  }

  flush(): void {
    this.volume.cache.line.flush();
  }

  readLink(): string {
    throw systemError(constants.errno.EINVAL);
  }

  refresh(): void {}
  close(): void {}

  makeLink = readOnly;
  makeDirectory = readOnly;
  remove = readOnly;
  removeDirectory = readOnly;
  hardLink = readOnly;
  renameOver = readOnly;
  renameIfFree = readOnly;
  setLinkTimes = readOnly;
  setLinkOwner = readOnly;
}
