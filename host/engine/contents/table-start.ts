/** Where a table begins: which of its first rows are titles, and whether the row after them is a header at all. */

/** A row of a CSV file has only strings. A sheet's has numbers, booleans and Dates too. */
export type Cells = readonly unknown[];

/** How many rows are looked at. */
export const SAMPLED_ROWS = 50;

const DATE =
  /^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}|\d\d?[- ]\p{L}{3}[- ](\d\d){1,2})(?![\d.])|^\d\d?:\d\d(:\d\d)?$/u;
const NUMBER = /^[-+−(]?\p{Sc}? ?-?\d[\d.,'’\s]*(e[-+]?\d+)?\s?(\p{Sc}|%|\))?$/iu;
const ADDRESS = /^([^\s@]+@[^\s@]+\.\w+|https?:\/\/\S+)$/;
const YEAR = /^(19|20)\d\d$/;
/** A comment, or a line such as `Exported: Monday`. */
const REMARK = /^(#+|\/\/) |^#+[^#]*:|^[^:]{2,40}:( |$)/;

type Kind = "blank" | "text" | "number" | "date" | "boolean" | "address";

export const isBlankCell = (cell: unknown): boolean =>
  cell === undefined || (typeof cell === "string" && /^[\s\x1a]*$/.test(cell));

function kindOf(cell: unknown): Kind {
  if (isBlankCell(cell)) return "blank";
  if (cell instanceof Date) return "date";
  const text = String(cell).trim().slice(0, 200);
  if (DATE.test(text)) return "date";
  if (typeof cell === "number" || NUMBER.test(text)) return "number";
  if (/^(true|false)$/i.test(text)) return "boolean";
  return ADDRESS.test(text) ? "address" : "text";
}

const isValue = (kind: Kind): boolean => kind !== "blank" && kind !== "text";
const filledIn = (row: Cells): number => row.filter((cell) => !isBlankCell(cell)).length;
const isYear = (cell: unknown): boolean => YEAR.test(String(cell).trim());

/** Whether a row is a label and then numbers that count up, as days or questions do. */
function countsUp(row: Cells): boolean {
  const first = row.findIndex((cell) => kindOf(cell) === "number");
  const numbers = row
    .slice(first)
    .filter((cell) => kindOf(cell) === "number")
    .map(Number);
  return (
    first > 0 &&
    numbers.length >= 3 &&
    numbers[0] <= 1 &&
    numbers.every((number, index) => number === numbers[0] + index)
  );
}

/**
 * Compares each cell of a row with those beneath it. A column speaks for a header if its top differs in kind from the values
 * beneath, and for data if its top is one more of them.
 */
function votesOn(row: Cells, beneath: Cells[]): { header: number; data: number } {
  const votes = { header: 0, data: 0 };
  const hasOrdinals = countsUp(row);
  row.forEach((cell, column) => {
    const kind = kindOf(cell);
    const others = beneath.map((each) => each[column]).filter((other) => !isBlankCell(other));
    const kinds = others.map(kindOf);
    const isName = kind === "number" && (hasOrdinals || (isYear(cell) && !(others.length > 0 && others.every(isYear))));
    if (isName) votes.header++;
    else if (isValue(kind) && (others.length === 0 || kinds.includes(kind))) votes.data++;
    else if (kind !== "blank" && 2 * kinds.filter(isValue).length > kinds.length) votes.header++;
  });
  return votes;
}

export function isPlainlyData([row, ...beneath]: Cells[]): boolean {
  const { header, data } = votesOn(row, beneath);
  return data > 0 && data >= header;
}

/** The number of filled cells that the fuller half of the rows reach. */
function widthOf(rows: Cells[]): number {
  const widths = rows.map(filledIn).sort((a, b) => b - a);
  return widths[Math.floor((widths.length - 1) / 2)];
}

function isRemark(row: Cells): boolean {
  const first = row.find((cell) => !isBlankCell(cell));
  return typeof first === "string" && REMARK.test(first.trim());
}

/** Whether the first of these rows could stand above a table of this width. A header that only lacks a name or two cannot. */
function mayBeTitle([row, ...beneath]: Cells[], width: number, isSetApart: boolean): boolean {
  const filled = filledIn(row);
  const hasValue = row.some((cell) => isValue(kindOf(cell)) && !isYear(cell));
  if (filled < width) {
    if (hasValue || isRemark(row)) return true;
    if (isPlainlyData(beneath)) return filled === 1;
    return 2 * filled <= width || isSetApart || votesOn(beneath[0], beneath.slice(1)).header > 0;
  }
  // A comment may be split into as many cells as the table has. A header's first name may start with `#` too.
  const isComment = /^(#|\/\/)/.test(String(row[0])) && (filled === 1 || String(row[0]).includes(":"));
  return isRemark(row) && (hasValue || isSetApart || isComment);
}

/**
 * How many of the rows are titles above the header. `isSetApart` tells whether a blank line follows a row. With no header beneath
 * them, rows that look like titles are still counted, so that the data after them is refused and not misread.
 */
export function countTitles(rows: Cells[], isSetApart: (index: number) => boolean): number {
  for (let index = 0; index < rows.length - 1; index++) {
    const rest = rows.slice(index);
    const width = Math.max(filledIn(rest[1]), widthOf(rest.slice(1)), filledIn(rest.at(-1)!));
    if (!mayBeTitle(rest, width, isSetApart(index)) || isHeaderOfNumberedRows(rest)) return index;
  }
  return rows.length - 1;
}

/** Programs leave out the name above their rows' numbers or labels, so such a header has an empty first cell over a full column. */
function isHeaderOfNumberedRows([row, ...beneath]: Cells[]): boolean {
  const first = row.findIndex((cell) => !isBlankCell(cell));
  const last = Math.max(...beneath.map((each) => each.findLastIndex((cell) => !isBlankCell(cell))));
  return first > 0 && !isBlankCell(row[last]) && beneath.every((each) => !isBlankCell(each[first - 1]));
}
