/**
 * The guest API, evaluated once inside QuickJS before the snapshot is taken. It is a convenience and guards nothing:
 * a script may replace all of it, and every check is on the host.
 */
import { installAliases } from "./aliases";
import { classes } from "./classes";
import { installCollections, namedtuple } from "./collections";
import { installDates } from "./dates";
import { define, internal, OPERATIONS, operations, type Operation } from "./door";
import * as entryPoints from "./entry-points";
import { errorClasses, makeError, stack } from "./errors";
import { installIntl, Intl } from "./intl";
import { installIteration } from "./iteration";
import { guardNamespaces, installProperties } from "./properties";
import type { Helper, Kind, Signature } from "./protocol";
import { installRaces } from "./races";
import { installStandard } from "./standard";
import { installV8, trackMatches } from "./v8";
import { installLateGlobals, webGlobals } from "./web";
import * as live from "./live";
import * as references from "./references";
import * as wire from "./wire";

const pick = (kinds: Kind[]): object => Object.fromEntries(kinds.map((kind) => [kind, classes[kind]]));
const enumeration = (names: string[]): object => Object.freeze(Object.fromEntries(names.map((name) => [name, name])));

const fs = {
  ...pick(["FileLike", "Dir", "File", "TextFile", "SymLink", "FileSize", "Table"]),
  ...pick(["FunctionalIterator", "FileIterator", "TextFileIterator"]),
  FileSizeUnit: enumeration(["AUTO", "BYTE", "KB", "MB", "GB", "TB", "KIB", "MIB", "GIB", "TIB"]),
  FileLikeKind: Object.freeze({ DIR: "dir", FILE: "file", SYMLINK: "symlink" }),
};

const storage = {};

const globals = {
  ...pick(["fluentlist", "fluenttuple", "fluentset", "frozenset", "range", "deque"]),
  ...pick(["dict", "defaultdict", "OrderedDict", "ChainMap", "Counter"]),
  ...errorClasses,
  ...webGlobals,
  Intl,
  flist: classes.fluentlist,
  flulist: classes.fluentlist,
  ftuple: classes.fluenttuple,
  flutuple: classes.fluenttuple,
  fset: classes.fluentset,
  fluset: classes.fluentset,
  namedtuple,
  fs,
  [OPERATIONS]: operations,
};

const namespaces: Record<string, object> = { ...globals, global: globals, storage };

/** These take one path or text, and drop the index and the array that `paths.filter(fs.fileExists)` would add. */
const UNARY = /^fs\.(\w+Exists|pathIs\w+|fileLikeKind|baseName|chomp|isEmpty)$|^global\.(atob|btoa)$/;

function install({ name, isGetter }: Signature, operation: Operation): void {
  operations[name] = operation;
  const [owner, member] = name.split(".");
  if (owner in classes) {
    const descriptor = isGetter
      ? {
          get: operation,
          set: () => {
            internal("assigned", undefined, member);
          },
        }
      : { value: operation, writable: true };
    Object.defineProperty(classes[owner as Kind].prototype, member, { ...descriptor, configurable: true });
  } else if (owner in namespaces) {
    Object.assign(namespaces[owner], { [member]: UNARY.test(name) ? (path: unknown) => operation(path) : operation });
  }
}

/** Builds the API over the host's operations, and returns the helpers that the host calls. */
export default function boot(signatures: string, natives: Operation[], changes: ArrayBuffer): Record<Helper, unknown> {
  (JSON.parse(signatures) as Signature[]).forEach((signature, index) => install(signature, natives[index]));
  installIteration(new Int32Array(changes));
  installCollections();
  installAliases();
  installProperties();
  guardNamespaces({ fs, storage });
  installDates();
  installIntl();
  installV8();
  installRaces();
  installStandard();
  installLateGlobals();
  define(classes.FileSize.prototype, {
    // `"" + size` and `size + 1` ask alike, so both get the number.
    [Symbol.toPrimitive](this: object, hint: string): unknown {
      return hint === "string" ? this.toString() : this.valueOf();
    },
  });
  entryPoints.grantGlobals(globals);
  return {
    ...wire,
    ...entryPoints,
    ...references,
    ...live,
    makeError,
    stack,
    trackMatches,

    parseJson: JSON.parse,
    prototypeOf: (kind: Kind): object => classes[kind].prototype,
    grantStorage: (): void => entryPoints.setGlobal("storage", storage),
  };
}
