/** What has been done early in one directory of a disk. The runner lists it, and the reader thread reads its files. */
import { unlessRefused } from "../../os-errors";
import type { Listed } from "../../stat";
import type { ReadableFile, ReadAhead } from "../../volume";
import type { PosixDirectory } from "../directory";
import { isFresh, type Reader, type Request } from "./reader";

/** The files must fit in the ring's slots, and the directories stay open beside those that the walk is in. The scout asks again halfway. */
const REACH = { directories: 32, files: 56, parts: 2 };
/** A longer listing is not kept, so that reading ahead never brings a script near its limit on memory. */
const MOST_KEPT_ENTRIES = 1024;

export class DirectoryAhead implements ReadAhead {
  readonly reach = REACH;
  readonly listsSlowly = false;
  /** The directories in it that a scout has entered. The walk is given the same ones, with what was done in them. */
  readonly children = new Map<string, PosixDirectory>();
  readonly #requests = new Map<string, Request>();
  #listing: { entries: Listed[] | undefined; madeAt: number } | undefined;

  constructor(
    private readonly directory: PosixDirectory,
    private readonly reader: Reader,
  ) {}

  get opened(): number {
    return this.reader.opened;
  }

  peek(): Listed[] | undefined {
    if (!this.#listing) {
      const madeAt = performance.now();
      const entries = unlessRefused(() => this.directory.list());
      this.#listing = { entries: entries && entries.length <= MOST_KEPT_ENTRIES ? entries : undefined, madeAt };
      this.directory.keepInParent();
    }
    return this.#listing.entries;
  }

  takeListing(): Listed[] | undefined {
    const listing = this.#listing;
    this.#listing = undefined;
    return listing && isFresh(listing.madeAt) ? listing.entries : undefined;
  }

  expect(name: string): void {
    if (this.#requests.get(name)?.isClosed === false) return;
    const fd = unlessRefused(() => this.directory.fd);
    const request = fd === undefined ? undefined : this.reader.ask(fd, name);
    if (!request) return;
    if (this.#requests.size >= 4 * REACH.files)
      for (const [old, { isClosed }] of this.#requests) if (isClosed) this.#requests.delete(old);
    this.#requests.set(name, request);
  }

  flush(): void {
    this.reader.flush();
  }

  takeFile(name: string): ReadableFile | undefined {
    const request = this.#requests.get(name);
    const file = request && this.reader.take(request);
    if (file || request?.isClosed) this.#requests.delete(name);
    return file;
  }

  /** The directory's descriptor is about to be closed, and its number may then mean something else. */
  settle(): void {
    for (const request of this.#requests.values()) request.settle();
  }
}
