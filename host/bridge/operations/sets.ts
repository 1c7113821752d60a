import { keyError } from "../../engine/collections/mapping";
import { ItemSet } from "../../engine/collections/set";
import { some } from "../../engine/iterators/reductions";
import { anything, flag, iterable, optional, rest } from "../checks";
import { functions, members, type Builders, type Member } from "../operation";

type Update = "update" | "intersectionUpdate" | "differenceUpdate" | "symmetricDifferenceUpdate";

/** Applies `update` with each argument, to the set itself or to a copy. */
const combining = ({ method }: Builders<ItemSet>, update: Update, copies: boolean): Member<ItemSet> =>
  method("nothing", { others: rest(iterable) }, (self, { others }) => {
    const target = copies ? self.clone() : self;
    for (const other of others) target[update](other);
    return target;
  });

export const setOperations = [
  ...functions("new", (define) => ({
    fluentset: define("nothing", { items: optional(iterable) }, ({ items }) => new ItemSet("fluentset", items?.pull)),
    frozenset: define("nothing", { items: optional(iterable) }, ({ items }) => new ItemSet("frozenset", items?.pull)),
  })),

  ...members("AbstractSet", ItemSet, (builders) => ({
    union: combining(builders, "update", true),
    intersection: builders.method("nothing", { others: rest(iterable) }, (self, { others }) => {
      return others.length > 0 ? others.reduce((common, other) => common.intersection(other), self) : self.clone();
    }),
    difference: combining(builders, "differenceUpdate", true),
    symmetricDifference: combining(builders, "symmetricDifferenceUpdate", true),
    isSubset: builders.method("nothing", { other: iterable }, (self, { other }) => self.isSubset(ItemSet.from(other))),
    isSuperset: builders.method(
      "nothing",
      { other: iterable },
      (self, { other }) => !some(other.pull, (item) => !self.contains(item)),
    ),
    isDisjoint: builders.method(
      "nothing",
      { other: iterable },
      (self, { other }) => !some(other.pull, (item) => self.contains(item)),
    ),
  })),

  ...members("fluentset", ItemSet, (builders) => ({
    update: combining(builders, "update", false),
    intersectionUpdate: combining(builders, "intersectionUpdate", false),
    differenceUpdate: combining(builders, "differenceUpdate", false),
    symmetricDifferenceUpdate: combining(builders, "symmetricDifferenceUpdate", false),
    add: builders.method("nothing", { item: anything }, (self, { item }) => (self.add(item), self)),
    discard: builders.method("nothing", { item: anything }, (self, { item }) => (self.discard(item), self)),
    remove: builders.method("nothing", { item: anything, raises: optional(flag, true) }, (self, { item, raises }) => {
      if (!self.discard(item) && raises) throw keyError(item);
      return self;
    }),
    clear: builders.method("nothing", {}, (self) => (self.clear(), self)),
    pop: builders.method("nothing", {}, (self) => self.pop()),
  })),
];
