/** The collections, and what QuickJS takes from the runner. */
import { inBoth, listOf, script } from "./cases.js";

const collecting = (source, plain) => (scale, host) => ({
  ours: script(host, `const n = ${20_000 * scale}; ${source}`),
  theirs: () => plain(20_000 * scale),
});

export const language = [
  [
    "`new URL` with a parameter, 20,000 times",
    "Node",
    12,
    inBoth(
      2000,
      `let size = 0;
      for (let i = 0; i < n; i++) { const url = new URL("/search?q=tea", "https://example.com"); url.searchParams.set("page", i); size += url.href.length; }
      return size`,
    ),
  ],
  [
    "100,000 local dates, made and read",
    "Node",
    12,
    inBoth(
      10_000,
      `let sum = 0;
      for (let i = 0; i < n; i++) { const date = new Date(2020, i % 12, 1 + (i % 28), i % 24); sum += date.getFullYear() + date.getMonth() + date.getDate() + date.getHours(); }
      return sum`,
    ),
  ],
  [
    "Sort 20,000 names by `localeCompare`",
    "Node",
    8,
    inBoth(
      2000,
      `const names = Array.from({ length: n }, (_, i) => ["Émile", "zoë", "Åsa", "bob"][i % 4] + ((i * 7919) % n));
      return names.sort((a, b) => a.localeCompare(b)).slice(0, 50)`,
    ),
  ],
  [
    "Format 20,000 numbers with `Intl`",
    "Node",
    undefined,
    inBoth(
      2000,
      `const { format } = new Intl.NumberFormat("de-DE"); let size = 0; for (let i = 0; i < n; i++) size += format(i * 1.5).length; return size`,
    ),
  ],
  [
    "A `set` of 200,000 numbers, and an intersection",
    "`Set`",
    undefined,
    collecting(`fset(range(n)).intersection(fset(range(0, n, 3))).length()`, (n) => {
      const all = new Set(listOf(n, (index) => index));
      return new Set([...new Set(listOf(Math.ceil(n / 3), (index) => 3 * index))].filter((item) => all.has(item))).size;
    }),
  ],
  [
    "A `dict` of 200,000 keys, set one by one",
    "`Map`",
    undefined,
    collecting(`const d = dict(); for (let i = 0; i < n; i++) d.set("k" + i, i); d.length()`, (n) => {
      const map = new Map();
      for (let index = 0; index < n; index++) map.set(`k${index}`, index);
      return map.size;
    }),
  ],
  [
    "Sort 200,000 numbers by a callback's key",
    "Node's `sort`",
    undefined,
    collecting(`fs.FunctionalIterator(range(n)).sortAsc((i) => (i * 7919) % n).take(5).list()`, (n) =>
      listOf(n, (index) => index)
        .sort((a, b) => ((a * 7919) % n) - ((b * 7919) % n))
        .slice(0, 5),
    ),
  ],
];
