import { define } from "../door";

/** The legacy numeric `code` of each name that has one. */
const CODES: Record<string, number> = {
  IndexSizeError: 1,
  InvalidCharacterError: 5,
  NotFoundError: 8,
  NotSupportedError: 9,
  InvalidStateError: 11,
  SyntaxError: 12,
  InvalidAccessError: 15,
  TypeMismatchError: 17,
  SecurityError: 18,
  NetworkError: 19,
  AbortError: 20,
  QuotaExceededError: 22,
  TimeoutError: 23,
  DataCloneError: 25,
};

export class DOMException extends Error {
  constructor(message: unknown = "", name: string | { name?: string; cause?: unknown } = "Error") {
    const options = typeof name === "object" && name ? name : { name };
    super(`${message}`, options);
    define(this, { name: `${options.name ?? "Error"}` });
  }

  get code(): number {
    return Object.hasOwn(CODES, this.name) ? CODES[this.name] : 0;
  }
}

/** A TypeError with a `code`, as Node's web classes throw for a wrong argument. */
export const coded = (code: string, message: string): Error => Object.assign(new TypeError(message), { code });
