import { describe, expect, test } from "vitest";
import { failsWith, givesValues } from "../support/cases.js";
import { valueOf } from "../support/host.js";

const METHODS = [
  ["prepend(0)", [0, 3, 1, 3]],
  ["append(0)", [3, 1, 3, 0]],
  ["extend('ab')", [3, 1, 3, "a", "b"]],
  ["insert(-1, 0)", [3, 1, 0, 3]],
  ["insert(99, 0)", [3, 1, 3, 0]],
  ["remove(3)", [1, 3]],
  ["remove(9, false)", [3, 1, 3]],
  ["removeAll(3)", [1]],
  ["removeall(9, false)", [3, 1, 3]],
  ["discard(9).discard(1)", [3, 3]],
  ["clear()", []],
  ["repeat(2)", [3, 1, 3, 3, 1, 3]],
  ["swap(0, -2)", [1, 3, 3]],
  ["sort()", [1, 3, 3]],
  ["sort((n) => -n).reverse()", [1, 3, 3]],
  ["shuffle().sort(null, true)", [3, 3, 1]],
];

const COPIES = [
  ["clone()", [3, 1, 3]],
  ["slice(1)", [1, 3]],
  ["slice(null, null, -2)", [3, 3]],
  ["take(2)", [3, 1]],
  ["drop(-1)", [3]],
  ["unique()", [3, 1]],
  ["map((n) => n * 2)", [6, 2, 6]],
  ["filter((n) => n > 1)", [3, 3]],
  ["sorted()", [1, 3, 3]],
  ["plus([7])", [3, 1, 3, 7]],
  ["minus(3)", [1, 3]],
  ["times(0)", []],
];

const outcome = (type, call) =>
  valueOf(`const a = ${type}([3, 1, 3]), b = a.${call}; [b, b === a, b instanceof ${type}, a]`);

describe("fluent methods", () => {
  test.each(METHODS)("%s changes a list, and gives a new tuple", async (call, expected) => {
    expect(await outcome("flist", call)).toEqual([expected, true, true, expected]);
    expect(await outcome("ftuple", call)).toEqual([expected, false, true, [3, 1, 3]]);
  });

  test.each(COPIES)("%s leaves both as they are", async (call, expected) => {
    for (const type of ["flist", "ftuple"])
      expect(await outcome(type, call)).toEqual([expected, false, true, [3, 1, 3]]);
  });

  givesValues([
    [
      "[flist === fluentlist, flulist === flist, ftuple === fluenttuple, flutuple === ftuple, fset === fluentset, fluset === fset]",
      Array(6).fill(true),
    ],
    [
      "[flist, ftuple].map((type) => { const s = type([3, 1, 3]); return [s.length(), s.count(3), s.contains(1), s.any(2), s.all(3), s.index(3, 1), s.min(), s.max(), s.sum(), s.reduce((a, b) => a * b), s.first(), s.last((n) => n < 3), s.first((n) => n > 9)] })",
      Array(2).fill([3, 2, true, false, false, 2, 1, 3, 7, 9, 3, 1, undefined]),
    ],
    ["ftuple([1]).add(2)", [1, 2]],
    [
      "const P = namedtuple('P', 'k v'), l = flist([{ k: 1, v: 1 }, null, P(1, 2), { v: undefined }]); [l.filter({ k: 1 }).length(), l.last({ k: 1 }), l.first({ k: 1, v: 1 }), l.filter({ k: undefined }).length()]",
      [2, [1, 2], { k: 1, v: 1 }, 0],
    ],
    [
      "const l = flist('abcd'); l[0] = 'x'; l[-1] = 'y'; [l[1], l[-2], l.at(0), l.pop(), l.pop(0), l.set(0, 'z').deleteAt(-1)]",
      ["b", "c", "x", "y", "x", ["z"]],
    ],
    [
      "[flist(range(5)).setSlice(1, 3, 'a'), flist(range(5)).setSlice(null, null, 'abc', 2), flist(range(5)).deleteSlice(null, null, -2)]",
      [
        [0, "a", 3, 4],
        ["a", 1, "b", 3, "c"],
        [1, 3],
      ],
    ],
    ["const l = flist([1, 2]); l.extend(l).extend(l.toArray()).length()", 8],
    [
      "[flist([1, 2]).compare([1, 3]), ftuple([1]).compare(ftuple([1])), flist([2]).compare(flist([1, 9]))]",
      [-1, 0, 1],
    ],
    ["flist(['bb', 'a', 'cc', 'd']).sorted((s) => s.length, true)", ["bb", "cc", "a", "d"]],
    [
      "class Stack extends flist { name = 's'; peek() { return this[-1] } }; const outer = flist([new Stack([1]).append(2)]); [outer[0].peek(), outer[0].name, outer[0] instanceof flist]",
      [2, "s", true],
    ],
  ]);

  failsWith([
    ["flist([1])[1]", "IndexError"],
    ["flist([1])[-2] = 0", "IndexError"],
    ["flist().pop()", "IndexError"],
    ["flist([1]).swap(0, 1)", "IndexError"],
    ["flist().remove(1)", "ValueError"],
    ["flist().removeAll(1)", "ValueError"],
    ["ftuple().index(1)", "ValueError"],
    ["flist().minus(1)", "ValueError"],
    ["flist().slice(0, 1, 0)", "ValueError"],
    ["flist([1, 2, 3]).setSlice(null, null, [1], 2)", "ValueError"],
    ["flist().min()", "ValueError"],
    ["ftuple([1])[0] = 2", "TypeError", /item assignment/],
    ["flist([1]).compare(ftuple([1]))", "TypeError"],
    ["flist().reduce((a) => a)", "TypeError"],
    ["flist().length > 0", "TypeError", /Call it: length\(\)/],
    ["flist().insert('0', 1)", "TypeError", /^fluentlist\.insert: the argument "index" must be an integer/],
    ["flist().append(1, 2)", "TypeError", /takes at most 1 argument/],
    ["flist().append()", "TypeError", /"item" is missing/],
  ]);
});

