/** The parts of the collections that need the language's help: `seq[i]`, `length` and `namedtuple`. */
import { classes, makeClass, type GuestClass } from "./classes";
import { define, internal, operations, setOwn } from "./door";

const INDEX = /^-?\d+$/;
const isIndex = (key: string | symbol): boolean => typeof key === "string" && INDEX.test(key);

/** A proxy at the end of the prototype chain sees only what no method answered, so methods cost nothing extra. */
function installIndexing(): void {
  const at = operations["Sequence.at"];
  const indexer = new Proxy(
    {},
    {
      get: (base, key, self) => (isIndex(key) ? at.call(self, Number(key)) : Reflect.get(base, key, self)),
      set(_base, key, value, self) {
        if (isIndex(key)) internal("assign", self, Number(key), value);
        else {
          setOwn(self, key, value);
          internal("keepHandle", undefined, self);
        }
        return true;
      },
    },
  );
  // Sequences get their own copy of what all collections share, so that sets and dicts never reach the proxy.
  const shared = Object.create(indexer, Object.getOwnPropertyDescriptors(classes.Collection.prototype));
  Object.setPrototypeOf(classes.Sequence.prototype, shared);
}

function guardLength(): void {
  for (const name of ["Collection.length", "DictView.length"]) {
    define(operations[name], {
      [Symbol.toPrimitive](): never {
        throw new TypeError("length is a method of this collection, not a number. Call it: length()");
      },
    });
  }
}

export function namedtuple(name: string, fieldNames: unknown, defaults?: unknown): GuestClass {
  const made = makeClass(name, classes.fluenttuple, (values) => internal("construct", type, values));
  const type = internal("namedtuple", undefined, name, fieldNames, made.prototype, defaults);
  const fields = Object.freeze(internal("fields", type) as string[]);
  const at = operations["Sequence.at"];
  const shared = {
    fields,
    get fieldDefaults(): unknown {
      return internal("fieldDefaults", type);
    },
    make: (items: unknown): unknown => internal("make", type, items),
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
  installIndexing();
  guardLength();
  define(classes.dict, {
    fromKeys(this: unknown, keys: unknown, value?: unknown): unknown {
      const made = (typeof this === "function" ? Reflect.construct(this, []) : classes.dict()) as object;
      return internal("fromKeys", made, keys, value);
    },
  });
}
