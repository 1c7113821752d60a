import type { GuestObject, Value } from "../../../guest-api/protocol";
import { pythonError, quote, typeError } from "../../common/errors";
import { EngineObject } from "../values/object";
import { tupleOf, type StoredSequence } from "./stored-sequence";

const IDENTIFIER = /^[\p{ID_Start}$_][\p{ID_Continue}$]*$/u;
const RESERVED = ["constructor", "toString", "toJSON", "valueOf", "then"];

/** A class made by `namedtuple`. Its instances are ordinary tuples that point to it. */
export class TupleType extends EngineObject {
  readonly kind = "Opaque";

  /** `defaults` belong to the last fields. */
  constructor(
    readonly name: string,
    readonly fields: readonly string[],
    readonly defaults: readonly Value[],
    private readonly instancePrototype: GuestObject,
  ) {
    super();
    const refuse = (word: string, reason: string): never => {
      throw pythonError("ValueError", `namedtuple: the name ${quote(word)} ${reason}. Choose another.`);
    };
    const seen = new Set<string>();
    for (const word of [name, ...fields]) if (!IDENTIFIER.test(word)) refuse(word, "is not an identifier");
    for (const field of fields) {
      if (field.startsWith("_")) refuse(field, "starts with an underscore");
      if (RESERVED.includes(field)) refuse(field, "has a meaning of its own in JavaScript");
      if (seen.has(field)) refuse(field, "is given twice");
      seen.add(field);
    }
    if (defaults.length > fields.length) throw typeError("namedtuple: there are more defaults than fields.");
  }

  get required(): number {
    return this.fields.length - this.defaults.length;
  }

  make(items: Value[]): StoredSequence {
    if (items.length !== this.fields.length) {
      throw typeError(
        `${this.name} takes ${this.fields.length} values (${this.fields.join(", ")}), not ${items.length}.`,
      );
    }
    const tuple = tupleOf(items);
    tuple.type = this;
    tuple.prototype = this.instancePrototype;
    return tuple;
  }

  withDefaults(items: Value[]): StoredSequence {
    const given = items.length - this.required;
    return this.make(given < 0 ? items : [...items, ...this.defaults.slice(given)]);
  }
}
