import { GuestObject, type Value } from "../../../guest-api/protocol";
import { setExecutable, setModTime } from "../../changes/staging/adjustments";
import { notAFolder, ON_CONFLICT, seemsMeantAsFolder } from "../../changes/staging/destination";
import { extract } from "../../changes/staging/extraction";
import { deleteEmptyDirectories, merge } from "../../changes/staging/folders";
import { gzipName, transcode } from "../../changes/staging/gzip";
import type { Staging } from "../../changes/staging/staging";
import { copy, move, remove } from "../../changes/staging/transfers";
import { makeDirectory, writeFile } from "../../changes/staging/writes";
import { zip } from "../../changes/staging/zipping";
import { invalidArgument, quote, typeError } from "../../common/errors";
import { baseName, joinPath, parentPath, stemOf } from "../../common/paths";
import { absolute, Entry } from "../../engine/fs/entry";
import { mapEntries, SKIP } from "../../engine/iterators/files";
import { Iteration } from "../../engine/iterators/iteration";
import { count } from "../../engine/iterators/reductions";
import { describe } from "../../engine/values/describe";
import { warnings } from "../../engine/warnings";
import { bytes, callback, date, either, flag, oneOf, optional, options, path, text, type Checked } from "../checks";
import { members, type Services } from "../operation";

const conflictChecks = { onConflict: optional(oneOf(ON_CONFLICT), "error") };
const conflictOptions = options(conflictChecks);
const extractOptions = options({ ...conflictChecks, encoding: optional(text) });
const deleteOptions = options({ recursive: optional(flag, false) });
const transferOptions = options({ ...conflictChecks, merge: optional(flag, false) });
const toOne = { destination: path, options: transferOptions };
const toFile = { destination: path, options: conflictOptions };
const toMany = { destination: either(path, callback), options: transferOptions };

const INTO = /(^|\/)\.{0,2}$|^~$/;

/** The path that an entry is to have. A `Dir`, or a path that can only be a directory's, means into that directory. */
function targetOf(entry: Entry, given: Value, { workspace }: Services, name = entry.name): string {
  const destination = given instanceof GuestObject ? given.call(entry) : given;
  if (destination instanceof Entry)
    return destination.kind === "Dir" ? joinPath(destination.path, name) : destination.path;
  if (typeof destination !== "string" || destination === "") {
    throw typeError(`The destination of ${quote(entry.path)} must be a path or a Dir, not ${describe(destination)}.`);
  }
  const target = workspace.destination(destination);
  return INTO.test(destination) ? `${target}/${name}` : target;
}