describe("range", () => {
  givesValues([
    ["[range(3), range(1, 3), range(5, 0, -2), range(3, 1)]", [[0, 1, 2], [1, 2], [5, 3, 1], []]],
    [
      "const r = range(1, 1e15, 7); [r.start, r.stop, r.step, r.length(), r[-1], r.contains(7e14 + 1), r.contains(7e14), r.index(7e14 + 1), r.count(8), String(r.slice(1, null, 2))]",
      [1, 1e15, 7, 142857142857143, 999999999999995, true, false, 1e14, 1, "range(8, 1000000000000002, 14)"],
    ],
    ["const r = range(1, 1e15); [r.min(), r.max(), range(1e7).sum()]", [1, 1e15 - 1, 49999995000000]],
    [
      "[range(0, 3, 5).equals(range(1)), range(2).equals(flist([0, 1])), dict([[range(0), 1]]).at(range(2, 2))]",
      [true, false, 1],
    ],
  ]);
  failsWith([
    ["range(0, 1, 0)", "ValueError"],
    ["range(0.5)", "TypeError"],
    ["range(2)[2]", "IndexError"],
  ]);
});

describe("deque", () => {
  givesValues([
    [
      "const d = deque('abc', 3); [d.append('d').toArray(), d.appendLeft('z').toArray(), d.maxlen, deque().maxlen]",
      [["b", "c", "d"], ["z", "b", "c"], 3, null],
    ],
    [
      "const d = deque([1]).extend([2, 3]).extendLeft([0, -1]); [d.pop(), d.popLeft(), d.rotate().toArray(), d.rotate(-4).insert(1, 9).remove(2).reverse()]",
      [3, -1, [2, 0, 1], [1, 9, 0]],
    ],
    ["deque(range(1e6), 2)", [999998, 999999]],
  ]);
  failsWith([
    ["deque().popLeft()", "IndexError"],
    ["deque([1], 1).insert(0, 1)", "IndexError"],
    ["deque([], -1)", "ValueError"],
    ["deque().remove(1)", "ValueError"],
  ]);
});

describe("namedtuple", () => {
  const P = "const P = namedtuple('P', 'x, y count', [0]);";
  givesValues([
    [
      `${P} const p = P(1, 2); [p.x, p[1], p.count, String(p), p instanceof P, p instanceof ftuple, p.equals(ftuple([1, 2, 0]))]`,
      [1, 2, 0, "P(x=1, y=2, count=0)", true, true, true],
    ],
    [
      `${P} [P.fields, P.fieldDefaults, P.make("abc").asDict(), new P(1, 2).replace({ y: 5 }).y, P(1, 2).fields]`,
      [["x", "y", "count"], { count: 0 }, { x: "a", y: "b", count: "c" }, 5, ["x", "y", "count"]],
    ],
    [`${P} flist([P(1, 2)]).at(0).y`, 2],
    [
      `class V extends namedtuple("V", ["x"]) { get twice() { return 2 * this.x } }; V.make([2]).replace({ x: 4 }).twice`,
      8,
    ],
  ]);
  failsWith([
    [`${P} P(1)`, "TypeError"],
    [`${P} P(1, 2).x = 3`, "TypeError"],
    [`${P} P(1, 2).replace({ z: 1 })`, "ValueError"],
    ["namedtuple('P', 'a a')", "ValueError"],
    ["namedtuple('P', ['__proto__'])", "ValueError"],
  ]);
});

describe("enumerate and zip", () => {
  givesValues([
    [
      "[enumerate('ab', 1), zip('ab', [1, 2, 3]), zipLongest('a', range(2), { fill: '-' }), zip()]",
      [
        [
          [1, "a"],
          [2, "b"],
        ],
        [
          ["a", 1],
          ["b", 2],
        ],
        [
          ["a", 0],
          ["-", 1],
        ],
        [],
      ],
    ],
    ["zip('ab', 'cd', { strict: true }).map(([a, b]) => a + b).join()", "ac,bd"],
  ]);
  failsWith([
    ["zip('a', 'bc', { strict: true }).list()", "ValueError", /longer/],
    ["zip('ab', 'c', { strict: true }).list()", "ValueError", /shorter/],
    ["zip(1)", "TypeError"],
  ]);
});
