/** The filters that need only a file's path. Each warns the script's author when it has probably been misunderstood. */
import { invalidArgument, quote } from "../../common/errors";
import { splitNegated } from "../../common/globs/glob-set";
import { compose, fold } from "../../common/names";
import { extensionOf, isWithin, overlaps } from "../../common/paths";
import type { Entry } from "../fs/entry";
import { FilterGlobs } from "../fs/glob";
import type { Workspace } from "../fs/workspace";
import { compilePattern, wholeMatcher, type Pattern } from "../text/patterns";
import { warnings } from "../warnings";
import type { Selector } from "./files";

/** Tells the author, once the files have run out, of a pattern that matched none of them but nearly did. */
class NearMisses<Item> {
  readonly #warn = warnings.fromHere();
  readonly #unmatched: Map<Item, string | undefined>;

  constructor(
    patterns: Item[],
    private readonly look: (pattern: Item, entry: Entry) => true | string | undefined,
  ) {
    this.#unmatched = new Map(patterns.slice(0, 16).map((pattern) => [pattern, undefined]));
  }

  /** `look` gives true for a match, or the warning to give if there is never one. */
  ask(look: (pattern: Item) => true | string | undefined): void {
    for (const [pattern, reason] of this.#unmatched) {
      const found = look(pattern);
      if (found === true) this.#unmatched.delete(pattern);
      else if (found && !reason) this.#unmatched.set(pattern, found);
    }
  }

  see(entry: Entry): void {
    if (this.#unmatched.size > 0) this.ask((pattern) => this.look(pattern, entry));
  }

  end = (): void => {
    for (const reason of this.#unmatched.values()) if (reason) this.#warn(reason, reason);
  };
}

function extensionMeant(given: string): string {
  const extension = given.replace(/^(\*\*\/)?\*?\./, "");
  if (/[*/|{]/.test(extension))
    throw invalidArgument(
      `${quote(given)} is not an extension. Write "pdf", or a list such as ["pdf", "jpg"]; or use a glob.`,
    );
  if (/[,;\s]/.test(extension))
    warnings.once(
      `extension ${given}`,
      `${quote(given)} is taken for one extension. For several, pass a list such as ["pdf", "jpg"].`,
    );
  return fold(extension);
}

/** `"tar.gz"` works too, and `""` matches a name with no extension. */
export function byExtension(extensions: string[]): Selector {
  const wanted = new Set(extensions.map(extensionMeant));
  const compound = [...wanted].filter((extension) => extension.includes(".")).map((extension) => `.${extension}`);
  const hasCompound = (name: string): boolean => compound.some((ending) => fold(name).slice(1).endsWith(ending));
  const matches = (name: string): boolean =>
    wanted.has(fold(extensionOf(name))) || (compound.length > 0 && hasCompound(name));
  // Most names can be told by their last letter, with no string made. Those that end in ASCII fold to ASCII there.
  const mayEnd = Uint8Array.from({ length: 128 }, (_, unit) =>
    Number([...wanted].some((it) => it === "" || it.endsWith(String.fromCharCode(unit).toLowerCase()))),
  );
  const matchesName = (name: string): boolean => mayEnd[name.charCodeAt(name.length - 1)] !== 0 && matches(name);
  return { matches: ({ name }) => matchesName(name), matchesName };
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

export function byRegex(patterns: Pattern[], part: "name" | "path"): Selector {
  const matches = wholeMatcher(patterns);
  const tests = patterns
    .slice(0, 16)
    .map((pattern) => ({ source: pattern.source, whole: wholeMatcher([pattern]), partly: compilePattern(pattern) }));
  const misses = new NearMisses(tests, ({ source, whole, partly }, entry) => {
    if (!partly.test(entry[part])) return undefined;
    return (
      whole(entry[part]) ||
      `/${source}/ matched nothing: it must match a whole ${part}, and matches only part of ${quote(entry[part])}. Put .* where anything may stand.`
    );
  });
  return { matches: (entry) => (misses.see(entry), matches(entry[part])), end: misses.end };
}

/** `cwd` stands in for the walked directory of an entry that no walk found. */
export function byGlob(given: string[], include: boolean, workspace: Workspace): Selector {
  const { cwd } = workspace;
  const patterns = given.map((pattern) => workspace.expandGlob(pattern));
  const globs = new FilterGlobs(patterns, !include);
  const variants = splitNegated(patterns)
    .flat()
    .slice(0, 16)
    .map((pattern) => ({
      shown: quote(pattern),
      asIs: new FilterGlobs([pattern], !include || !patterns.includes(pattern)),
      anyCase: new FilterGlobs([pattern], false, true),
    }));
  const misses = new NearMisses(variants, ({ shown, asIs, anyCase }, { path, root = cwd }) => {
    if (asIs.matches(path, root)) return true;
    const why = `The glob ${shown} matched nothing`;
    if (anyCase.matches(path, root)) return `${why}: letter case counts, and there is ${quote(path)}.`;
    if (root !== cwd && asIs.matches(path, cwd))
      return `${why}: it is taken from the walked directory, ${quote(root)}.`;
    return undefined;
  });
  const seeFolder = (path: string, root: string): void =>
    misses.ask(({ shown, asIs }) => {
      if (asIs.matchesAllUnder(path, root)) return true;
      return asIs.matches(path, root)
        ? `The glob ${shown} matches the folder ${quote(path)}, but nothing in it. For that, end it with /.`
        : undefined;
    });
  return {
    matches: (entry) => (misses.see(entry), globs.matches(entry.path, entry.root ?? cwd)),
    matchesAllUnder: (path, root, isEarly) => (isEarly || seeFolder(path, root), globs.matchesAllUnder(path, root)),
    matchesNoneUnder: (path, root, isEarly) => (isEarly || seeFolder(path, root), globs.matchesNoneUnder(path, root)),
    end: misses.end,
  };
}
