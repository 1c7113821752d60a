import type { Access } from "../common/access";
import { compose, fold, isAscii } from "../common/names";
import { baseName, isWithin, joinPath, parentPath, rebase } from "../common/paths";
import type { ResolvedMount } from "../common/policy";
import { GlobSet } from "./globs";
import { DirectoryHandle } from "./handles";

/** One mount of a run, and what it hides. */
export class ActiveMount {
  readonly path: string;
  readonly access: Access;
  readonly root: DirectoryHandle;
  readonly #rules: { asWritten: GlobSet; folded: GlobSet | undefined; areAscii: boolean } | undefined;
  /** The folded guest paths of fluentbox's own directories. */
  readonly #private: string[] = [];

  constructor(
    readonly spec: ResolvedMount,
    privateDirectories: readonly string[],
  ) {
    this.path = spec.path;
    this.access = spec.access;
    this.root = new DirectoryHandle(spec.source);
    if (spec.deny.length > 0)
      this.#rules = { asWritten: this.#compile(compose), folded: undefined, areAscii: spec.deny.every(isAscii) };
    for (const directory of privateDirectories.map(fold)) {
      for (const source of [fold(spec.source), fold(spec.spelledSource)]) {
        if (isWithin(directory, source)) this.#private.push(rebase(directory, source, fold(this.path)));
        else if (isWithin(source, directory)) this.#private.push(fold(this.path));
      }
    }
  }

  /** A trailing slash is dropped: it names a directory, and a denied directory hides all in it. */
  #compile(normalize: (pattern: string) => string, patterns = this.spec.deny): GlobSet {
    return new GlobSet(
      patterns.map((pattern) => normalize(pattern.replace(/(?<=.)\/+$/, ""))),
      true,
    );
  }

  get hidesAnything(): boolean {
    return this.#rules !== undefined || this.#private.length > 0;
  }

  /** Whether a rule names `path` itself. The resolver asks about each directory on the way to it. */
  denies(path: string): boolean {
    if (this.#private.length > 0 && this.#private.includes(fold(path))) return true;
    const rules = this.#rules;
    if (!rules) return false;
    if (rules.asWritten.matches(compose(path), compose(this.spec.denyRoot))) return true;
    if (rules.areAscii && isAscii(path)) return false;
    return (rules.folded ??= this.#compile(fold)).matches(fold(path), fold(this.spec.denyRoot));
  }

  /** Whether the whole mount is hidden: it is fluentbox's own, or a rule names it or a directory above it. */
  get isDenied(): boolean {
    if (!this.hidesAnything) return false;
    if (this.#private.includes(fold(this.path))) return true;
    let path = this.path;
    for (; path !== this.spec.denyRoot; path = parentPath(path)) if (this.denies(path)) return true;
    // From the root of the rules upwards, only one with an absolute path can apply.
    const absolute = this.#compile(
      fold,
      this.spec.deny.filter((pattern) => pattern.startsWith("/")),
    );
    for (; path !== "/"; path = parentPath(path)) if (absolute.matches(fold(path), "/")) return true;
    return absolute.matches("/", "/");
  }

  holdsPrivateDirectory(path: string): boolean {
    return this.#private.some((directory) => isWithin(directory, fold(path)));
  }
}

export class MountTable {
  readonly mounts = new Map<string, ActiveMount>();
  /** For each directory above a mount, the names in it that are mounts or lead to one. `/` is the name `""` in `""`. */
  readonly mountPoints = new Map<string, Set<string>>([["", new Set([""])]]);

  constructor(specs: readonly ResolvedMount[], privateDirectories: readonly string[]) {
    for (const spec of specs) {
      this.mounts.set(spec.path, new ActiveMount(spec, privateDirectories));
      for (let path = spec.path; path !== "/"; path = parentPath(path)) {
        const parent = parentPath(path);
        this.mountPoints.set(parent, (this.mountPoints.get(parent) ?? new Set<string>()).add(baseName(path)));
      }
    }
  }

  /** Whether `name` in `directory` is another spelling of a mount point, which some file systems would take for it. */
  imitatesMountPoint(directory: string, name: string): boolean {
    const folded = fold(joinPath(directory, name));
    return [...(this.mountPoints.get(directory) ?? [])].some((other) => fold(joinPath(directory, other)) === folded);
  }
}
