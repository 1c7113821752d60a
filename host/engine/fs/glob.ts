/** `Dir.glob`: fast-glob, on a file system that is the script's view and nothing else. */
import { posix } from "node:path";
import type FastGlob from "fast-glob";
import { hasCode, invalidArgument } from "../../common/errors";
import { checkPath } from "../../common/names";
import { isWithin, joinPath, pathFrom } from "../../common/paths";
import { compareText } from "../../common/text-order";
import { expandBraces } from "../../disk/globs";
import { folderAt, resolve, type Resolved } from "../../disk/resolver";
import type { NodeKind } from "../../disk/system";
import { pathOf } from "../../disk/view";
import { heap } from "../heap";
import { fastGlob } from "../libraries";
import { Entry } from "./entry";

/** fast-glob takes a backslash in its working directory for a separator. No name can hold a NUL. */
const disguise = (path: string): string => path.replaceAll("\\", "\0");
const reveal = (path: string): string => path.replaceAll("\0", "\\");

const absent = (): Error => Object.assign(new Error("Not in the view."), { code: "ENOENT" });

function direntOf(name: string, kind: NodeKind): object {
  const is = (wanted: string) => (): boolean => kind === wanted;
  const never = is("");
  const special = { isBlockDevice: never, isCharacterDevice: never, isFIFO: never, isSocket: never };
  return { name, isFile: is("file"), isDirectory: is("dir"), isSymbolicLink: is("link"), ...special };
}

/** A directory's files come before what is in its subdirectories. */
function inWalkOrder(a: string[], b: string[]): number {
  let i = 0;
  while (i < a.length - 1 && i < b.length - 1 && a[i] === b[i]) i++;
  return Number(i < a.length - 1) - Number(i < b.length - 1) || compareText(a[i], b[i]);
}

export function glob(directory: Entry, patterns: string[]): Entry[] {
  const { view } = directory;
  for (const pattern of patterns) {
    if (pattern === "") throw invalidArgument("Dir.glob: a pattern cannot be empty.");
    expandBraces(checkPath(pattern));
  }
  const real = pathOf(directory.place);

  /** Hidden and absent are alike here, as they are in a walk. */
  function find(path: string): Resolved | undefined {
    try {
      const found = resolve(view, checkPath(reveal(path)), { links: "none" });
      return found.node && found;
    } catch (error) {
      if (hasCode(error, "PERMISSION_DENIED", "INVALID_ARGUMENT")) return undefined;
      throw error;
    }
  }

  function lstatSync(path: string): object {
    const found = find(path);
    if (!found) throw absent();
    return direntOf(found.name, found.node!.kind);
  }

  function readdirSync(path: string): object[] {
    const found = find(path);
    if (found?.node!.kind !== "dir") throw absent();
    try {
      const listed = view.list(folderAt(found));
      heap.reserve(listed.length * 400);
      return listed.map(({ name, kind }) => direntOf(name, kind));
    } catch (error) {
      throw hasCode(error, "NOT_FOUND") ? absent() : error;
    }
  }

  const adapter = { lstatSync, statSync: lstatSync, readdirSync } as unknown as FastGlob.FileSystemAdapter;
  const matches = fastGlob().sync(patterns, {
    cwd: disguise(real),
    dot: true,
    followSymbolicLinks: false,
    fs: adapter,
  });
  const paths = new Set(matches.map((match) => posix.resolve(real, reveal(match))));
  return [...paths]
    .map((path) => path.split("/"))
    .sort(inWalkOrder)
    .flatMap((names) => {
      const found = find(names.join("/"));
      if (found?.node!.kind !== "file") return [];
      const path = pathOf(found);
      const shown = isWithin(path, real) ? joinPath(directory.path, pathFrom(real, path)) : path;
      return [new Entry("File", shown, found.name, { folder: found.folder, name: found.name }, directory.path)];
    });
}
