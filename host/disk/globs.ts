/** The glob rules of filters and of `deny`. */
import { invalidArgument, quote } from "../common/errors";
import { baseName, isWithin, overlaps, pathFrom } from "../common/paths";
import { heap } from "../engine/heap";
import { braces, picomatch } from "../engine/libraries";
import { meter } from "../engine/meter";

const MOST_ALTERNATIVES = 10_000;

/** Refuses a pattern whose braces multiply out to more than can be matched. */
export function expandBraces(pattern: string): string[] {
  if (!/\{.*\}/s.test(pattern)) return [pattern];
  const sizeOf = (group: string): number => {
    const [, from, to] = /^(-?\d+)\.\.(-?\d+)/.exec(group) ?? [];
    return from ? Math.abs(Number(to) - Number(from)) + 1 : group.includes("..") ? 64 : group.split(",").length;
  };
  const estimate = [...pattern.matchAll(/\{([^{}]*)/g)].reduce((total, [, group]) => total * sizeOf(group), 1);
  try {
    if (estimate <= MOST_ALTERNATIVES) return braces()(pattern, { expand: true, nodupes: true, keepEscaping: true });
  } catch {
    // It has limits of its own, on ranges and on length.
  }
  throw invalidArgument(`The braces of the glob ${quote(pattern)} give too many alternatives. Use a wildcard instead.`);
}

/** To picomatch, `(old)` is a group. Whoever writes `notes (old)/**` means the name, so that is matched too. */
function readings(pattern: string): string[] {
  const tidy = pattern.replace(/\/(\.?\/)+/g, "/");
  return [...new Set([tidy, tidy.replace(/(?<![\\@?*+!])\(([^()]*)\)/g, "\\($1\\)")])];
}

class Glob {
  readonly #pattern: string;
  readonly #anchor: "name" | "root" | "absolute";
  readonly #regex: RegExp;
  /** Matches the directories of which everything beneath matches. */
  readonly #whole: RegExp | undefined;
  /** The directory that every match is in. */
  readonly #base: string;

  constructor(pattern: string, ignoreCase: boolean) {
    // With `s`, a line break in a name cannot slip past a wildcard.
    const compile = (glob: string): RegExp =>
      picomatch().makeRe(glob, { dot: true, posix: true, flags: ignoreCase ? "si" : "s" });
    this.#anchor = pattern.startsWith("/") ? "absolute" : pattern.includes("/") ? "root" : "name";
    this.#pattern = pattern.replace(/^(\.\/)+(?=.)/, "");
    this.#regex = compile(this.#pattern);
    this.#whole = /.\/\*\*$/.test(this.#pattern) ? compile(this.#pattern.slice(0, -3)) : undefined;
    this.#base = this.#anchor === "name" || pattern.includes("\\") ? "" : picomatch().scan(this.#pattern).base;
  }

  #subject(path: string, root: string): string {
    if (this.#anchor === "name") return baseName(path);
    return this.#anchor === "root" && isWithin(path, root) ? pathFrom(root, path) : path;
  }

  matches(path: string, root: string): boolean {
    const subject = this.#subject(path, root);
    return subject === this.#pattern || this.#regex.test(subject);
  }

  matchesAllUnder(directory: string, root: string): boolean {
    return this.#whole?.test(this.#subject(directory, root)) ?? false;
  }

  matchesNoneUnder(directory: string, root: string): boolean {
    return this.#base !== "" && !overlaps(this.#subject(directory, root), this.#base);
  }
}

/**
 * A pattern with no slash matches a name at any depth. One with a slash matches the path from `root`, or the whole
 * path if it starts with one. A pattern that starts with `!` takes matches away.
 */
export class GlobSet {
  readonly #wanted: Glob[] = [];
  readonly #unwanted: Glob[] = [];

  constructor(patterns: readonly string[], ignoreCase = false) {
    for (const pattern of patterns) {
      const isNegated = /^![^(]/.test(pattern);
      if (pattern === "" || pattern.length > 4096) throw invalidArgument("A glob must have 1 to 4096 characters.");
      const body = isNegated ? pattern.slice(1) : pattern;
      for (const alternative of expandBraces(body).filter(Boolean).flatMap(readings)) {
        meter.poll();
        heap.reserve(4096 + 64 * alternative.length);
        (isNegated ? this.#unwanted : this.#wanted).push(new Glob(alternative, ignoreCase));
      }
    }
    if (this.#wanted.length === 0 && this.#unwanted.length > 0) this.#wanted.push(new Glob("**", false));
  }

  matches(path: string, root: string): boolean {
    const test = (glob: Glob): boolean => glob.matches(path, root);
    return this.#wanted.some(test) && !this.#unwanted.some(test);
  }

  matchesAllUnder(directory: string, root: string): boolean {
    return this.#unwanted.length === 0 && this.#wanted.some((glob) => glob.matchesAllUnder(directory, root));
  }

  matchesNoneUnder(directory: string, root: string): boolean {
    return (
      this.#wanted.every((glob) => glob.matchesNoneUnder(directory, root)) ||
      this.#unwanted.some((glob) => glob.matchesAllUnder(directory, root))
    );
  }
}
