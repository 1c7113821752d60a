/** The rows of a spreadsheet, in the form that `csv()` gives them. They come from the parser thread a piece at a time. */
import { DONE } from "../../../guest-api/protocol";
import { quote } from "../../common/errors";
import type { Cell, SheetRow } from "../../common/parsing";
import { Unreadable } from "../../disk/os-errors";
import { Content } from "../../disk/view/content";
import { heap } from "../../meters/heap";
import { fromLocalTime } from "../dates";
import type { Entry } from "../fs/entry";
import { latched } from "../values/iterate";
import type { Pull } from "../values/object";
import { warnings } from "../warnings";
import { Header, TITLE_ADVICE, type TableOptions } from "./header";
import { parse, streamOf } from "./thread";

export const sheetNamesOf = (file: Entry): string[] => heap.keep(parse("sheetNames", new Content(file), undefined));

const valueOf = (cell: Cell): unknown => (typeof cell === "object" ? new Date(fromLocalTime(cell.localMs)) : cell);

const nameOf = (cell: Cell): string =>
  typeof cell === "object" ? new Date(cell.localMs).toISOString().replace(/T00:00:00.000Z|\.000Z/, "") : String(cell);

/** Gives a function that turns a sheet's row into the script's, or into `undefined` if it is the header. */
function rowMaker(path: string, hasHeader: boolean): (row: SheetRow) => object | undefined {
  let header: Header | undefined;
  let widest = 0;
  return ({ number, cells }) => {
    widest = Math.max(widest, cells.length);
    if (!hasHeader) return Array.from({ length: widest }, (_, column) => valueOf(cells[column] ?? ""));
    if (!header) return void (header = new Header(path, cells.map(nameOf)));
    if (header.names.length < cells.length && header.names.filter(Boolean).length === 1)
      throw new Unreadable(
        "DECODE_ERROR",
        `${quote(path)}, row ${number}: this row has ${cells.length} cells, and the header has one name. ${TITLE_ADVICE}.`,
      );
    while (header.names.length < cells.length) header.add("");
    return header.rowOf(cells.map(valueOf));
  };
}

export function sheetRows(
  file: Entry,
  name: string | undefined,
  { header, skipLines, skipLastLines }: TableOptions,
): Pull {
  const { path } = file;
  const [next, makeRow] = [streamOf("rows", new Content(file), name), rowMaker(path, header)];
  // The first piece is read at once, so that a wrong name is an error of the call.
  let [piece, taken] = [next(), 0];
  /** Rows wait here until it is known that they are not among the last. */
  const held: SheetRow[] = [];
  return latched(() => {
    while (piece) {
      if (taken === piece.length) {
        [piece, taken] = [next(), 0];
        continue;
      }
      const row = piece[taken++];
      heap.reserve(64 * row.cells.length);
      if (row.lacksResult)
        warnings.once(
          `formula ${path}`,
          `${quote(path)} has a formula with no stored result in row ${row.number}, which reads as "". Open and save it in a spreadsheet program.`,
        );
      const isBlank = row.cells.every((cell) => typeof cell === "string" && cell.trim() === "");
      const made = row.number > skipLines && !isBlank && held.push(row) > skipLastLines && makeRow(held.shift()!);
      if (made) return made;
    }
    return DONE;
  });
}
