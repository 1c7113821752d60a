/** What all collections share. */
import { GuestObject, HostObject, Shape, type Value } from "../../../guest-api/protocol";
import { Batcher, Collection } from "../../engine/collections/collection";
import { DictView } from "../../engine/collections/dict-view";
import { toJson } from "../../engine/collections/json";
import { dictOf, Mapping, pairsOfMapping } from "../../engine/collections/mapping";
import { Sequence } from "../../engine/collections/sequence";
import { ItemSet } from "../../engine/collections/set";
import { equal } from "../../engine/values/equality";
import { collect, itemsOf } from "../../engine/values/iterate";
import { repr } from "../../engine/values/print";
import { anything, count, either, guestObject, instance, maybe } from "../checks";
import { functions, members } from "../operation";
import { reducers } from "./iterators";

/**
 * JavaScript has no literals for collections, so an array can equal a sequence, a Set a set, and an object or a Map a
 * dict.
 */
function equalsLiteral(self: Collection, other: GuestObject): boolean {
  const pairs = self instanceof Mapping ? pairsOfMapping(other) : undefined;
  if (pairs) return equal(self, dictOf(pairs));
  const [shape] = other.unpack();
  if (self instanceof ItemSet && shape === Shape.Set) return equal(self, ItemSet.from(itemsOf(other)!));
  if (!(self instanceof Sequence) || shape !== Shape.Array) return false;
  const items = collect(itemsOf(other)!);
  return items.length === self.length && items.every((item, index) => equal(self.at(index), item));
}

const toArray = (self: Collection): Value[] => collect({ pull: self.items(), length: self.length });

export const collectionOperations = [
  ...members("Collection", Collection, reducers),
  ...members("Collection", Collection, ({ method }) => ({
    length: method("nothing", {}, (self) => self.length),
    contains: method("nothing", { item: anything }, (self, { item }) => self.contains(item)),
    clone: method("nothing", {}, (self) => self.clone()),
    equals: method("nothing", { other: anything }, (self, { other }) =>
      other instanceof GuestObject ? equalsLiteral(self, other) : equal(self, other),
    ),
    toArray: method("nothing", {}, toArray),
    toString: method("nothing", {}, (self) => repr(self)),
    toJSON: method("nothing", { key: maybe }, (self) => toJson(self)),
  })),

  ...members("DictView", DictView, ({ method }) => ({
    length: method("nothing", {}, (view) => view.length),
    contains: method("nothing", { item: anything }, (view, { item }) => view.contains(item)),
  })),

  ...members(
    "Opaque",
    Batcher,
    ({ method }) => ({
      batch: method("nothing", { used: count }, (self, { used }, services) =>
        self.next(used, services.invalidateBatches),
      ),
    }),
    "internal",
  ),

  ...functions("internal", (define) => ({
    cursor: define(
      "nothing",
      { source: either(instance(Collection, "a collection"), instance(DictView, "a view of one")) },
      ({ source }) => {
        return new Batcher(source instanceof DictView ? source.mapping : source, source.cursor());
      },
    ),
    keepHandle: define(
      "nothing",
      { handle: instance(HostObject, "a handle"), prototype: guestObject },
      ({ handle, prototype }) => {
        handle.hasGuestState = true;
        handle.prototype = prototype;
      },
    ),
  })),
];
