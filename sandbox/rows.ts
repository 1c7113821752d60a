import { FIELD_SEPARATOR, type Value } from "../guest-api/protocol";

/** Compiling for a set of names pays only if many objects have it. */
const LEAST_RUN = 8;
const MOST = { fields: 256, characters: 1 << 14 };
const UNFIT = new RegExp(`[\\0${FIELD_SEPARATOR}\\ud800-\\udfff]`, "u");

/**
 * The rows of a table are many objects of strings with the same names. The guest compiles one object literal for those
 * names, and from then on each row crosses as a single string.
 */
export class Rows {
  #names: string[] = [];
  #run = 0;

  /** `define` gives the guest an expression that makes a row of the array `fields`. */
  constructor(private readonly define: (expression: string) => void) {}

  /** The fields as one string, if the guest can make this object of it. */
  join(object: Record<string, Value>): string | undefined {
    const names = Object.keys(object);
    if (names.length !== this.#names.length || names.some((name, i) => name !== this.#names[i]))
      [this.#names, this.#run] = [names, 0];
    if (names.length > MOST.fields) return undefined;
    let text = "";
    for (const name of names) {
      const field = object[name];
      if (typeof field !== "string" || name.length + field.length > MOST.characters || UNFIT.test(field))
        return undefined;
      text += field + FIELD_SEPARATOR;
    }
    if (++this.#run === LEAST_RUN) {
      // Written plainly, this one name would set the prototype.
      const key = (name: string): string => (name === "__proto__" ? '["__proto__"]' : JSON.stringify(name));
      this.define(`{${names.map((name, i) => `${key(name)}: fields[${i}]`).join()}}`);
    }
    return this.#run >= LEAST_RUN ? text : undefined;
  }
}
