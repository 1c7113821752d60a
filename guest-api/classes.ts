import { define, internal, operations } from "./door";
import { KINDS, type Kind } from "./protocol";

export interface GuestClass {
  (...args: unknown[]): object;
  prototype: object;
}

const { setPrototypeOf } = Object;

/** A class that is called with or without `new`, and can be extended. Its instances are handles. */
export function makeClass(
  name: string,
  parent: GuestClass | undefined,
  make: (args: unknown[]) => unknown,
): GuestClass {
  const made: GuestClass = function (...args: unknown[]): object {
    const handle = make(args) as object;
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
  const unary = UNARY.includes(kind);
  const name = `new.${kind}`;
  classes[kind] = makeClass(kind, parent ? classes[parent] : undefined, (args) => {
    const construct = operations[name];
    if (!construct) throw new TypeError(`${kind} is only a base class. Use one of the classes that extend it.`);
    return unary || args.length === 1 ? construct(args[0]) : construct(...args);
  });
  define(classes[kind].prototype, { [Symbol.toStringTag]: kind });
}
