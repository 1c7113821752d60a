/** Stages over files. They run on the host, and those that need only a path tell the walk what it can leave out. */
import { DONE, type Value } from "../../../guest-api/protocol";
import { hasCode, typeError } from "../../common/errors";
import { compose, fold } from "../../common/names";
import { extensionOf, isWithin, overlaps } from "../../common/paths";
import { Entry } from "../fs/entry";
import { FilterGlobs } from "../fs/glob";
import { describe } from "../values/describe";
import type { Prune, Pull } from "../values/object";

/** What a stage gives for a file that it leaves out. */
export const SKIP: unique symbol = Symbol("skip");

function asEntry(item: Value): Entry {
  if (item instanceof Entry) return item;
  throw typeError(
    `A FileIterator must hold files, but this one gave ${describe(item)}. Use map, not mapSelf, for other values.`,
  );
}

/** Maps entries, passing `prune` up the chain. An entry that has vanished since its walk listed it is skipped. */
export function mapEntries(pull: Pull, transform: (entry: Entry) => Value): Pull {
  return (prune) => {
    for (let item = pull(prune); item !== DONE; item = pull(prune)) {
      const entry = asEntry(item);
      try {
        const result = transform(entry);
        if (result !== SKIP) return result;
      } catch (error) {
        if (entry.root === undefined || !hasCode(error, "NOT_FOUND")) throw error;
      }
    }
    return DONE;
  };
}

/** A test of entries, and of whole directories where it can tell. */
export interface Selector {
  matches(entry: Entry): boolean;
  matchesAllUnder?: Prune;
  matchesNoneUnder?: Prune;
}

export function select(pull: Pull, selector: Selector, include = true): Pull {
  const selected = mapEntries(pull, (entry) => (selector.matches(entry) === include ? entry : SKIP));
  const own = include ? selector.matchesNoneUnder : selector.matchesAllUnder;
  if (!own) return selected;
  return (later) => selected(later ? (path, root) => own(path, root) || later(path, root) : own);
}

/** `"tar.gz"` works too, and `""` matches a name with no extension. */
export function byExtension(extensions: string[]): Selector {
  const wanted = new Set(extensions.map((extension) => fold(extension).replace(/^\./, "")));
  const compound = [...wanted].filter((extension) => extension.includes(".")).map((extension) => `.${extension}`);
  const hasCompound = (name: string): boolean => compound.some((ending) => fold(name).slice(1).endsWith(ending));
  const matches = (name: string): boolean =>
    wanted.has(fold(extensionOf(name))) || (compound.length > 0 && hasCompound(name));
  // Most names can be told by their last letter, with no string made. Those that end in ASCII fold to ASCII there.
  const mayEnd = Uint8Array.from({ length: 128 }, (_, unit) =>
    Number([...wanted].some((it) => it === "" || it.endsWith(String.fromCharCode(unit).toLowerCase()))),
  );
  return { matches: ({ name }) => mayEnd[name.charCodeAt(name.length - 1)] !== 0 && matches(name) };
}

export function byBasePath(paths: string[]): Selector {
  const bases = paths.map(compose);
  const isUnder = (path: string): boolean => bases.some((base) => isWithin(compose(path), base));
  return {
    matches: ({ path }) => isUnder(path),
    matchesAllUnder: isUnder,
    matchesNoneUnder: (path) => !bases.some((base) => overlaps(compose(path), base)),
  };
}

/** `cwd` stands in for the walked directory of an entry that no walk found. */
export function byGlob(patterns: string[], cwd: string): Selector {
  const globs = new FilterGlobs(patterns);
  return {
    matches: ({ path, root }) => globs.matches(path, root ?? cwd),
    matchesAllUnder: (path, root) => globs.matchesAllUnder(path, root),
    matchesNoneUnder: (path, root) => globs.matchesNoneUnder(path, root),
  };
}
