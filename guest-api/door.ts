/** The host's operations: the guest's only way out. Each is a native function that takes its handle as `this`. */

export type Operation = (this: unknown, ...args: unknown[]) => unknown;

export const operations: Record<string, Operation> = Object.create(null);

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

/** Makes an ordinary own property, even one named `__proto__`. */
export function setOwn(target: object, key: PropertyKey, value: unknown): void {
  Object.defineProperty(target, key, { value, writable: true, enumerable: true, configurable: true });
}