function sibling(entry: Entry, name: string): string {
  if (/^\.{0,2}$|\//.test(name))
    throw invalidArgument(`rename: ${quote(name)} is not a name. To change the directory, use moveTo.`);
  return absolute(parentPath(entry.path), name);
}

type Transfer = (
  staging: Staging,
  entry: Entry,
  target: string,
  given: ReturnType<typeof transferOptions.read>,
) => Outcome;
type Outcome = { entry: Entry; isChanged: boolean };

const moving: Transfer = (staging, entry, target, { merge: mayMerge, onConflict }) => {
  const moved =
    (mayMerge && merge(staging, entry, target, onConflict, true)) || move(staging, entry, target, onConflict);
  return { entry: moved ?? entry, isChanged: moved !== undefined && moved !== entry };
};

const copying: Transfer = (staging, entry, target, { merge: mayMerge, onConflict }) => {
  const merged = mayMerge && merge(staging, entry, target, onConflict, false);
  const copied = merged ? { copy: merged, made: merged !== entry } : copy(staging, entry, target, onConflict);
  return { entry: copied?.copy ?? entry, isChanged: copied?.made ?? false };
};

const pathIn = ({ workspace }: Services, given: string | Entry): string =>
  typeof given === "string" ? workspace.destination(given) : given.path;

function gzipping(kind: "gzip" | "gunzip", file: Entry, args: Checked<typeof toFile>, services: Services): Entry {
  const target = targetOf(file, args.destination, services, gzipName(kind, file.name));
  return transcode(services.staging, kind, file, target, args.options.onConflict);
}

/** How many entries `change` did something to. */
const countChanged = (self: Iteration, change: (entry: Entry) => unknown): number =>
  count(mapEntries(self.items(), (entry) => (change(entry) ? entry : SKIP)));

function transferAll(
  self: Iteration,
  { destination, options: given }: Checked<typeof toMany>,
  services: Services,
  transfer: Transfer,
): number {
  const { onConflict } = given;
  let last: string | undefined;
  return countChanged(self, (entry) => {
    const target = targetOf(entry, destination, services);
    const isFixed = typeof destination === "string" && !INTO.test(destination);
    if (
      isFixed &&
      target === last &&
      (entry.isFile || !given.merge) &&
      (onConflict === "error" || onConflict === "overwrite")
    )
      throw notAFolder({ shown: target, name: destination as string });
    const changed = transfer(services.staging, entry, target, given).isChanged;
    if (
      changed &&
      entry.isFile &&
      seemsMeantAsFolder(entry.name, baseName(target)) &&
      !baseName(target).includes(stemOf(entry.name))
    )
      warnings.once(
        "folder meant",
        `${quote(entry.name)} was given the name ${quote(baseName(target))}. To put files in a folder, end the destination with "/".`,
      );
    last = target;
    return changed;
  });
}

export const changeOperations = [
  ...members("FileLike", Entry, ({ method }) => ({
    moveTo: method(
      "write",
      toOne,
      (entry, args, services) =>
        moving(services.staging, entry, targetOf(entry, args.destination, services), args.options).entry,
    ),
    copyTo: method(
      "write",
      toOne,
      (entry, args, services) =>
        copying(services.staging, entry, targetOf(entry, args.destination, services), args.options).entry,
    ),
    rename: method("write", { name: text, options: conflictOptions }, (entry, args, { staging }) => {
      return move(staging, entry, sibling(entry, args.name), args.options.onConflict) ?? entry;
    }),
    delete: method("write", { options: deleteOptions }, (entry, args, { staging }) =>
      remove(staging, entry, args.options.recursive),
    ),
  })),

  ...members("Dir", Entry, ({ method }) => ({
    deleteEmptyDirs: method("write", {}, (dir, _args, { staging }) => deleteEmptyDirectories(staging, dir)),
    makeDir: method("write", { name: text }, (dir, { name }, { staging }) =>
      makeDirectory(staging, absolute(dir.path, name)),
    ),
    writeFile: method(
      "write",
      { name: text, data: either(text, bytes), options: conflictOptions },
      (dir, args, { staging }) => {
        if (/(^|\/)\.{0,2}$/.test(args.name))
          throw invalidArgument(`writeFile: ${quote(args.name)} does not end in a file name.`);
        return writeFile(staging, absolute(dir.path, args.name), args.data, args.options.onConflict);
      },
    ),
  })),

  ...members("File", Entry, ({ method }) => ({
    setModTime: method(
      "write",
      { time: date },
      (file, { time }, { staging }) => (setModTime(staging, file, time.getTime()), file),
    ),
    setExecutable: method(
      "write",
      { isExecutable: flag },
      (file, args, { staging }) => (setExecutable(staging, file, args.isExecutable), file),
    ),
    gzipTo: method("write", toFile, (file, args, services) => gzipping("gzip", file, args, services)),
    gunzipTo: method("write", toFile, (file, args, services) => gzipping("gunzip", file, args, services)),
    extractTo: method("write", { directory: path, options: extractOptions }, (file, args, services) =>
      extract(services.staging, file, pathIn(services, args.directory), args.options),
    ),
  })),

  ...members("FileIterator", Iteration, ({ method }) => ({
    zipTo: method("write", { path, options: conflictOptions }, (self, args, services) => {
      if (typeof args.path === "string" && INTO.test(args.path))
        throw invalidArgument(`zipTo: ${quote(args.path)} does not end in a file name.`);
      const { staging, workspace } = services;
      if (typeof args.path === "string" && /\.(tar|t?gz|t?bz2?|t?xz|zst|7z|rar)$/i.test(args.path))
        warnings.once(
          "zip name",
          `zipTo writes a ZIP archive, whatever ${quote(args.path)} is named. End the name with .zip, or use gzipTo for one file.`,
        );
      return zip(staging, self.items(), pathIn(services, args.path), workspace.cwd, args.options.onConflict);
    }),
    moveTo: method("write", toMany, (self, args, services) => transferAll(self, args, services, moving)),
    copyTo: method("write", toMany, (self, args, services) => transferAll(self, args, services, copying)),
    delete: method("write", { options: deleteOptions }, (self, args, { staging }) => {
      return countChanged(self, (entry) => (remove(staging, entry, args.options.recursive), true));
    }),
  })),
];
