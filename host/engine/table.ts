import { GuestObject, Shape, type Value } from "../../guest-api/protocol";
import { invalidArgument, pythonError, quote } from "../common/api/errors";
import { setOwn } from "../common/data/data";
import { escapeLine } from "../common/data/escape";
import { heap } from "../meters/heap";
import { meter } from "../meters/meter";
import { formatDate } from "./dates";
import { FileSize } from "./file-size";
import { joinText } from "./iterators/reductions";
import { stringWidth } from "./libraries";
import { equal } from "./values/equality";
import { append, pullFrom } from "./values/iterate";
import { EngineObject } from "./values/object";
import { plainText } from "./values/print";

const isNumeric = (cell: Value): boolean =>
  typeof cell === "number" || typeof cell === "bigint" || cell instanceof FileSize;
const widthOf = (text: string): number => (/^[ -~]*$/.test(text) ? text.length : stringWidth()(text));

const PLAIN_NUMBER = /^ *[-+]\d+([.,]\d+)*(e[-+]?\d+)? *$/i;

function timeOf(cell: Value): number | undefined {
  if (cell instanceof Date) return cell.getTime();
  const [shape, time] = cell instanceof GuestObject ? cell.unpack() : [];
  return shape === Shape.Date && typeof time === "number" ? time : undefined;
}

/** A Date is shown in the policy's time zone, in which a sheet's dates are read. At midnight it is only its day. */
function cellText(cell: Value): string {
  if (typeof cell !== "object") return plainText(cell);
  const date = new Date(timeOf(cell) ?? NaN);
  if (!(date.getFullYear() >= 0 && date.getFullYear() <= 9999)) return plainText(cell);
  const text = formatDate(date, "YYYY-MM-DDTHH:mm:ss.SSSZ", undefined);
  return text.replace(/T00:00:00\.000.*/, "").replace("+00:00", "Z");
}

function csvCell(cell: Value): string {
  let text = cell instanceof FileSize ? String(cell.bytes) : cellText(cell);
  // A spreadsheet would take it for a formula.
  if (!isNumeric(cell) && !PLAIN_NUMBER.test(text) && /^[\t\r\n]|^\s*[=+\-@＝＋－＠]/.test(text)) text = `'${text}`;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function markdownCell(cell: Value): string {
  const lines = cellText(cell).split(/\r\n?|\n/);
  return lines
    .map((line) => escapeLine(line.replace(/[\\|`*[\]<>&~]|(?<![a-z\d])_|_(?![a-z\d])/gi, "\\$&")))
    .join("<br>");
}

export class Table extends EngineObject {
  readonly kind = "Table";
  readonly rows: Value[][] = [];

  constructor(
    readonly names: readonly string[],
    mayBeEmpty = false,
  ) {
    super();
    if (names.length === 0 && !mayBeEmpty) throw invalidArgument("A table needs at least one column name.");
    if (new Set(names).size < names.length) throw invalidArgument("A table's column names must all differ.");
  }

  addRow(cells: Value[]): void {
    if (cells.length !== this.names.length) {
      throw invalidArgument(`A row needs one value for each of the ${this.names.length} columns, not ${cells.length}.`);
    }
    append(this.rows, cells);
  }

  columnIndex(column: string | number): number {
    let index = typeof column === "string" ? this.names.indexOf(column) : column;
    if (typeof column === "number" && column < 0) index += this.names.length;
    if (index >= 0 && index < this.names.length) return index;
    const columns = `The columns are ${this.names.map(quote).join(", ")}.`;
    if (typeof column === "string") throw pythonError("KeyError", `There is no column ${quote(column)}. ${columns}`);
    throw pythonError("IndexError", `There is no column ${column}. ${columns}`);
  }

  row(index: number): Value[] {
    const row = this.rows.at(index);
    if (!row) throw pythonError("IndexError", `There is no row ${index}: the table has ${this.rows.length}.`);
    return row;
  }

  record(row: Value[]): object {
    heap.reserve(row.length * 32);
    const record = {};
    this.names.forEach((name, index) => setOwn(record, name, row[index]));
    return record;
  }

  /** The header and the rows as text. */
  #cells(format: (cell: Value) => string): string[][] {
    return [this.names, ...this.rows].map((row) =>
      row.map((cell) => {
        meter.tick();
        return heap.keep(format(cell));
      }),
    );
  }

  toCsv(): string {
    if (this.names.length === 0) return "";
    // A lone empty cell is quoted, or its row would read as a blank line.
    return `${joinText(pullFrom(this.#cells(csvCell).map((row) => row.join(",") || '""')), "\n")}\n`;
  }

  toMarkdown(): string {
    if (this.names.length === 0) return "";
    const [header, ...rows] = this.#cells(markdownCell);
    const lines = [header, header.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`);
    return joinText(pullFrom(lines), "\n");
  }

  /** Aligned for a terminal, with columns of numbers to the right. */
  override repr(): string {
    if (this.names.length === 0) return "";
    const cells = this.#cells((cell) => escapeLine(cellText(cell)));
    const widths = this.names.map((_, i) => cells.reduce((most, row) => Math.max(most, widthOf(row[i])), 0));
    const numeric = this.names.map((_, i) => this.rows.length > 0 && this.rows.every((row) => isNumeric(row[i])));
    heap.reserve(2 * cells.length * widths.reduce((total, width) => total + width + 2));
    cells.splice(
      1,
      0,
      widths.map((width) => "-".repeat(width)),
    );
    const pad = (text: string, i: number): string => {
      const padding = " ".repeat(widths[i] - widthOf(text));
      return numeric[i] ? padding + text : text + padding;
    };
    return cells.map((row) => row.map(pad).join("  ").trimEnd()).join("\n");
  }

  override get isHashable(): boolean {
    return false;
  }

  override equals(other: EngineObject, depth: number): boolean {
    if (!(other instanceof Table) || other.rows.length !== this.rows.length) return false;
    const same = (a: readonly Value[], b: readonly Value[]): boolean =>
      a.length === b.length && a.every((cell, index) => equal(cell, b[index], depth));
    return same(this.names, other.names) && this.rows.every((row, index) => same(row, other.rows[index]));
  }

  override toData(): Value {
    return this.rows.map((row) => this.record(row));
  }
}
