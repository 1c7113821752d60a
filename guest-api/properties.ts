/** What happens to a property that no class has: `seq[i]`, and a script's own additions to a handle. */
import { classes } from "./classes";
import { define, internal, operations, setOwn } from "./door";
import { extendsKind, KINDS, type Kind } from "./protocol";

const INDEX = /^-?\d+$/;
const isIndex = (key: string | symbol): boolean => typeof key === "string" && INDEX.test(key);

/** A dropped handle is made anew when its object next crosses, so one with properties of its own is never dropped. */
const kept = new Set<object>();

function addProperty(self: object, key: string | symbol, value: unknown): boolean {
  const kind = (self as Record<symbol, Kind>)[Symbol.toStringTag];
  // The host keeps the instances of subclasses, and only once a collection may hold them.
  if (Object.getPrototypeOf(self) === classes[kind].prototype && !Object.hasOwn(self, "constructor")) {
    if (extendsKind(kind, "dict"))
      throw new TypeError(`A ${kind}'s keys are not properties. Use set(key, value), get(key) and at(key).`);
    kept.add(self);
  }
  setOwn(self, key, value);
  return true;
}

/** A proxy at the end of a prototype chain sees only what no method answered, so methods cost nothing extra. */
function installProxies(): void {
  const plain = new Proxy({}, { set: (_base, key, value, self) => addProperty(self, key, value) });
  const at = operations["Sequence.at"];
  const indexed = new Proxy(
    {},
    {
      get: (base, key, self) => (isIndex(key) ? at.call(self, Number(key)) : Reflect.get(base, key, self)),
      set: (_base, key, value, self) =>
        isIndex(key) ? !internal("assign", self, Number(key), value) : addProperty(self, key, value),
    },
  );
  for (const [kind, parent] of Object.entries(KINDS))
    if (!parent) Object.setPrototypeOf(classes[kind as Kind].prototype, plain);
  // Sequences get their own copy of what all collections share, so that sets and dicts are not indexed.
  const shared = Object.create(indexed, Object.getOwnPropertyDescriptors(classes.Collection.prototype));
  Object.setPrototypeOf(classes.Sequence.prototype, shared);
}

/** `length` as an array has it would otherwise give a wrong answer, and no error. */
function guardLength(): void {
  for (const name of ["Collection.length", "DictView.length"]) {
    define(operations[name], {
      [Symbol.toPrimitive](): never {
        throw new TypeError("length is a method of this collection, not a number. Call it: length()");
      },
    });
  }
  define(classes.FunctionalIterator.prototype, {
    get length(): never {
      throw new TypeError("An iterator has no length. Count its items with len(), which uses them up.");
    },
  });
}

export function installProperties(): void {
  installProxies();
  guardLength();
}
