/** Looking inside files. */
import { archiveEntries } from "../../engine/contents/archives";
import { csvRows } from "../../engine/contents/csv";
import {
  documentPieces,
  extractPages,
  extractText,
  metadataOf,
  mimeTypeOf,
  readPart,
} from "../../engine/contents/documents";
import { sheetNamesOf, sheetRows } from "../../engine/contents/sheets";
import { frontMatterOf, parseTomlFile, parseYamlFile } from "../../engine/contents/structured";
import { Entry } from "../../engine/fs/entry";
import { iterationOf } from "../../engine/iterators/iteration";
import { jsonLines, parseJsonFile } from "../../engine/text/json";
import { lineMatcher } from "../../engine/text/search";
import { pullFrom } from "../../engine/values/iterate";
import type { Pull } from "../../engine/values/object";
import { check, count, flag, optional, options, pattern, text, whole, type Checked } from "../checks";
import { members } from "../operation";

const delimiter = check("a short string with no quote or line end", (value) =>
  typeof value === "string" && /^[^"\r\n]{1,8}$/.test(value) ? value : undefined,
);
const tableChecks = { header: optional(flag), skipLines: optional(count), skipLastLines: optional(count, 0) };
const csvOptions = options({
  delimiter: optional(delimiter),
  ...tableChecks,
});
const jsonOptions = options({ bigInt: optional(flag, true) });

export const grepChecks = { pattern, options: options({ context: optional(count), documents: optional(flag, false) }) };

export const grepper = ({
  pattern,
  options: { context, documents },
}: Checked<typeof grepChecks>): ((file: Entry) => Pull) =>
  lineMatcher(pattern, { context, documents: documents ? documentPieces : undefined });

export const contentOperations = [
  ...members("File", Entry, ({ method, getter }) => ({
    read: method("read", { start: optional(whole, 0), length: optional(count, Infinity) }, (file, { start, length }) =>
      readPart(file, start, length),
    ),
    mimeType: getter("read", mimeTypeOf),
    metadata: method("read", {}, metadataOf),
    extractText: method("read", {}, extractText),
    extractPages: method("read", {}, extractPages),
    sheetNames: getter("read", sheetNamesOf),
    sheet: method("read", { name: optional(text), options: options(tableChecks) }, (file, args) =>
      iterationOf(sheetRows(file, args.name, args.options)),
    ),
    archiveEntries: method("read", { options: options({ encoding: optional(text) }) }, (file, args) =>
      iterationOf(pullFrom(archiveEntries(file, args.options.encoding))),
    ),
  })),

  ...members("TextFile", Entry, ({ method }) => ({
    csv: method("read", { options: csvOptions }, (file, args) => iterationOf(csvRows(file, args.options))),
    json: method("read", { options: jsonOptions }, (file, args) => parseJsonFile(file, args.options)),
    jsonLines: method("read", { options: jsonOptions }, (file, args) => iterationOf(jsonLines(file, args.options))),
    grep: method("read", grepChecks, (file, args) => iterationOf(grepper(args)(file))),
    yaml: method("read", {}, parseYamlFile),
    toml: method("read", {}, parseTomlFile),
    frontMatter: method("read", {}, frontMatterOf),
  })),
];
