import type { Value } from "../../../guest-api/protocol";
import { ItemSet } from "../collections/set";
import { StoredSequence } from "../collections/stored-sequence";
import { equal } from "../values/equality";
import { append } from "../values/iterate";
import { deeper, EngineObject, type Pull } from "../values/object";
import { filter } from "./stages";

function canBeKey(value: Value, depth: number): boolean {
  if (!(value instanceof EngineObject)) return true;
  if (!value.isHashable || !(value instanceof StoredSequence)) return value.isHashable;
  return value.toArray().every((item) => canBeKey(item, deeper(depth)));
}

/** The first item for each key. Keys that cannot be hashed are compared one by one. */
export function unique(pull: Pull, keyOf: (item: Value) => Value = (item) => item): Pull {
  const seen = new ItemSet("fluentset");
  const unhashable: Value[] = [];
  return filter(pull, (item) => {
    const key = keyOf(item);
    if (canBeKey(key, 0)) return seen.add(key);
    const isNew = !unhashable.some((other) => equal(other, key));
    if (isNew) append(unhashable, key);
    return isNew;
  });
}
