/** Packing files into a new archive, which is staged like any other file. */
import { posix } from "node:path";
import { DONE } from "../../../guest-api/protocol";
import { invalidArgument, quote } from "../../common/api/errors";
import { isWithin, pathFrom } from "../../common/paths/paths";
import { Content } from "../../disk/view/content";
import { pathOf } from "../../disk/view/view";
import { Entry } from "../../engine/fs/entry";
import { Walk } from "../../engine/fs/walk";
import { asEntry, passOver } from "../../engine/iterators/files";
import type { Pull } from "../../engine/values/object";
import { warnings } from "../../engine/warnings";
import { heap } from "../../meters/heap";
import { conflict } from "../steps/failures";
import type { Destination, OnConflict } from "./destination";
import type { Staging } from "./staging";
import { writeStreamed, type Streamed } from "./writes";
import { gathering } from "./pieces";

export interface ArchiveWriter {
  /** Adds a file, or without `content` a directory. */
  add(name: string, content: Content | undefined): void;
  end(): void;
}

/** Begins an archive whose bytes go to `write`, which may keep them. `path` is the archive's, for errors. */
export type ArchiveFormat = (write: (bytes: Uint8Array) => void, path: string) => ArchiveWriter;

/**
 * An entry's name in the archive: its path from where its walk began, or else from the working directory, or else its
 * bare name.
 */
function memberName({ root, path, name }: Entry, cwd: string): string {
  const base = root ?? cwd;
  if (path === base) return "";
  return isWithin(path, base) ? pathFrom(base, path) : name;
}

/**
 * Follows each directory with all that is in it, unless its own walk goes on into it. Then that walk's filters have decided
 * what is packed. Each entry comes with its name in the archive.
 */
function withContents(entries: Pull, cwd: string): () => [Entry, string] | undefined {
  let inner: { walk: Walk; directory: Entry } | undefined;
  return () => {
    const within = inner?.walk.next() ?? DONE;
    if (within instanceof Entry)
      return [within, posix.join(memberName(inner!.directory, cwd), pathFrom(inner!.directory.path, within.path))];
    const item = entries();
    if (item === DONE) return undefined;
    const entry = asEntry(item);
    const name = memberName(entry, cwd);
    const isWhole = entry.kind === "Dir" && !entry.isWalkedInto;
    inner = isWhole
      ? { walk: new Walk(entry, { kinds: ["file", "link", "dir"], withoutRoot: true }), directory: entry }
      : undefined;
    return [entry, name];
  };
}

export function packInto(
  staging: Staging,
  format: ArchiveFormat,
  files: Pull,
  { path, cwd, onConflict }: { path: string; cwd: string; onConflict: OnConflict },
): Entry {
  const fill: Streamed["fill"] = (write, at) => {
    const chunks = gathering(write);
    pack(withContents(files, cwd), format(chunks.add, at.shown), at, onConflict);
    chunks.end();
  };
  return writeStreamed(staging, path, onConflict, { fill });
}

function pack(
  next: () => [Entry, string] | undefined,
  archive: ArchiveWriter,
  wanted: Destination,
  onConflict: OnConflict,
): void {
  const { shown } = wanted;

  /** A file that cannot be opened may be skipped. Once it has been begun, a failure is the whole archive's. */
  function open(entry: Entry): { content?: Content } | undefined {
    try {
      if (entry.kind === "SymLink") warnings.skipped(new Error(`${quote(entry.path)} is a link, which is not packed.`));
      if (entry.kind === "SymLink" || (onConflict === "overwrite" && pathOf(entry.place) === pathOf(wanted)))
        return undefined;
      return { content: entry.isFile ? new Content(entry) : undefined };
    } catch (error) {
      passOver(entry, error);
      return undefined;
    }
  }
  /** The path of what each member was made from. */
  const names = new Map<string, string>();
  let hasFiles = false;
  let hasLeftFiles = false;
  for (let item = next(); item; item = next()) {
    const [entry, name] = item;
    // A list may name a file as well as the directory that it is in.
    const opened = name !== "" && names.get(name) !== entry.path && open(entry);
    if (!opened) continue;
    const { content } = opened;
    hasFiles ||= content !== undefined || !entry.isWalkedInto;
    hasLeftFiles ||= !hasFiles && entry.view.list(entry.folder()).some(({ kind }) => kind === "file");
    if (!name.isWellFormed())
      throw invalidArgument(`The name of ${quote(entry.path)} is not UTF-8. Rename it first.`).with({
        path: entry.path,
      });
    if (names.has(name))
      throw conflict(`Two members of ${quote(shown)} would be named ${quote(name)}. Pack them from one walk.`).with({
        path: shown,
      });
    names.set(name, entry.path);
    heap.reserve(1024 + 2 * name.length);
    archive.add(name, content);
  }
  archive.end();
  if (hasLeftFiles && !hasFiles)
    throw invalidArgument(
      `${quote(shown)} would have only empty folders. To pack what is in them, use .children or .files.`,
    ).with({ path: shown });
}
