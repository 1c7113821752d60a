/**
 * Paths on the app's own machine. They have a type of their own, so that one cannot be shown to a script as a guest path, nor
 * a guest path be given to the system, by mistake. Nothing here touches a disk.
 */
import { sep } from "node:path";
import { joinPath, pathFrom, type GuestPath } from "./paths";

/** It is absolute and normalised. */
export type RealPath = string & { readonly kindOfPath: "real" };

/** For a path that the system or `node:path` has made absolute. */
export const asReal = (path: string): RealPath => path as RealPath;

export const joinReal = (directory: RealPath, name: string): RealPath =>
  asReal(directory.endsWith(sep) ? directory + name : directory + sep + name);

/** The names that lead from `directory` to `path`, with "/" between them. `undefined` if `path` is not within `directory`. */
export function realPathFrom(directory: RealPath, path: RealPath): string | undefined {
  const prefix = joinReal(directory, "");
  return path === directory ? "" : path.startsWith(prefix) ? path.slice(prefix.length).replaceAll(sep, "/") : undefined;
}

export const isWithinReal = (path: RealPath, directory: RealPath): boolean =>
  realPathFrom(directory, path) !== undefined;

/** Where a directory is shown. */
interface Shown {
  path: GuestPath;
  source: RealPath;
}

/** `path` is within the mount. */
export function toRealPath(path: GuestPath, mount: Shown): RealPath {
  return path === mount.path ? mount.source : joinReal(mount.source, pathFrom(mount.path, path).replaceAll("/", sep));
}

/** `undefined` if the mount does not show it. */
export function toGuestPath(path: RealPath, mount: Shown): GuestPath | undefined {
  const rest = realPathFrom(mount.source, path);
  return rest === undefined ? undefined : rest === "" ? mount.path : joinPath(mount.path, rest);
}
