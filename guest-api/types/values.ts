import type { Class } from "./files";

export type FileSizeUnit = "AUTO" | "BYTE" | "KB" | "MB" | "GB" | "TB" | "KIB" | "MIB" | "GIB" | "TIB";
export type FileSizeUnits = { readonly [Unit in FileSizeUnit]: Unit };

/** Bytes, a {@link FileSize}, or text such as `"10MB"` or `"1.5 GiB"`. */
export type SizeLike = number | string | FileSize;

/** A number of bytes. It compares as a number, and prints as `999B` or `1.536KB`. */
export interface FileSize {
  /** The bytes. */
  readonly sizeBytes: number;
  /** The size in a unit. `AUTO`, the default, is the largest decimal unit that gives 1 or more. */
  sizeF(unit?: FileSizeUnit): number;
  /** The size as text, with at most `rounding` decimals. Default: 3. */
  size(unit?: FileSizeUnit, rounding?: number): string;
  /** The sum. */
  plus(other: SizeLike): FileSize;
  /** Whether `other` is a size or a number with the same bytes. */
  equals(other: unknown): boolean;
  /** The bytes. */
  valueOf(): number;
}

export type FileSizeClass = Class<FileSize, [bytes: SizeLike]>;

/** One value for each column, in order or by name. */
export type Row = Iterable<unknown> | Record<string, unknown>;

/** Rows under named columns. It prints aligned, and leaves the sandbox as an array of row objects. */
export interface Table extends Iterable<unknown[]> {
  /** A row's values, as {@link row} gives them. */
  readonly [index: number]: unknown[];
  /** The names of the columns. */
  readonly colNames: string[];
  /** The number of rows. */
  readonly nRows: number;
  /** The number of columns. */
  readonly nCols: number;
  /** The name of a column. */
  colName(index: number): string;
  /** A column's values, by its name or its index. */
  col(column: string | number): unknown[];
  /** A row's values, in order. */
  row(index: number, asObject?: false): unknown[];
  /** A row's values, by column name. */
  row(index: number, asObject: true): Record<string, unknown>;
  /** One cell. */
  value(row: number, column: string | number): unknown;
  /** Adds a row. */
  addRow(row: Row): this;
  /** Adds rows. */
  addRows(rows: Iterable<Row>): this;
  /** Whether `other` is a table with the same columns and cells. */
  equals(other: unknown): boolean;
  /**
   * As CSV with a header. Text that a spreadsheet would take for a formula gets a leading `'`.
   * @example fs.Table({ name: ["a"], count: [1] }).toCSV()
   */
  toCSV(): string;
  /** As a Markdown table. */
  toMarkdown(): string;
}

export type TableClass = Class<Table, [columns: Iterable<string> | Record<string, Iterable<unknown>>]>;
