/** What has been asked of the reader thread for one directory of a disk: its own listing, and the files and directories in it. */
import { unlessRefused } from "../../os-errors";
import type { Listed, Stat } from "../../stat";
import type { ReadableFile, ReadAhead } from "../../volume";
import type { PosixDirectory } from "../directory";
import { listingOf } from "../entries";
import type { Reader } from "./reader";
import type { Request } from "./request";
import { DIRECTORY, FILE, STATS } from "./slots";
import { StatsAhead } from "./stats";

/**
 * A request is lost if its slot in the ring is needed again before it is used, so there are fewer directories and files than slots. The
 * directories count towards the 64 that stay open, along with those that the walk is in.
 */
const REACH = { directories: 48, files: 56, parts: 4 };

export class DirectoryAhead implements ReadAhead {
  readonly reach = REACH;
  /** By name, the requests that use this directory's descriptor. */
  #requests: Map<string, Request> | undefined;
  /** The request for this directory itself, and what it brought. */
  #own: Request | undefined;
  #listing: Listed[] | undefined;
  #stats: StatsAhead | undefined;

  constructor(
    private readonly directory: PosixDirectory,
    private readonly reader: Reader,
  ) {}

  get used(): ReadAhead["used"] {
    return this.reader.counts;
  }

  #send(kind: number, name: string): Request | undefined {
    const fd = this.reader.isAvailable ? unlessRefused(() => this.directory.fd) : undefined;
    return fd === undefined ? undefined : this.reader.ask(kind, fd, name);
  }

  #ask(kind: number, name: string): Request | undefined {
    const requests = (this.#requests ??= new Map());
    const earlier = requests.get(name);
    if (earlier?.isClosed === false) return earlier;
    const request = this.#send(kind, name);
    if (!request) return undefined;
    if (requests.size >= 4 * REACH.files)
      for (const [old, { isClosed }] of requests) if (isClosed) requests.delete(old);
    requests.set(name, request);
    return request;
  }

  /** If the thread has opened and listed the directory, the directory takes over the descriptor. */
  #collect(): Listed[] | undefined {
    const { directory } = this;
    const answer = directory.isOpen ? undefined : this.#own?.takeDirectory();
    if (!answer) return this.#listing;
    directory.adopt(answer.fd);
    return (this.#listing = unlessRefused(() => listingOf(answer.entries, (name) => directory.stat(name))));
  }

  peek(): Listed[] | undefined {
    const { directory } = this;
    if (!directory.isOpen && this.#own?.isClosed !== false) {
      const above = directory.parent?.ahead;
      this.#own = above && above.#ask(DIRECTORY, directory.name);
    }
    return this.#collect();
  }

  takeListing(): Listed[] | undefined {
    const [listing, request] = [this.#collect(), this.#own];
    this.#own = this.#listing = undefined;
    request?.withdraw();
    if (!request || request.isFresh) return listing;
    // The name may mean another directory by now.
    this.directory.close();
    return undefined;
  }

  expect(name: string): void {
    this.#ask(FILE, name);
  }

  expectStats(names: readonly string[]): void {
    this.#stats?.close();
    this.#stats = new StatsAhead(names, (batch) => this.#send(STATS, batch));
  }

  flush(): void {
    this.reader.flush();
  }

  takeFile(name: string): ReadableFile | undefined {
    const request = this.#requests?.get(name);
    const file = request?.takeFile();
    if (file) this.#requests!.delete(name);
    else if (request) this.reader.takeOver(request);
    return file;
  }

  takeStat(name: string): Stat | undefined {
    const stats = this.#stats?.take(name);
    if (this.#stats) this.reader.flush();
    return stats;
  }

  /** The directory's descriptor is about to be closed, and its number may then mean something else. */
  beforeClosing(): void {
    this.#requests?.forEach((request) => request.settle());
    this.#stats?.close();
    this.#requests = this.#listing = this.#stats = undefined;
  }
}
