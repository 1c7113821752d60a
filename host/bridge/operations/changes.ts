import { DONE, GuestObject, type Value } from "../../../guest-api/protocol";
import { setExecutable, setModTime } from "../../changes/staging/adjustments";
import {
  locate,
  notAFolder,
  ON_CONFLICT,
  type OnConflict,
  overwritingEachOther,
} from "../../changes/staging/destination";
import { extract } from "../../changes/staging/extraction";
import { deleteEmptyDirectories, merge } from "../../changes/staging/folders";
import { gzipName, transcode } from "../../changes/staging/gzip";
import { packInto } from "../../changes/staging/packing";
import type { Staging } from "../../changes/staging/staging";
import { gzippedTarFormat, tarFormat } from "../../changes/staging/tar-format";
import { copy, move, remove } from "../../changes/staging/transfers";
import { makeDirectory, writeFile, writeLines } from "../../changes/staging/writes";
import { zipFormat } from "../../changes/staging/zip-format";
import { conflict } from "../../changes/steps/failures";
import { invalidArgument, quote, typeError } from "../../common/api/errors";
import { baseName, extensionOf, joinPath, parentPath, stemOf } from "../../common/paths/paths";
import { resolve } from "../../disk/view/resolver";
import { absolute, Entry } from "../../engine/fs/entry";
import { cutting } from "../../engine/iterators/cuts";
import { mapEntries, SKIP } from "../../engine/iterators/files";
import { Iteration } from "../../engine/iterators/iteration";
import { count } from "../../engine/iterators/reductions";
import { mayBeFromMissingValue, checkNewName } from "../../engine/missing-values";
import { describe } from "../../engine/values/describe";
import { itemsOf } from "../../engine/values/iterate";
import type { Pull } from "../../engine/values/object";
import { heap } from "../../meters/heap";
import {
  bytes,
  callback,
  check,
  date,
  either,
  flag,
  oneOf,
  optional,
  options,
  path,
  text,
  type Checked,
} from "../checks";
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

/** Gives `path` back, once the names in it that are new have been checked. `source` is what is to go there. */
function checked(path: string, source: Entry | undefined, { workspace }: Services): string {
  if (!mayBeFromMissingValue(path)) return path;
  const { node, missing, name } = resolve(workspace.view, path, { links: "parents", access: "write" });
  if (!node) for (const each of [...missing.map((folder) => folder.name), name]) checkNewName(each, source?.path);
  return path;
}

/** Where an entry is to go. `asName` is the destination as the script gave it, if that is the entry's new name and no folder. */
interface Target {
  path: string;
  asName?: string;
}

/** A `Dir`, or a path that can only be a directory's, means into that directory. */
function targetOf(entry: Entry, given: Value, services: Services, name = entry.name): Target {
  const destination = given instanceof GuestObject ? given.call(entry) : given;
  if (destination instanceof Entry)
    return { path: destination.kind === "Dir" ? joinPath(destination.path, name) : destination.path };
  if (typeof destination !== "string" || destination === "") {
    throw typeError(`The destination of ${quote(entry.path)} must be a path or a Dir, not ${describe(destination)}.`);
  }
  const path = checked(services.workspace.destination(destination), entry, services);
  return INTO.test(destination) ? { path: `${path}/${name}` } : { path, asName: destination };
}

/** Refuses a destination that is plainly meant as a folder, because the file would lose its extension. */
function refuseFolderAsName(
  { view }: Staging,
  entry: Entry,
  { path, asName }: Target,
  onConflict: OnConflict,
  isOneOfMany: boolean,
): void {
  if (asName === undefined || !entry.isFile || extensionOf(entry.name) === "") return;
  const name = baseName(asName);
  if (extensionOf(name) !== "" || name.startsWith(".")) return;
  const isMeant = asName.includes("/") && (!isOneOfMany || name.includes(stemOf(entry.name)));
  if (isMeant) return;
  // What is in the way gives a more exact error.
  const { node } = locate(view, path);
  if (node && (onConflict === "error" || (onConflict === "overwrite" && node.kind === "dir"))) return;
  throw conflict(
    `${quote(entry.name)} would be named ${quote(name)}: without a "/" at its end, a destination is the file's new name. For a folder, write ${quote(`${asName}/`)}. To drop the extension, use rename.`,
  ).with({ path: entry.path });
}

