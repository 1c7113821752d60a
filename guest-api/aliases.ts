import { classes } from "./classes";
import type { Kind } from "./protocol";

const fileIteratorAliases: Record<string, string> = { t: "textFileIterator" };

/** The name of each filter on files, followed by its short form if it has one. */
const FILTERS = [["Extension", "Ext"], ["BasePath", "Base"], ["Glob"], ["Mime"], ["NameRegex"], ["PathRegex"]];

for (const spellings of FILTERS) {
  for (const spelling of spellings) {
    for (const verb of ["filter", "include"]) fileIteratorAliases[verb + spelling] = `filter${spellings[0]}`;
    for (const verb of ["filterNot", "exclude"]) fileIteratorAliases[verb + spelling] = `filterNot${spellings[0]}`;
  }
}

const ALIASES: Partial<Record<Kind, Record<string, string>>> = {
  FileLike: { relpath: "relativePath" },
  Dir: { File: "file", Dir: "dir", atime: "accessTime", mtime: "modTime" },
  File: { ext: "extension", atime: "accessTime", mtime: "modTime", t: "textFile" },
  TextFile: { cc: "charCount", wc: "wordCount", lc: "lineCount" },
  FileSize: { toJSON: "valueOf" },
  FunctionalIterator: { sort: "sortAsc", toArray: "list" },
  FileIterator: fileIteratorAliases,
  TextFileIterator: { mapCc: "mapCharCount", mapWc: "mapWordCount", mapLc: "mapLineCount" },
  fluentlist: { removeall: "removeAll" },
  fluenttuple: { removeall: "removeAll", add: "append" },
};

/** Gives members their short forms. */
export function installAliases(): void {
  for (const [kind, aliases] of Object.entries(ALIASES)) {
    const { prototype } = classes[kind as Kind];
    for (const [alias, name] of Object.entries(aliases)) {
      let owner = prototype;
      while (!Object.hasOwn(owner, name)) owner = Object.getPrototypeOf(owner);
      Object.defineProperty(prototype, alias, Object.getOwnPropertyDescriptor(owner, name)!);
    }
  }
}
