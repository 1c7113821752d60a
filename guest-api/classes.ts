import { internal, operations, type Operation } from "./door";
import { KINDS, type Kind } from "./protocol";

export interface GuestClass {
  (...args: unknown[]): object;
  prototype: object;
}

const { setPrototypeOf } = Object;

/**
 * Makes a class that is called with or without `new`, and can be extended. Its instances are handles, made by the
 * operation that `find` gives. `find` is called at the first use, since classes are made before the operations arrive.
 */
export function makeClass(name: string, parent: GuestClass | undefined, find: () => Operation): GuestClass {
  let make: Operation | undefined;
  const made: GuestClass = function (...args: unknown[]): object {
    make ??= find();
    // Spreading costs more than the rest of this function.
    const handle = (args.length === 1 ? make(args[0]) : make(...args)) as object;
    const target = new.target as GuestClass | undefined;
    if (target && target !== made) {
      setPrototypeOf(handle, target.prototype);
      internal("keepHandle", undefined, handle, target.prototype);
    }
    return handle;
  };
  Object.defineProperty(made, "name", { value: name });
  if (parent) {
    setPrototypeOf(made, parent);
    setPrototypeOf(made.prototype, parent.prototype);
  }
  return made;
}

export const classes = {} as Record<Kind, GuestClass>;

/** These take one argument, and drop the index and the array that `paths.map(fs.File)` would add. */
const UNARY = ["FileLike", "Dir", "File", "SymLink", "FileSize"];

for (const [kind, parent] of Object.entries(KINDS) as [Kind, Kind | null][]) {
  classes[kind] = makeClass(kind, parent ? classes[parent] : undefined, () => {
    const construct = operations[`new.${kind}`];
    if (!construct) throw new TypeError(`${kind} is only a base class. Use one of the classes that extend it.`);
    return UNARY.includes(kind) ? (first) => construct(first) : construct;
  });
  // It is read-only, as on built-in classes. lodash would otherwise take a handle for a plain object, and "clone" it.
  Object.defineProperty(classes[kind].prototype, Symbol.toStringTag, { value: kind, configurable: true });
}
