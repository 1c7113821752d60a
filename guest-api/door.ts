/** The host's operations: the guest's only way out. Each is a native function that takes its handle as `this`. */

export type Operation = (this: unknown, ...args: unknown[]) => unknown;

/** The global that holds the operations. Nothing depends on hiding them, and tests use it to bypass the classes. */
export const OPERATIONS = Symbol.for("fluentbox.operations");

/**
 * The key under which an object that cannot leave the guest describes itself. Without it, the object would cross as
 * `{}`.
 */
export const UNCOPYABLE_AS = Symbol.for("fluentbox.uncopyable");

/** `boot` fills this. The code of `fetch` is loaded later and by itself, and finds it filled. */
export const operations: Record<string, Operation> = Reflect.get(globalThis, OPERATIONS) ?? Object.create(null);

const { apply } = Reflect;

/** Calls one of the operations that only the guest API needs. */
export function internal(name: string, handle: unknown, ...args: unknown[]): unknown {
  return apply(operations[`internal.${name}`], handle, args);
}

/** Defines properties as the language defines its built-in ones: not enumerable, and free to be replaced. */
export function define(target: object, members: object): void {
  for (const key of Reflect.ownKeys(members)) {
    const descriptor = Object.getOwnPropertyDescriptor(members, key);
    Object.defineProperty(target, key, { ...descriptor, enumerable: false });
  }
}

/** Replaces methods of the language. Each keeps the `length` of the one that it replaces. */
export function replace(target: object, methods: Record<string, object>): void {
  for (const [name, method] of Object.entries(methods))
    Object.defineProperty(method, "length", { value: Reflect.get(target, name).length });
  define(target, methods);
}

/** Makes an ordinary own property, even one named `__proto__`. */
export function setOwn(target: object, key: PropertyKey, value: unknown): void {
  Object.defineProperty(target, key, { value, writable: true, enumerable: true, configurable: true });
}

/**
 * Sets each class's name and tag. Packages tell the web's classes apart by them, and bundling may have changed the
 * names.
 */
export function nameClasses<Classes extends Record<string, { prototype: object }>>(classes: Classes): Classes {
  for (const [name, type] of Object.entries(classes)) {
    define(type.prototype, { [Symbol.toStringTag]: name });
    Object.defineProperty(type, "name", { value: name });
  }
  return classes;
}
