import { describe } from "vitest";
import { failsWith, givesValues } from "../support/cases.js";

describe("sets", () => {
  givesValues([
    [
      "const s = fset([1, 2]); [s.add(2).add(3).remove(1).remove(9, false).discard(9) === s, s.clone(), s.pop(), s.length(), s.clear().length()]",
      [true, [2, 3], 2, 1, 0],
    ],
    [
      "[fset, frozenset].map((type) => { const s = type([1, 2]); return [s.union([3], [4]), s.intersection([2, 3]), s.difference([2]), s.symmetricDifference([2, 3, 3]), s] })",
      Array(2).fill([[1, 2, 3, 4], [2], [1], [1, 3], [1, 2]]),
    ],
    [
      "const s = fset('ab'); [s.isSubset('abc'), s.isSubset('a'), s.isSuperset('a'), s.isDisjoint('c'), s.equals(frozenset('ba')), s.equals(new Set('ab'))]",
      [true, false, true, true, true, true],
    ],
    [
      "fset([1]).update([2], [3, 4]).intersectionUpdate(range(4)).differenceUpdate([1]).symmetricDifferenceUpdate([3, 5])",
      [2, 5],
    ],
    ["const s = fset([1]); [s.update(s).length(), s.differenceUpdate(s).length()]", [1, 0]],
    ["fset([frozenset([1])]).contains(fset([1]))", true],
    ["const long = 'x'.repeat(2e4); fset([long + 1, long + 2, long + 1]).discard(long + 2).length()", 1],
    ["typeof frozenset().add", "undefined"],
  ]);
  failsWith([
    ["fset().remove(1)", "KeyError"],
    ["fset().pop()", "KeyError"],
    ["fset([flist()])", "TypeError", /unhashable/],
  ]);
});

describe("dicts", () => {
  givesValues([
    [
      "[dict({ a: 1 }), dict([['a', 1]]), dict(new Map([['a', 1]])), dict(zip('a', [1])), dict(dict({ a: 1 })), dict.fromKeys('a', 1)]",
      Array(6).fill({ a: 1 }),
    ],
    [
      "dict([[1, 'a'], [ftuple([2]), 'b']])",
      new Map([
        [1, "a"],
        [[2], "b"],
      ]),
    ],
    [
      "const d = dict({ a: 1 }); [d.at('a'), d.get('z'), d.get('z', 5), d.setDefault('b', 2), d.setDefault('b', 3), d.pop('z', undefined), d.pop('a'), d.popItem(), d.length()]",
      [1, undefined, 5, 2, 2, undefined, 1, ["b", 2], 0],
    ],
    [
      "const d = dict({ a: 1, b: 2 }); [[...d.set('a', 3).update({ c: 4 }).delete('b')], d.union({ a: 0 }), d.equals({ c: 4, a: 3 })]",
      [["a", "c"], { a: 0, c: 4 }, true],
    ],
    [
      "const d = dict({ a: 1 }), items = d.items(); d.set('b', 2); [items.list(), [...items].length, items.contains(['b', 2]), d.keys().length(), d.values().sum()]",
      [
        [
          ["a", 1],
          ["b", 2],
        ],
        2,
        true,
        2,
        3,
      ],
    ],
    [
      "const d = defaultdict(flist, { a: flist([0]) }); d.at('b').append(1); [d.get('c'), d, d instanceof dict, d.clone().at('z')]",
      [undefined, { a: [0], b: [1] }, true, []],
    ],
    [
      "const o = OrderedDict.fromKeys('abc', 0); [[...o.moveToEnd('a').moveToEnd('c', false)], o.popItem(false), o.equals(OrderedDict({ a: 0, b: 0 })), o.equals(dict({ a: 0, b: 0 }))]",
      [["c", "b", "a"], ["c", 0], false, true],
    ],
    [
      "const base = dict({ a: 1, b: 1 }), c = ChainMap({ b: 2 }, base); base.set('z', 9); c.set('a', 3); [[...c.items()], c.maps.length(), base.at('a'), c.parents, c.newChild({ b: 4 }).at('b')]",
      [
        [
          ["a", 3],
          ["b", 2],
          ["z", 9],
        ],
        2,
        1,
        { a: 1, b: 1, z: 9 },
        4,
      ],
    ],
    ["[defaultdict(() => 7), Counter()].map((inner) => ChainMap({}, ChainMap({}, inner), { a: 1 }).at('a'))", [7, 0]],
    ["ChainMap(ChainMap({}), { a: 1 }).at('a')", 1],
    [
      "class Base extends dict {}; Base.prototype.kind = 1; class Settings extends Base { get theme() { return this.get('theme', 'light') } }; new Settings({ size: 1 }).theme",
      "light",
    ],
  ]);
  failsWith([
    ["dict().at('a')", "KeyError", /^'a'$/],
    ["dict().delete('a')", "KeyError"],
    ["dict().pop('a')", "KeyError"],
    ["dict().popItem()", "KeyError"],
    ["dict([[1, 2, 3]])", "ValueError"],
    ["dict([1])", "TypeError"],
    ["ChainMap({}, { a: 1 }).delete('a')", "KeyError"],
    ["dict().set(ftuple([dict()]), 1)", "TypeError", /unhashable type: 'dict'/],
  ]);
});

describe("Counter", () => {
  givesValues([
    [
      "const c = Counter('mississippi'); [c.mostCommon(3), c.at('z'), c.get('z'), c.total(), c.delete('z').length()]",
      [
        [
          ["i", 4],
          ["s", 4],
          ["p", 2],
        ],
        0,
        undefined,
        11,
        4,
      ],
    ],
    [
      "const c = Counter({ a: 2, b: 1 }).update('ac').subtract({ b: 3 }); [c, c.elements().join('')]",
      [{ a: 3, b: -2, c: 1 }, "aaac"],
    ],
    [
      "const a = Counter({ x: 3, y: 1 }), b = Counter({ x: 1, y: 2 }); [a.plus(b), a.minus(b), a.union(b), a.intersection(b)]",
      [{ x: 4, y: 3 }, { x: 2 }, { x: 3, y: 2 }, { x: 1, y: 1 }],
    ],
    [
      "[Counter('a').isSubset(Counter('aab')), Counter('a').isSuperset(Counter('aa')), Counter({ a: 1, b: 0 }).equals(Counter('a'))]",
      [true, false, true],
    ],
  ]);
  failsWith([["Counter({ a: 'one' })", "TypeError", /count of 'a'/]]);
});
