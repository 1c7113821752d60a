import { define, setOwn } from "./door";
import { DOMException } from "./web/exception";

function errorClass(name: string): ErrorConstructor {
  const made = function (...args: unknown[]): Error {
    return Reflect.construct(Error, args, new.target ?? made);
  };
  Object.defineProperty(made, "name", { value: name });
  Object.setPrototypeOf(made.prototype, Error.prototype);
  define(made.prototype, { name });
  return made as ErrorConstructor;
}

/** Python's errors, for the collections. */
export const errorClasses: Record<string, ErrorConstructor> = Object.create(null);
for (const name of ["IndexError", "KeyError", "ValueError", "RuntimeError"]) errorClasses[name] = errorClass(name);

const builtIn: Record<string, ErrorConstructor> = {
  TypeError,
  SyntaxError,
  RangeError,
  InvalidCharacterError: DOMException as never,
};
const PlainError = Error;

/**
 * For each error that the host raised, this has a handle to the host's own record of it. The record decides the
 * result's code, whatever the script does to the error.
 */
const records = new WeakMap<object, unknown>();
export const recordOf = records.get.bind(records);
const setRecord = records.set.bind(records);

export function makeError(name: string, code: string, message: string, record: unknown): Error {
  const error = new (errorClasses[name] ?? builtIn[name] ?? PlainError)(message);
  if (error.name !== name) define(error, { name });
  setOwn(error, "code", code);
  setRecord(error, record);
  return error;
}

export const stack = (): unknown => new PlainError().stack;
