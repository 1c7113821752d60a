/** Reading and writing records and lines. A peer is given the file's path, as a script is. */
import fs from "node:fs";
import { join } from "node:path";
import { applyEdits, modify } from "jsonc-parser";
import Papa from "papaparse";
import * as toml from "smol-toml";
import XLSX from "xlsx";
import * as yaml from "js-yaml";
import { folderWith, listOf, script } from "./cases.js";

const record = (id) => ({
  id,
  name: `Customer ${id}`,
  city: ["Oslo", "Lima, Peru", "Pune"][id % 3],
  amount: (id % 1000) / 4,
  isPaid: id % 7 === 0,
});
const linesOf = (count) =>
  listOf(count, (index) => `${index % 9 ? "INFO" : "ERROR"} request ${index} took ${index % 977} ms`).join("\n");
const papa = (text) => Papa.parse(text, { header: true, skipEmptyLines: true }).data;

const reading = (name, contentsOf, source, plain) => (scale, host) => {
  const root = folderWith({ [name]: contentsOf(scale) });
  return {
    ours: script(host, `const file = fs.File("${name}"); ${source}`, root),
    theirs: () => plain(fs.readFileSync(join(root, name))),
  };
};

function sheetOf(count) {
  const book = XLSX.utils.book_new();
  XLSX.utils.book_append_sheet(book, XLSX.utils.json_to_sheet(listOf(count, record)), "Sheet1");
  return XLSX.write(book, { type: "buffer", compression: true, bookSST: true });
}

/** Each makes a file durably. */
const writing = (filesOf, source, plain) => (scale, host) => {
  const root = folderWith(filesOf(scale));
  const before = () => fs.rmSync(join(root, "out"), { force: true });
  const read = (name) => fs.readFileSync(join(root, name), "utf8");
  const run = () => fs.writeFileSync(join(root, "out"), plain(read, scale), { flush: true });
  return {
    ours: { before, run: script(host, `const scale = ${scale}; ${source}`, root) },
    theirs: { before, run },
    mustAgree: false,
  };
};

export const tables = [
  [
    "`csv()` of 200,000 records, with a callback",
    "papaparse",
    2,
    reading(
      "a.csv",
      (scale) => Papa.unparse(listOf(20_000 * scale, record)),
      `file.t().csv().filter((row) => row.isPaid === "true").len()`,
      (bytes) => papa(String(bytes)).filter((row) => row.isPaid === "true").length,
    ),
  ],
  [
    "`lines.filter(callback)` of 400,000",
    "Node's `split`",
    3,
    reading(
      "a.log",
      (scale) => linesOf(40_000 * scale),
      `file.t().lines.filter((line) => line.startsWith("ERROR")).len()`,
      (bytes) =>
        String(bytes)
          .split("\n")
          .filter((line) => line.startsWith("ERROR")).length,
    ),
  ],
  [
    "A `Counter` of their words",
    "A `Map`",
    1,
    reading(
      "a.log",
      (scale) => linesOf(40_000 * scale),
      `Counter(file.t().words).length()`,
      (bytes) => {
        const counts = new Map();
        for (const word of String(bytes).split(/\s+/)) counts.set(word, (counts.get(word) ?? 0) + 1);
        return counts.size;
      },
    ),
  ],
  [
    "`sheet()` of 20,000 records",
    "SheetJS",
    undefined,
    reading(
      "a.xlsx",
      (scale) => sheetOf(2000 * scale),
      `file.sheet().len()`,
      (bytes) => XLSX.utils.sheet_to_json(XLSX.read(bytes, { dense: true }).Sheets.Sheet1).length,
    ),
  ],
  [
    "`yaml()` of 10,000 records",
    "js-yaml",
    undefined,
    reading(
      "a.yaml",
      (scale) => yaml.dump(listOf(1000 * scale, record)),
      `file.t().yaml().length`,
      (bytes) => yaml.load(String(bytes)).length,
    ),
  ],
  [
    "`toml()` of them",
    "smol-toml",
    undefined,
    reading(
      "a.toml",
      (scale) => toml.stringify({ all: listOf(1000 * scale, record) }),
      `file.t().toml().all.length`,
      (bytes) => toml.parse(String(bytes)).all.length,
    ),
  ],
  [
    "`setValue` among them in JSON",
    "jsonc-parser",
    undefined,
    (scale, host) => {
      const text = JSON.stringify(listOf(1000 * scale, record), null, 2);
      const root = folderWith({ "a.json": text });
      const theirs = () =>
        applyEdits(text, modify(fs.readFileSync(join(root, "a.json"), "utf8"), [500, "name"], "Ada", {})).length;
      return {
        ours: script(host, `fs.File("a.json").t().setValue([500, "name"], "Ada").byteCount`, root, { dryRun: true }),
        theirs,
      };
    },
  ],
  [
    "`writeLines` of 400,000",
    "Node's `join`",
    undefined,
    writing(
      (scale) => ({ "a.log": linesOf(40_000 * scale) }),
      `void fs.Dir(".").writeLines("out", fs.File("a.log").t().lines)`,
      (read) => `${read("a.log").split("\n").join("\n")}\n`,
    ),
  ],
  [
    "Join two CSV files of 100,000 rows through a `dict`",
    "papaparse and a `Map`",
    undefined,
    writing(
      (scale) => ({
        "a.csv": Papa.unparse(listOf(10_000 * scale, record)),
        "b.csv": Papa.unparse(
          listOf(10_000 * scale, (id) => ({ order: `O-${id}`, id: (id * 7919) % (10_000 * scale), total: id % 500 })),
        ),
      }),
      `const byId = dict(fs.File("a.csv").t().csv().map((row) => [row.id, row]));
       const joined = fs.File("b.csv").t().csv().map((row) => ({ ...row, name: byId.get(row.id).name }));
       void fs.Dir(".").writeFile("out", joined.table().toCSV())`,
      (read) => {
        const byId = new Map(papa(read("a.csv")).map((row) => [row.id, row]));
        return Papa.unparse(papa(read("b.csv")).map((row) => ({ ...row, name: byId.get(row.id).name })));
      },
    ),
  ],
];
