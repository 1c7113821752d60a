import { GuestObject, type Value } from "../../../guest-api/protocol";
import { ON_CONFLICT } from "../../changes/destination";
import { copy, move, remove } from "../../changes/transfers";
import { makeDirectory, writeFile, writeText } from "../../changes/writes";
import { invalidArgument, quote, typeError } from "../../common/errors";
import { joinPath, parentPath } from "../../common/paths";
import { absolute, Entry } from "../../engine/fs/entry";
import { mapEntries, SKIP } from "../../engine/iterators/files";
import { Iteration } from "../../engine/iterators/iteration";
import { count } from "../../engine/iterators/reductions";
import { describe } from "../../engine/values/describe";
import { bytes, callback, either, flag, oneOf, optional, options, path, text } from "../checks";
import { members, type Services } from "../operation";

const conflictOptions = options({ onConflict: optional(oneOf(ON_CONFLICT), "error") });
const deleteOptions = options({ recursive: optional(flag, false) });
const toOne = { destination: path, options: conflictOptions };
const toMany = { destination: either(path, callback), options: conflictOptions };

/** A `Dir`, or a path that can only be a directory's, means "into". */
function targetOf(entry: Entry, given: Value, { workspace }: Services): string {
  const destination = given instanceof GuestObject ? given.call(entry) : given;
  if (destination instanceof Entry)
    return destination.kind === "Dir" ? joinPath(destination.path, entry.name) : destination.path;
  if (typeof destination !== "string" || destination === "") {
    throw typeError(`The destination of ${quote(entry.path)} must be a path or a Dir, not ${describe(destination)}.`);
  }
  const target = workspace.destination(destination);
  return /(^|\/)\.{0,2}$|^~$/.test(destination) ? `${target}/${entry.name}` : target;
}

function sibling(entry: Entry, name: string): string {
  if (/^\.{0,2}$|\//.test(name))
    throw invalidArgument(`rename: ${quote(name)} is not a name. To change the directory, use moveTo.`);
  return absolute(parentPath(entry.path), name);
}

/** How many entries `change` did something to. */
const countChanged = (self: Iteration, change: (entry: Entry) => unknown): number =>
  count(mapEntries(self.items(), (entry) => (change(entry) ? entry : SKIP)));

export const changeOperations = [
  ...members("FileLike", Entry, ({ method }) => ({
    moveTo: method("write", toOne, (entry, args, services) => {
      return move(services.plan, entry, targetOf(entry, args.destination, services), args.options.onConflict) ?? entry;
    }),
    copyTo: method("write", toOne, (entry, args, services) => {
      return (
        copy(services.plan, entry, targetOf(entry, args.destination, services), args.options.onConflict)?.copy ?? entry
      );
    }),
    rename: method("write", { name: text, options: conflictOptions }, (entry, args, { plan }) => {
      return move(plan, entry, sibling(entry, args.name), args.options.onConflict) ?? entry;
    }),
    delete: method("write", { options: deleteOptions }, (entry, args, { plan }) =>
      remove(plan, entry, args.options.recursive),
    ),
  })),

  ...members("Dir", Entry, ({ method }) => ({
    makeDir: method("write", { name: text }, (dir, { name }, { plan }) =>
      makeDirectory(plan, absolute(dir.path, name)),
    ),
    writeFile: method(
      "write",
      { name: text, data: either(text, bytes), options: conflictOptions },
      (dir, args, { plan }) => {
        if (/(^|\/)\.{0,2}$/.test(args.name))
          throw invalidArgument(`writeFile: ${quote(args.name)} does not end in a file name.`);
        return writeFile(plan, absolute(dir.path, args.name), args.data, args.options.onConflict);
      },
    ),
  })),

  ...members("TextFile", Entry, ({ method }) => ({
    write: method("write", { text }, (file, args, { plan }) => (writeText(file, plan, args.text, "write"), file)),
    append: method("write", { text }, (file, args, { plan }) => (writeText(file, plan, args.text, "append"), file)),
  })),

  ...members("FileIterator", Iteration, ({ method }) => ({
    moveTo: method("write", toMany, (self, args, services) => {
      return countChanged(self, (entry) =>
        move(services.plan, entry, targetOf(entry, args.destination, services), args.options.onConflict),
      );
    }),
    copyTo: method("write", toMany, (self, args, services) => {
      return countChanged(
        self,
        (entry) =>
          copy(services.plan, entry, targetOf(entry, args.destination, services), args.options.onConflict)?.made,
      );
    }),
    delete: method("write", { options: deleteOptions }, (self, args, { plan }) => {
      return countChanged(self, (entry) => (remove(plan, entry, args.options.recursive), true));
    }),
  })),
];
