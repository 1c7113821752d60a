/** Looking inside files. */
import { archiveEntries } from "../../engine/contents/archives";
import { csvRows } from "../../engine/contents/csv";
import { extractText, metadataOf, mimeTypeOf, readPart } from "../../engine/contents/documents";
import { frontMatterOf, parseTomlFile, parseYamlFile } from "../../engine/contents/structured";
import { Entry } from "../../engine/fs/entry";
import { iterationOf } from "../../engine/iterators/iteration";
import { jsonLines, parseJsonFile } from "../../engine/text/json";
import { pullFrom } from "../../engine/values/iterate";
import { check, count, flag, optional, options, whole } from "../checks";
import { members } from "../operation";

const delimiter = check("a short string with no quote or line end", (value) =>
  typeof value === "string" && /^[^"\r\n]{1,8}$/.test(value) ? value : undefined,
);
const csvOptions = options({
  delimiter: optional(delimiter),
  header: optional(flag, true),
  skipLines: optional(count, 0),
  skipLastLines: optional(count, 0),
});
const jsonOptions = options({ bigInt: optional(flag, false) });

export const contentOperations = [
  ...members("File", Entry, ({ method, getter }) => ({
    read: method("read", { start: optional(whole, 0), length: optional(count, Infinity) }, (file, { start, length }) =>
      readPart(file, start, length),
    ),
    mimeType: getter("read", mimeTypeOf),
    metadata: method("read", {}, metadataOf),
    extractText: method("read", {}, extractText),
    archiveEntries: method("read", {}, (file) => iterationOf(pullFrom(archiveEntries(file)))),
  })),

  ...members("TextFile", Entry, ({ method }) => ({
    csv: method("read", { options: csvOptions }, (file, args) => iterationOf(csvRows(file, args.options))),
    json: method("read", { options: jsonOptions }, (file, args) => parseJsonFile(file, args.options)),
    jsonLines: method("read", { options: jsonOptions }, (file, args) => iterationOf(jsonLines(file, args.options))),
    yaml: method("read", {}, parseYamlFile),
    toml: method("read", {}, parseTomlFile),
    frontMatter: method("read", {}, frontMatterOf),
  })),
];
