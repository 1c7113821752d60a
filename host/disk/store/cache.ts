/**
 * What a runner has asked of stores, whether or not the answer has come. Each call is slow, so a directory is listed
 * once and a file is read in blocks. The cache is cleared whenever a disk's open directories are closed: when the
 * script waits, and when a lock is taken.
 *
 * A guess is a request for something that the script is expected to need. The runner does not wait for it.
 */
import { MiB } from "../../common/api/limits";
import { inStore, isStorableName } from "../../common/api/stores";
import { lazyCache } from "../../common/data/caches";
import { joinReal, type RealPath } from "../../common/paths/real-paths";
import { collectGarbage } from "../../meters/heap";
import type { Stat } from "../stat";
import type { StoreLine, Ticket } from "./line";
import { Listing } from "./listing";

/** A file's first block is small, since often only its start is wanted. */
const BLOCK_BYTES = { first: MiB / 4, later: MiB };
const BLOCKS_AHEAD = 4;
/** Left to itself, V8 lets about 100 MiB of dead blocks gather. */
const BLOCKS_PER_COLLECTION = 16;
const MOST = { entries: 50_000, bytes: 20 * MiB };
/** What each listing and each block is taken to cost, however small it is. */
const LEAST = { entries: 8, bytes: 4096 };

/** However much one item weighs, this many stay. */
const FEWEST_KEPT = 4;

/** A store that can tell of one name is asked about so many in a directory. After that, the directory is listed. */
const MOST_STATS = 8;
const MOST_ASKED_DIRECTORIES = 1000;

/** `weigh` gives an item's share of `most`. A request that is dropped from the cache is given up. */
function recent<Item extends { ticket: Ticket }>(
  most: number,
  line: StoreLine,
  weigh: (item: Item) => number,
): ReturnType<typeof lazyCache<string, Item>> {
  return lazyCache<string, Item>({
    maxSize: most,
    sizeCalculation: (item) => Math.min(weigh(item), most / FEWEST_KEPT),
    dispose: ({ ticket }) => line.drop(ticket),
  });
}

/** A `listing` of `null` stands for a directory that is not there. */
type KnownListing = { ticket: Ticket<"list">; listing?: Listing | null };
type KnownBlock = { ticket: Ticket<"read">; bytes?: Uint8Array };

/** A directory or a file of a store, for one tenant. */
export interface Subject {
  readonly realPath: RealPath;
  readonly tenant: string;
}

const addressed = ({ realPath, tenant }: Subject): { store: string; path: string; tenant: string } => ({
  ...inStore(realPath)!,
  tenant,
});

const blockAt = (position: number): number =>
  position < BLOCK_BYTES.first ? 0 : 1 + Math.floor((position - BLOCK_BYTES.first) / BLOCK_BYTES.later);
const startOf = (block: number): number => (block === 0 ? 0 : BLOCK_BYTES.first + (block - 1) * BLOCK_BYTES.later);

export class StoreCache {
  filesOpened = 0;
  readonly #listings;
  readonly #blocks;
  #lastBlock = "";
  /** The names that have been asked about one by one, by their directories. */
  readonly #stats = new Map<RealPath, Map<string, Ticket<"stat">>>();

  constructor(readonly line: StoreLine) {
    this.#listings = recent<KnownListing>(MOST.entries, line, ({ listing }) => LEAST.entries + (listing?.length ?? 0));
    this.#blocks = recent<KnownBlock>(MOST.bytes, line, ({ ticket }) => Math.max(LEAST.bytes, ticket.request.length));
  }

