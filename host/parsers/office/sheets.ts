/** What the readers of XLSX and ODS both give, and what is made of it: a text, or one sheet's rows. */
import type { Cell, SheetRow } from "../../common/parsing";
import { Refusal } from "../source";
import { onOneLine, type TextBuilder } from "../text-builder";

export const MOST_COLUMNS = 16_384;
export const MOST_ROWS = 1 << 20;
/** A piece has about this many cells, or as many characters as they would have. */
const PIECE_CELLS = 20_000;

export interface StoredRow extends SheetRow {
  /** The same cells, as they appear in a document's text. */
  texts: string[];
  /** How many equal rows it stands for. */
  times: number;
}

/** Each event is the name of a sheet that begins, or a row of that sheet that is not empty. */
export type Events = AsyncGenerator<(string | StoredRow)[]>;

export interface Workbook {
  /** Gives every sheet's name, and the rows only of the sheets that are wanted. */
  read(isWanted: (name: string) => boolean): Events;
}

/** Puts a cell in its column. Empty cells are not stored, so it fills the gap before it. */
export function putCell({ cells, texts }: StoredRow, column: number, cell: Cell, text: string): void {
  if (column >= MOST_COLUMNS)
    throw new Refusal(`has a sheet with more than ${MOST_COLUMNS} columns, which cannot be read. Leave it out`);
  while (cells.length < column) {
    cells.push("");
    texts.push("");
  }
  [cells[column], texts[column]] = [cell, text];
}

/** A time of day or a duration, which no Date can stand for. */
export function clockTime(seconds: number): string {
  const whole = Math.round(Math.abs(seconds));
  const fields = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60];
  return (seconds < 0 ? "-" : "") + fields.map((field) => String(field).padStart(2, "0")).join(":");
}

/** A date from its ISO 8601 text. Any offset is dropped, as spreadsheets do. */
export function dateCell(text: string): Cell {
  const [, day, time = "T00:00"] = /^(\d{4}-\d\d-\d\d)(T[\d:.]+)?/.exec(text) ?? [];
  const localMs = Date.parse(`${day}${time}Z`);
  return Number.isNaN(localMs) ? text : { localMs };
}

export async function sheetsText(workbook: Workbook, out: TextBuilder): Promise<void> {
  for await (const events of workbook.read(() => true)) {
    for (const event of events) {
      if (typeof event === "string") out.startPage();
      else for (let left = event.times; left > 0; left--) out.add(`${event.texts.map(onOneLine).join("\t")}\n`);
    }
  }
}

export async function sheetNames(workbook: Workbook): Promise<string[]> {
  const names: string[] = [];
  for await (const events of workbook.read(() => false)) for (const name of events) names.push(name as string);
  return names;
}

const weightOf = ({ texts }: StoredRow): number => texts.reduce((total, { length }) => total + 1 + length / 16, 0);

/** The rows of the sheet with that name, or of the first, a piece at a time. */
export async function* rowsOf(workbook: Workbook, wanted: string | undefined): AsyncGenerator<SheetRow[]> {
  const names: string[] = [];
  let piece: SheetRow[] = [];
  let weight = 0;
  const isFound = (): boolean => names.length > 0 && names.at(-1) === wanted;
  reading: for await (const events of workbook.read((name) => name === (wanted ??= name))) {
    for (const event of events) {
      if (typeof event === "string") {
        if (isFound()) break reading;
        names.push(event);
        continue;
      }
      for (let { number } = event; number < event.number + event.times; number++) {
        piece.push({ number, cells: event.cells, lacksResult: event.lacksResult });
        if ((weight += weightOf(event)) < PIECE_CELLS) continue;
        yield piece;
        [piece, weight] = [[], 0];
      }
    }
  }
  if (!isFound())
    throw new Refusal(
      `has no sheet ${JSON.stringify(wanted ?? "at all")}. Its sheets are ${JSON.stringify(names.slice(0, 50))}`,
      "NOT_FOUND",
    );
  if (piece.length > 0) yield piece;
}
