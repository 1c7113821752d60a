/**
 * Some disks answer to names that they do not list: `SECRET~1.JSO` for `secret-keys.json`, `key.` for `key`, or
 * `key:extra` for a stream of it. Rules go by name, so such a spelling would get past them. No list of disks says which
 * do this. Instead, where anything is hidden, a name that the disk finds must also be one that it lists. Only letter case
 * and Unicode form may differ, since the rules ignore those too.
 */
import { hasCode } from "../../common/errors";
import { fold } from "../../common/names";
import { heap } from "../../meters/heap";
import { meter } from "../../meters/meter";
import type { Stat } from "../stat";
import { statAt, type Directory } from "../volume";

const MOST_REMEMBERED_DIRECTORIES = 256;
const NAME_BYTES = 80;

/** The name of which a disk may take this one for a stream, or for another spelling: without `:…`, and final dots and spaces. */
function bareName(name: string): string {
  let end = name.includes(":") ? name.indexOf(":") : name.length;
  while (name[end - 1] === "." || name[end - 1] === " ") end--;
  return name.slice(0, end) || name;
}

/** What one directory lists. */
class Listing {
  readonly names: ReadonlySet<string>;
  #folded: Set<string> | undefined;
  #hiddenInodes: Set<Stat["ino"] | undefined> | undefined;

  constructor(private readonly directory: Directory) {
    meter.poll();
    this.names = new Set(directory.list().map(({ name }) => name));
    heap.reserve(this.names.size * NAME_BYTES);
  }

  /** Whether `name`, at which the disk has found `found`, is a listed name, perhaps in another case or form. */
  accountsFor(name: string, found: Stat, isHidden: (name: string) => boolean): boolean {
    if (this.names.has(name)) return true;
    this.#folded ??= new Set([...this.names].map(fold));
    // A hidden file's short name may differ only in case from the name of some other file.
    this.#hiddenInodes ??= new Set([...this.names].filter(isHidden).map((each) => this.directory.stat(each)?.ino));
    return this.#folded.has(fold(name)) && !this.#hiddenInodes.has(found.ino);
  }
}

export class Spellings {
  /** By real path. A name that is not in one may be newer than it, so that is never a reason to refuse. */
  readonly #listings = new Map<string, Listing>();

  /** Whether the disk may take `name`, which no rule hides, for something that a rule is about. */
  isDisguise(directory: Directory | undefined, name: string, isHidden: (name: string) => boolean): boolean {
    const known = directory && this.#listings.get(directory.realPath);
    if (known?.names.has(name)) return false;
    const found = directory && statAt({ holder: directory, name });
    if (found) return !known?.accountsFor(name, found, isHidden) && !this.#isListed(directory, name, found, isHidden);
    // Nothing is there, but making it could make or change what has the bare name.
    const bare = bareName(name);
    return bare !== name && (isHidden(bare) || this.isDisguise(directory, bare, isHidden));
  }

  #isListed(directory: Directory, name: string, found: Stat, isHidden: (name: string) => boolean): boolean {
    if (this.#listings.size >= MOST_REMEMBERED_DIRECTORIES) this.forget();
    try {
      const listing = new Listing(directory);
      this.#listings.set(directory.realPath, listing);
      // What has been removed since it was found is simply absent.
      return listing.accountsFor(name, found, isHidden) || !statAt({ holder: directory, name });
    } catch (error) {
      if (!hasCode(error, "EACCES")) throw error;
      // In a directory that may be entered but not listed, only the look of a name is left to go by.
      return bareName(name) === name && !/~\d/.test(name);
    }
  }

  forget(): void {
    this.#listings.clear();
  }
}
