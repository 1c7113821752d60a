/** Excel's workbooks (ECMA-376, part 1, section 18). Only the shared strings and the formats are held in memory. */
import { textOfDate, type Cell } from "../../common/protocol/parsing";
import { DAY_MS } from "../../common/system/clock";
import type { ZipMember } from "../zip";
import { required, type Package } from "./package";
import { clockTime, dateCell, putCell, type Events, type Sheet, type StoredRow, type Workbook } from "./sheets";
import { prefixed, visit, visiting, type Visitor } from "./xml";

/** A date is stored as a number of days, and only its format says that it is one. */
type Format = "number" | "date" | "time";

interface Tables {
  strings: string[];
  /** The format of each style, by the style's number. */
  formats: Format[];
  countsFrom1904: boolean;
}

/** A character that XML cannot hold is written as `_x000D_`. */
const unescaped = (text: string): string =>
  text
    .replace(/_x([\da-f]{4})_/gi, (_escape, code) => String.fromCharCode(parseInt(code, 16)))
    .replace(/\r\n?/g, "\n")
    .toWellFormed();

function formatOf(id: number, code: string | undefined): Format {
  if (code === undefined) {
    if ((id >= 18 && id <= 21) || (id >= 45 && id <= 47) || id === 32 || id === 33) return "time";
    return (id >= 14 && id <= 22) || (id >= 27 && id <= 36) || (id >= 50 && id <= 58) ? "date" : "number";
  }
  const letters = code.replace(/"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|general|a(m?)\/p\1/gi, "");
  // An `m` by itself is a month. In brackets it counts elapsed minutes.
  if (/[yd]/i.test(letters)) return "date";
  if (/[hs]|\[m/i.test(letters)) return "time";
  return /m/i.test(letters) ? "date" : "number";
}

async function formatsIn(styles: ZipMember | undefined): Promise<Format[]> {
  const codes = new Map<number, string>();
  const ids = [] as number[];
  await visit(styles, {
    open(name, { numFmtId = "0", formatCode }, path) {
      if (name === "numFmt" && path.at(-2) === "numFmts") codes.set(Number(numFmtId), formatCode);
      if (name === "xf" && path.at(-2) === "cellXfs") ids.push(Number(numFmtId));
    },
  });
  return ids.map((id) => formatOf(id, codes.get(id)));
}

async function stringsIn(part: ZipMember | undefined): Promise<string[]> {
  const strings: string[] = [];
  let text = "";
  await visit(part, {
    // `rPh` says how a name is pronounced.
    open: (name) => (name === "rPh" ? "skip" : undefined),
    text: (piece, path) => {
      if (path.at(-1) === "t") text += piece;
    },
    close: (name) => {
      if (name === "si") {
        strings.push(unescaped(text));
        text = "";
      }
    },
  });
  return strings;
}

function numberCell(number: number, format: Format, { countsFrom1904 }: Tables): Cell {
  if (format === "time") return clockTime(number * 86_400);
  if (format !== "date" || Math.abs(number) > 3e6) return number;
  // Excel counts a February 29 in 1900, which had none, so the days before it are shifted by one. Excel has no dates
  // before 1900, and LibreOffice counts those rightly.
  const from1900 = number >= 1 && number < 60 ? number + 1 : number;
  const days = countsFrom1904 ? number + 1462 : from1900;
  return { localMs: Date.UTC(1899, 11, 30) + Math.round(days * DAY_MS) };
}

/** A date or a time is stored as a number, which would mean nothing in a text. */
function textOf(cell: Cell, stored: string): string {
  if (typeof cell === "object") return textOfDate(cell).replace("T", " ");
  return typeof cell === "string" ? cell : stored;
}

/** The column of a cell such as "C2", counted from 0. */
function columnOf(reference: string): number {
  let column = 0;
  for (let at = 0; reference[at] >= "A" && reference[at] <= "Z"; at++)
    column = 26 * column + reference.charCodeAt(at) - 64;
  return column - 1;
}

function rowsInto(rows: StoredRow[], tables: Tables): Visitor {
  let row: StoredRow = { number: 0, cells: [], texts: [], times: 1 };
  let column = -1;
  let type = "n";
  let style = 0;
  let stored = "";
  let hasFormula = false;
  /** A formula that gives text may well have stored an empty one. */
  let hasValue = false;
  function endCell(): void {
    if (stored === "") {
      if (hasFormula && (type === "n" || !hasValue)) row.lacksResultAt ??= column;
      return;
    }
    let text = stored;
    if (type === "s") text = tables.strings[Number(stored)];
    else if (type !== "n") text = unescaped(stored);
    if (text === undefined) throw new Error("a cell names a shared string that is not there");
    let cell: Cell = text;
    if (type === "b") cell = text === "1" || text === "true";
    else if (type === "d") cell = dateCell(text);
    if (type === "n" && Number.isFinite(Number(text)))
      cell = numberCell(Number(text), tables.formats[style] ?? "number", tables);
    if (text !== "") putCell(row, column, cell, textOf(cell, text));
  }
  return {
    open(name, { r, t = "n", s }) {
      if (name === "c") {
        column = Math.max(column + 1, columnOf(r ?? ""));
        type = t;
        style = Number(s ?? 0);
        stored = "";
        hasFormula = false;
      } else if (name === "f") {
        hasFormula = true;
        hasValue = false;
      } else if (name === "v" || name === "is") hasValue = true;
      else if (name === "row") {
        row = { number: Number(r) || row.number + 1, cells: [], texts: [], times: 1 };
        column = -1;
      }
      return name === "rPh" || name === "extLst" ? "skip" : undefined;
    },
    text: (text, path) => {
      if (path.at(-1) === "v" || path.at(-1) === "t") stored += text;
    },
    close(name) {
      if (name === "c") endCell();
      else if (name === "row" && (row.cells.length > 0 || row.lacksResultAt !== undefined)) rows.push(row);
    },
  };
}

export async function openXlsx(file: Package, main: ZipMember | undefined): Promise<Workbook> {
  const relationships = main ? await file.relationshipsOf(main) : [];
  const byId = new Map(relationships.map((each) => [each.id, each]));
  const usual = file.named(/^\/xl\/worksheets\/[^/]+\.xml$/);
  const sheets: [sheet: Sheet, part: ZipMember][] = [];
  let countsFrom1904 = false;
  await visit(main, {
    open(element, attributes) {
      if (element === "workbookPr" && /^(1|true)$/.test(attributes.date1904)) countsFrom1904 = true;
      if (element !== "sheet") return;
      const relationship = byId.get(prefixed(attributes, "id")!);
      // A chart has a tab too, and no cells.
      const part = relationship
        ? relationship.type === "worksheet" && required(relationship)
        : byId.size === 0 && usual[sheets.length];
      if (part)
        sheets.push([
          { name: unescaped(attributes.name ?? ""), isHidden: /hidden/i.test(attributes.state ?? "") },
          part,
        ]);
    },
  });
  if (sheets.length === 0)
    usual.forEach((part, index) => sheets.push([{ name: `Sheet${index + 1}`, isHidden: false }, part]));
  const partOf = (type: string): ZipMember | undefined =>
    file.related(relationships, type, new RegExp(`^/xl/${type}\\.xml$`, "i"))[0];

  async function* read(isWanted: (sheet: Sheet) => boolean): Events {
    let tables: Tables | undefined;
    for (const [sheet, part] of sheets) {
      yield [sheet];
      if (!isWanted(sheet)) continue;
      tables ??= {
        strings: await stringsIn(partOf("sharedStrings")),
        formats: await formatsIn(partOf("styles")),
        countsFrom1904,
      };
      const rows: StoredRow[] = [];
      for (const chunks = visiting(part, rowsInto(rows, tables)); !(await chunks.next()).done;) yield rows.splice(0);
    }
  }
  return { read };
}