  clear(): void {
    for (const cache of [this.#listings, this.#blocks]) if (cache.isMade) cache().clear();
    this.#stats.clear();
    this.line.dropAll();
  }

  /** A guess gives `undefined` for a listing that has not come, and never waits or fails. */
  listing(directory: Subject, isGuess = false): Listing | null | undefined {
    const key = directory.realPath;
    const ask = (): Ticket<"list"> => this.line.begin<"list">({ op: "list", ...addressed(directory), isGuess });
    if (!this.#listings().has(key)) this.#listings().set(key, { ticket: ask() });
    const known = this.#listings().get(key)!;
    if (known.listing !== undefined) return known.listing;
    if (isGuess && !(known.ticket.outcome && "value" in known.ticket.outcome)) return undefined;
    const { ticket } = known;
    let listing: Listing | null;
    try {
      const packed = this.line.valueOf(ticket);
      listing = packed ? new Listing(packed) : null;
    } catch (error) {
      // A failure is not kept, so that the script can try again.
      this.#listings().delete(key);
      throw error;
    }
    this.#listings().set(key, { ticket, listing });
    return listing;
  }

  /** Gives nothing if the name is better found in the directory's listing. */
  #askStat(directory: Subject, name: string, isGuess: boolean): Ticket<"stat"> | undefined {
    const { realPath, tenant } = directory;
    const file = addressed({ realPath: joinReal(realPath, name), tenant });
    if (!this.line.wire.traits.get(file.store)?.hasStat || this.#listings().has(realPath) || !isStorableName(name))
      return undefined;
    if (!this.#stats.has(realPath) && this.#stats.size < MOST_ASKED_DIRECTORIES) this.#stats.set(realPath, new Map());
    const asked = this.#stats.get(realPath);
    if (asked && !asked.has(name) && asked.size < MOST_STATS)
      asked.set(name, this.line.begin<"stat">({ op: "stat", ...file, isGuess }));
    return asked?.get(name);
  }

  /** A guess gives `undefined` for what has not come, and never waits or fails. */
  stat(directory: Subject, name: string, isGuess = false): Stat | undefined {
    const ticket = this.#askStat(directory, name, isGuess);
    if (!ticket) return this.listing(directory, isGuess)?.stat(name);
    if (isGuess && !(ticket.outcome && "value" in ticket.outcome)) return undefined;
    try {
      return new Listing(this.line.valueOf(ticket)).stat(name);
    } catch (error) {
      this.#stats.get(directory.realPath)?.delete(name);
      throw error;
    }
  }

  /** For the root of a mount, whose parent may not be listed. */
  isDirectory(directory: Subject): boolean {
    const subject = addressed(directory);
    if (!this.line.wire.traits.get(subject.store)?.hasStat) return this.listing(directory) !== null;
    return (
      new Listing(this.line.valueOf(this.line.begin<"stat">({ op: "stat", ...subject }))).listed[0]?.kind === "dir"
    );
  }

  forgetListing(directory: Subject): void {
    this.#stats.delete(directory.realPath);
    this.#listings().delete(directory.realPath);
  }

  #block(file: Subject, { ino, size }: Stat, block: number, isGuess: boolean): [string, KnownBlock] {
    const key = `${block} ${file.realPath}\0${ino}`;
    const start = startOf(block);
    const length = Math.min(size, startOf(block + 1)) - start;
    const begin = (): Ticket<"read"> =>
      this.line.begin<"read">({ op: "read", ...addressed(file), start, length, version: String(ino), isGuess });
    if (!this.#blocks().has(key)) this.#blocks().set(key, { ticket: begin() });
    return [key, this.#blocks().get(key)!];
  }

  expect(file: Subject, stats: Stat): void {
    if (stats.size > 0) this.#block(file, stats, 0, true);
  }

  /** The bytes from `position` to the end of its block. A file that is read in order has its next blocks asked for. */
  bytesAt(file: Subject, stats: Stat, position: number): Uint8Array {
    const block = blockAt(position);
    const [key, known] = this.#block(file, stats, block, false);
    if (this.#lastBlock === `${block - 1} ${file.realPath}\0${stats.ino}`) {
      for (let next = block + 1; next <= block + Math.min(block, BLOCKS_AHEAD) && startOf(next) < stats.size; next++)
        this.#block(file, stats, next, true);
      // A large file must not push all else out of the cache.
      if (block > BLOCKS_AHEAD) this.#blocks().delete(this.#lastBlock);
      if (block % BLOCKS_PER_COLLECTION === 0) collectGarbage();
      this.line.flush();
    }
    this.#lastBlock = key;
    try {
      known.bytes ??= this.line.valueOf(known.ticket);
      return known.bytes.subarray(position - startOf(block));
    } catch (error) {
      this.#blocks().delete(key);
      throw error;
    }
  }
}