function sibling(entry: Entry, name: string, services: Services): string {
  if (/^\.{0,2}$|\//.test(name))
    throw invalidArgument(`rename: ${quote(name)} is not a name. To change the directory, use moveTo.`);
  return checked(absolute(parentPath(entry.path), name), entry, services);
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

const pathIn = (services: Services, given: string | Entry, source?: Entry): string =>
  typeof given === "string" ? checked(services.workspace.destination(given), source, services) : given.path;

function transferOne(entry: Entry, args: Checked<typeof toOne>, services: Services, transfer: Transfer): Entry {
  const target = targetOf(entry, args.destination, services);
  refuseFolderAsName(services.staging, entry, target, args.options.onConflict, false);
  return transfer(services.staging, entry, target.path, args.options).entry;
}

function gzipping(kind: "gzip" | "gunzip", file: Entry, args: Checked<typeof toFile>, services: Services): Entry {
  const target = targetOf(file, args.destination, services, gzipName(kind, file.name));
  return transcode(services.staging, kind, file, target.path, args.options.onConflict);
}

/** How many entries `change` did something to. */
const countChanged = (entries: Pull, change: (entry: Entry) => unknown): number =>
  count(mapEntries(entries, (entry) => (change(entry) ? entry : SKIP)));

function transferAll(
  entries: Pull,
  { destination, options: given }: Checked<typeof toMany>,
  services: Services,
  transfer: Transfer,
): number {
  const { onConflict } = given;
  const taken = new Set<string>();
  return countChanged(entries, (entry) => {
    const target = targetOf(entry, destination, services);
    refuseFolderAsName(services.staging, entry, target, onConflict, true);
    const { path, asName } = target;
    if (taken.has(path) && (entry.isFile || !given.merge)) {
      const isFixed = asName !== undefined && typeof destination === "string";
      if (isFixed && (onConflict === "error" || onConflict === "overwrite"))
        throw notAFolder({ shown: path, name: asName });
      if (onConflict === "overwrite") throw overwritingEachOther(path);
    }
    const { isChanged } = transfer(services.staging, entry, path, given);
    taken.add(heap.keep(path));
    return isChanged;
  });
}

function newFileIn(dir: Entry, name: string, label: string, services: Services): string {
  if (/(^|\/)\.{0,2}$/.test(name)) throw invalidArgument(`${label}: ${quote(name)} does not end in a file name.`);
  return checked(absolute(dir.path, name), undefined, services);
}

/** A string is iterable too, and would give a line for each character. */
const notText = check("an iterable of strings, such as an array (for one text, use writeFile)", (value) =>
  typeof value === "string" ? undefined : itemsOf(value),
);

const textsOf = (pull: Pull) => (): string | undefined => {
  const item = pull();
  if (item === DONE) return undefined;
  if (typeof item === "string") return item;
  throw typeError(`writeLines: each line must be a string, not ${describe(item)}. Map it to one first.`);
};

/** Names that would promise another format. */
const MISNAMED = {
  zipTo: [
    /\.(tar|t?gz|t?bz2?|t?xz|zst|7z|rar)$/i,
    "a ZIP archive",
    "End the name with .zip, or use tarTo, or gzipTo for one file.",
  ],
  tarTo: [
    /\.(zip|t?bz2?|t?xz|t?zst|7z|rar)$/i,
    "a tar archive",
    "End the name with .tar, .tar.gz or .tgz, or use zipTo.",
  ],
} as const;

function packing(how: "zipTo" | "tarTo", files: Iteration, args: Checked<typeof toFile>, services: Services): Entry {
  const name = typeof args.destination === "string" ? args.destination : args.destination.path;
  const [pattern, what, remedy] = MISNAMED[how];
  if (INTO.test(name)) throw invalidArgument(`${how}: ${quote(name)} does not end in a file name.`);
  if (pattern.test(name))
    throw invalidArgument(`${how} writes ${what}, which ${quote(name)} is not named as. ${remedy}`);
  const tar = /\.t?gz$/i.test(name) ? gzippedTarFormat : tarFormat;
  const target = {
    path: pathIn(services, args.destination),
    cwd: services.workspace.cwd,
    onConflict: args.options.onConflict,
  };
  return packInto(services.staging, how === "zipTo" ? zipFormat : tar, cutting(files.items(), "copy"), target);
}

export const changeOperations = [
  ...members("FileLike", Entry, ({ method }) => ({
    moveTo: method("write", toOne, (entry, args, services) => transferOne(entry, args, services, moving)),
    copyTo: method("write", toOne, (entry, args, services) => transferOne(entry, args, services, copying)),
    rename: method("write", { name: text, options: conflictOptions }, (entry, args, services) => {
      return move(services.staging, entry, sibling(entry, args.name, services), args.options.onConflict) ?? entry;
    }),
    delete: method("write", { options: deleteOptions }, (entry, args, { staging }) => {
      remove(staging, entry, args.options.recursive);
    }),
  })),

  ...members("Dir", Entry, ({ method }) => ({
    deleteEmptyDirs: method("write", {}, (dir, _args, { staging }) => deleteEmptyDirectories(staging, dir)),
    makeDir: method("write", { name: text }, (dir, { name }, services) =>
      makeDirectory(services.staging, checked(absolute(dir.path, name), undefined, services)),
    ),
    writeFile: method(
      "write",
      { name: text, data: either(text, bytes), options: conflictOptions },
      (dir, args, services) =>
        writeFile(
          services.staging,
          newFileIn(dir, args.name, "writeFile", services),
          args.data,
          args.options.onConflict,
        ),
    ),
    writeLines: method("write", { name: text, lines: notText, options: conflictOptions }, (dir, args, services) => {
      const path = newFileIn(dir, args.name, "writeLines", services);
      return writeLines(services.staging, path, textsOf(args.lines.pull), args.options.onConflict);
    }),
  })),

  ...members("File", Entry, ({ method }) => ({
    setModTime: method("write", { time: date }, (file, { time }, { staging }) => {
      setModTime(staging, file, time.getTime());
      return file;
    }),
    setExecutable: method("write", { isExecutable: flag }, (file, args, { staging }) => {
      setExecutable(staging, file, args.isExecutable);
      return file;
    }),
    gzipTo: method("write", toFile, (file, args, services) => gzipping("gzip", file, args, services)),
    gunzipTo: method("write", toFile, (file, args, services) => gzipping("gunzip", file, args, services)),
    extractTo: method("write", { directory: path, options: extractOptions }, (file, args, services) =>
      extract(services.staging, file, pathIn(services, args.directory, file), args.options),
    ),
  })),

  ...members("FileIterator", Iteration, ({ method }) => ({
    zipTo: method("write", toFile, (self, args, services) => packing("zipTo", self, args, services)),
    tarTo: method("write", toFile, (self, args, services) => packing("tarTo", self, args, services)),
    moveTo: method("write", toMany, (self, args, services) => transferAll(self.items(), args, services, moving)),
    copyTo: method("write", toMany, (self, args, services) =>
      transferAll(cutting(self.items(), "copy"), args, services, copying),
    ),
    delete: method("write", { options: deleteOptions }, (self, args, { staging }) => {
      return countChanged(self.items(), (entry) => remove(staging, entry, args.options.recursive));
    }),
  })),
];
