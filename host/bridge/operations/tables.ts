import type { Value } from "../../../guest-api/protocol";
import { invalidArgument, quote, typeError } from "../../common/api/errors";
import type { Pull } from "../../engine/values/object";
import { pairsOfMapping, type Pair } from "../../engine/collections/mapping";
import { Table } from "../../engine/table";
import { describe } from "../../engine/values/describe";
import { equal } from "../../engine/values/equality";
import { collect, each, itemsOf } from "../../engine/values/iterate";
import { plainText, repr } from "../../engine/values/print";
import { heap } from "../../meters/heap";
import { anything, check, either, flag, integer, iterable, listOf, maybe, optional, text } from "../checks";
import { functions, members } from "../operation";

const column = either(text, integer);

const columns = check("{ name: values }", (value) => {
  const pairs = pairsOfMapping(value);
  return (
    pairs &&
    new Map(
      (collect({ pull: pairs }) as Pair[]).map(([name, cells]) => [text.read(name), listOf(anything).read(cells)]),
    )
  );
});

function fromColumns(given: Map<string, Value[]>): Table {
  const table = new Table([...given.keys()]);
  const lists = [...given.values()];
  if (lists.some((list) => list.length !== lists[0].length))
    throw invalidArgument("A table's columns must all have one length.");
  lists[0].forEach((_, index) => table.addRow(lists.map((list) => list[index])));
  return table;
}

/** A row is a list of cells, or an object with one for each column. With `picks`, an object may have other keys too. */
export function addRow(table: Table, row: Value, picks = false): void {
  const pairs = pairsOfMapping(row);
  const items = pairs || typeof row === "string" ? undefined : itemsOf(row);
  if (items) return table.addRow(collect(items));
  if (!pairs) throw typeError(`A table's row must be an array or an object, not ${describe(row)}.`);
  const cells = new Map(collect({ pull: pairs }) as Pair[]);
  if ((!picks && cells.size !== table.names.length) || !table.names.every((name) => cells.has(name))) {
    const keys = [...cells.keys()].slice(0, 50).map((key) => quote(String(key).slice(0, 100)));
    throw invalidArgument(
      `A row's keys must ${picks ? "include" : "be exactly"} the column names: ${table.names.map(quote).join(", ")}. This one has ${keys.join(", ")}.`,
    );
  }
  table.addRow(table.names.map((name) => cells.get(name)));
}

/** A column for each key, in the order in which they first come. A record that lacks a key has an empty cell there. */
export function tableOfRecords(records: Pull): Table {
  const columns = new Map<string, number>();
  const rows: Value[][] = [];
  each(records, (record) => {
    const pairs = pairsOfMapping(record);
    if (!pairs)
      throw typeError(
        `table() needs records, such as { name, size }, not ${describe(record)}. For other rows, give it the column names.`,
      );
    const row: Value[] = [];
    for (const [key, cell] of collect({ pull: pairs }) as Pair[]) {
      const name = plainText(key);
      if (!columns.has(name)) columns.set(heap.keep(name), columns.size);
      row[columns.get(name)!] = cell;
    }
    heap.reserve(8 * row.length);
    rows.push(row);
  });
  const table = new Table([...columns.keys()], true);
  for (const row of rows) table.addRow(Array.from(table.names, (_, index) => row[index] ?? null));
  return table;
}

export const tableOperations = [
  ...functions("new", (define) => ({
    Table: define(
      "nothing",
      { columns: either(columns, listOf(text), "a list of column names, or { name: values }") },
      (args) => {
        return Array.isArray(args.columns) ? new Table(args.columns) : fromColumns(args.columns);
      },
    ),
  })),

  ...members("Table", Table, ({ method, getter }) => ({
    colNames: getter("nothing", (table) => table.names),
    nRows: getter("nothing", (table) => table.rows.length),
    nCols: getter("nothing", (table) => table.names.length),
    colName: method("nothing", { index: integer }, (table, { index }) => table.names[table.columnIndex(index)]),
    col: method("nothing", { column }, (table, args) => {
      const index = table.columnIndex(args.column);
      return table.rows.map((row) => row[index]);
    }),
    row: method("nothing", { index: integer, asObject: optional(flag) }, (table, { index, asObject }) => {
      return asObject ? table.record(table.row(index)) : table.row(index);
    }),
    value: method(
      "nothing",
      { row: integer, column },
      (table, args) => table.row(args.row)[table.columnIndex(args.column)],
    ),
    addRow: method("nothing", { row: anything }, (table, { row }) => {
      addRow(table, row);
      return table;
    }),
    addRows: method("nothing", { rows: iterable }, (table, { rows }) => {
      each(rows.pull, (row) => addRow(table, row));
      return table;
    }),
    equals: method("nothing", { other: anything }, (table, { other }) => equal(table, other)),
    toCSV: method("nothing", {}, (table) => table.toCsv()),
    toMarkdown: method("nothing", {}, (table) => table.toMarkdown()),
    toString: method("nothing", {}, (table) => repr(table)),
    toJSON: method("nothing", { key: maybe }, (table) => table.toData()),
  })),
];
