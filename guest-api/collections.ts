/** The collections' constructors that need the language's help. */
import { classes, makeClass, type GuestClass } from "./classes";
import { define, internal, operations } from "./door";

export function namedtuple(name: string, fieldNames: unknown, defaults?: unknown): GuestClass {
  const made = makeClass(
    name,
    classes.fluenttuple,
    () =>
      (...values) =>
        internal("construct", type, values),
  );
  const type = internal("namedtuple", undefined, name, fieldNames, made.prototype, defaults);
  const fields = Object.freeze(internal("fields", type) as string[]);
  const at = operations["Sequence.at"];
  const shared = {
    fields,
    get fieldDefaults(): unknown {
      return internal("fieldDefaults", type);
    },
    make(this: unknown, items: unknown): unknown {
      const tuple = internal("make", type, items) as Iterable<unknown>;
      return typeof this === "function" && this !== made ? Reflect.construct(this, [...tuple]) : tuple;
    },
  };
  define(made, shared);
  define(made.prototype, shared);
  define(made.prototype, { asDict: operations["internal.asDict"], replace: operations["internal.replace"] });
  fields.forEach((field, index) => {
    define(made.prototype, {
      get [field](): unknown {
        return at.call(this, index);
      },
      set [field](_value: unknown) {
        throw new TypeError(`${name} cannot be changed. replace({ ${field}: value }) gives a changed copy.`);
      },
    });
  });
  return made;
}

export function installCollections(): void {
  define(classes.dict, {
    fromKeys(this: unknown, keys: unknown, value?: unknown): unknown {
      const made = (typeof this === "function" ? Reflect.construct(this, []) : classes.dict()) as object;
      return internal("fromKeys", made, keys, value);
    },
  });
}
