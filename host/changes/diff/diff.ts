/** The diff of a list of steps, before or after their commit. It reads through a `Tree`, so only what the run could. */
import { FluentboxError } from "../../common/errors";
import { MiB } from "../../common/limits";
import { encodeName } from "../../common/names";
import { joinPath, parentPath } from "../../common/paths";
import { withFile } from "../../disk/bytes";
import { isSystemError } from "../../disk/os-errors";
import { FILE_MODE, kindOf } from "../../disk/stat";
import { pathOf } from "../../disk/view/view";
import { statAt, type DiskPlace, type OpenFile } from "../../disk/volume";
import type { Effect } from "../steps/replay";
import type { Step } from "../steps/step";
import type { Tree } from "../steps/tree";
import { effectsOf, type Lister } from "./effects";
import { headerOf, note, patchOf, type Version } from "./patch";

export const MOST_FILE_BYTES = 16 * MiB;
const MOST_DIFF_BYTES = 32 * MiB;
const MOST_MS = 10_000;

/** A file that holds one side of a change. With `length`, only that much of it does. */
export type Side = DiskPlace & { length?: number };

/** Where the two sides of a change are to be found. `undefined` if one no longer is. */
export interface Sides {
  tree: Tree;
  old(effect: Effect): Side | undefined;
  now(effect: Effect): Side | undefined;
  /** When the steps were committed, if they were. */
  committedAt?: number;
}

/** `undefined` if the disk or the policy refuses. */
export function unlessUnreachable<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (isSystemError(error) || error instanceof FluentboxError) return undefined;
    throw error;
  }
}

/** A script is not told where a link leads that leaves its mount, or that ends at something hidden. */
function mayShowTarget(tree: Tree, path: string, target: string): boolean {
  const mount = tree.folder(parentPath(path)).mount!;
  let at = parentPath(path);
  if (target.startsWith("/")) return false;
  for (const name of target.split("/").filter((it) => it !== "" && it !== ".")) {
    if (name === ".." && at === mount.path) return false;
    // Beyond another link, the names are those of some other place.
    const passed = at === mount.path ? undefined : unlessUnreachable(() => statAt(tree.onDisk(at)));
    if (passed && kindOf(passed) === "link") return false;
    at = name === ".." ? parentPath(at) : pathOf(tree.visible(joinPath(at, name)));
  }
  return true;
}

function versionAt(tree: Tree, path: string, find: () => Side | undefined, mode?: number): Version {
  const onDisk = unlessUnreachable(find);
  const stats = onDisk && unlessUnreachable(() => statAt(onDisk));
  if (!stats) return { path, mode: FILE_MODE, bytes: "it has been changed since" };
  if (kindOf(stats) === "link") {
    const target = unlessUnreachable(() => onDisk.holder.readLink(onDisk.name));
    const isShown = target !== undefined && unlessUnreachable(() => mayShowTarget(tree, path, target));
    return {
      path,
      mode: stats.mode,
      bytes: isShown ? Buffer.from(encodeName(target)) : "it is a link to something that the script may not see",
    };
  }
  const length = onDisk.length ?? stats.size;
  const read = (opened: OpenFile): Buffer => {
    const bytes = Buffer.allocUnsafe(length);
    let done = 0;
    for (let more = 1; more > 0 && done < length; done += more)
      more = opened.read(bytes.subarray(done), length - done, done);
    return bytes.subarray(0, done);
  };
  const bytes =
    length > MOST_FILE_BYTES
      ? `it has ${length} bytes, and the most is 16 MiB`
      : unlessUnreachable(() => withFile(onDisk, read));
  return { path, mode: mode ?? stats.mode, bytes: bytes ?? "it cannot be read" };
}

function listerOf({ tree, committedAt }: Sides, notes: string[]): Lister {
  return (from, to) => {
    const path = committedAt === undefined ? from : to;
    const stats = unlessUnreachable(() => statAt(tree.onDisk(path)));
    if (stats && kindOf(stats) !== "dir") return undefined;
    const listed = stats && unlessUnreachable(() => tree.view.list(tree.folder(path)));
    if (stats && !listed) notes.push(note(`${from} is moved to ${to}, with files that cannot be listed.`));
    else if (!stats || stats.mtimeMs > (committedAt ?? Infinity))
      notes.push(
        note(`${to} has been changed since. If it is a directory, the files that moved with it may have been others.`),
      );
    return stats && (listed ?? []).map(({ name, kind }) => [name, kind === "dir"]);
  };
}

function* piecesOf(steps: Step[], sides: Sides): Generator<string> {
  const notes: string[] = [];
  const newFileMode = FILE_MODE | (0o666 & ~process.umask());
  for (const effect of effectsOf(steps, listerOf(sides, notes))) {
    const { from, to, written } = effect;
    if (from !== undefined && to !== undefined && !written) {
      yield headerOf(from, to);
      continue;
    }
    const old = from === undefined ? undefined : versionAt(sides.tree, from, () => sides.old(effect));
    const mode = written?.made ? (written.made.like?.mode ?? newFileMode) : old?.mode;
    const now = to === undefined ? undefined : versionAt(sides.tree, to, () => sides.now(effect), mode);
    yield* patchOf(old, now);
  }
  yield* notes;
}

/** As many whole lines as fit. It ends in a hunk that is not there, so that git refuses to apply a part. */
function cut(text: string, mostBytes: number, reason: string): string {
  const ending = "@@ -1 +1 @@\n" + note(`The diff is cut here, ${reason}. There are more changes.`);
  const bytes = Buffer.from(text).subarray(0, Math.max(0, mostBytes - ending.length));
  return bytes.toString("utf8", 0, bytes.lastIndexOf("\n") + 1) + ending;
}

export function diffOf(steps: Step[], sides: Sides, outputBytes: number): string {
  const [mostBytes, giveUpAt] = [Math.min(outputBytes, MOST_DIFF_BYTES), performance.now() + MOST_MS];
  let [text, bytes] = ["", 0];
  for (const piece of piecesOf(steps, sides)) {
    text += piece;
    bytes += Buffer.byteLength(piece);
    if (bytes > mostBytes) return cut(text, mostBytes, `at ${mostBytes} bytes (limits.outputBytes, or at most 32 MiB)`);
    if (performance.now() > giveUpAt) return cut(text, mostBytes, `after ${MOST_MS / 1000} seconds`);
  }
  return text;
}

/** Before a commit, the old contents are in the tree and the new ones in slots. */
export const stagedSides = (tree: Tree): Sides => ({
  tree,
  old: ({ from }) => tree.onDisk(from!),
  now: ({ written }) => tree.onDisk(written!.slot),
});
