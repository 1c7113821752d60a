/** How the host starts the script's code, and gives it the globals that differ from run to run. */
import { define, internal, setOwn } from "./door";

const { Error, Object, Promise } = globalThis;
const world: object = globalThis;

export function setGlobal(name: string, value: unknown): void {
  // A context's script may have made the name its own with `var`, which cannot be redefined but can be assigned.
  if (!Reflect.set(world, name, value)) throw new TypeError(`The global ${name} cannot be set: it is frozen.`);
}

/** A stack costs as much as it is deep. After a deep one some calls go without, so that recursion stays linear. */
const STACK_CHARACTERS = 4096;
let callsWithout = 0;

function stackOfCall(): string | undefined {
  if (callsWithout-- > 0) return undefined;
  const { stack = "" } = new Error();
  callsWithout = Math.floor(stack.length / STACK_CHARACTERS);
  return stack.slice(0, STACK_CHARACTERS);
}

export function grantFunctions(names: string[]): void {
  const host = Object.create(null);
  for (const name of names) {
    const call = (...args: unknown[]): Promise<unknown> =>
      new Promise((resolve, reject) => {
        // The answer comes when the script's frames are gone, so a failure takes the stack of the call.
        const stack = stackOfCall();
        const fail = (error: Error): void => (define(error, { stack }), reject(error));
        internal("host", undefined, name, resolve, fail, ...args);
      });
    setOwn(host, name, call);
  }
  setGlobal("host", host);
}

export function grantGlobals(globals: object): void {
  define(world, { ...globals, input: undefined, host: Object.create(null) });
}

export async function settle(value: unknown): Promise<unknown> {
  return value;
}

type Namespace = Record<string, unknown>;

/** The namespace is boxed so that an export named `then` is not mistaken for a promise. */
export async function importModule(name: string, wantsDefault: boolean): Promise<unknown> {
  const namespace: Namespace = await import(name);
  return wantsDefault ? namespace.default : [namespace];
}

export function exportsOf([namespace]: [Namespace]): string[] {
  return Object.keys(namespace).filter((name) => typeof namespace[name] === "function");
}

export async function callExport([namespace]: [Namespace], name: string, argument: unknown): Promise<unknown> {
  return (namespace[name] as (argument: unknown) => unknown)(argument);
}

/** The property names of all the targets, inherited ones included. No getter runs. */
export function complete(targets: unknown[]): string[] {
  const names = new Set<string>();
  for (const target of targets) {
    for (
      let at = target == null ? null : Object(target);
      at && at !== Object.prototype;
      at = Object.getPrototypeOf(at)
    ) {
      for (const name of Object.getOwnPropertyNames(at)) if (/^[a-z_$]/i.test(name)) names.add(name);
    }
  }
  names.delete("constructor");
  return [...names].sort();
}
