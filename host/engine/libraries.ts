/** Libraries that take milliseconds to load, and so are loaded by the first run that needs them. */
import { createRequire } from "node:module";
import type * as Zlib from "node:zlib";
import type * as Regexpp from "@eslint-community/regexpp";
import type * as TraceMapping from "@jridgewell/trace-mapping";
import type * as Acorn from "acorn";
import type * as CsvParse from "csv-parse";
import type * as Diff from "diff";
import type * as Levenshtein from "fastest-levenshtein";
import type * as Fflate from "fflate";
import type Iconv from "iconv-lite";
import type * as Jschardet from "jschardet";
import type * as MimeTypes from "mime-types";
import type * as Sucrase from "sucrase";
import type * as Tar from "tar";
import { heap } from "../meters/heap";

interface Token {
  start: number;
  end: number;
  isType: boolean;
}

const require = createRequire(import.meta.url);

function lazy<Library>(name: string): () => Library {
  let library: Library | undefined;
  return () => {
    library ??= heap.exempt(() => require(name) as Library);
    return library;
  };
}

export const acorn = lazy<typeof Acorn>("acorn");
export const csvParse = lazy<typeof CsvParse>("csv-parse");
export const fflate = lazy<typeof Fflate>("fflate");
export const mimeTypes = lazy<typeof MimeTypes>("mime-types");
export const diff = lazy<typeof Diff>("diff");
export const levenshtein = lazy<typeof Levenshtein>("fastest-levenshtein");
export const jschardet = lazy<typeof Jschardet>("jschardet");
export const iconv = lazy<typeof Iconv>("iconv-lite");
export const regexpp = lazy<typeof Regexpp>("@eslint-community/regexpp");
export const zlib = lazy<typeof Zlib>("node:zlib");
export const stringWidth = lazy<(text: string) => number>("string-width");
export const sucrase = lazy<typeof Sucrase>("sucrase");
export const sucraseParser = lazy<{
  parse(text: string, jsx: boolean, typescript: boolean, flow: boolean): { tokens: Token[] };
}>("sucrase/dist/parser");
export const tarHeader = lazy<Pick<typeof Tar, "Header">>("tar/header");
export const tarPax = lazy<Pick<typeof Tar, "Pax">>("tar/pax");
export const traceMapping = lazy<typeof TraceMapping>("@jridgewell/trace-mapping");

/** A file that the build has put beside the runner. */
export const builtFile = (name: string): Buffer<ArrayBuffer> =>
  require("node:fs").readFileSync(new URL(name, import.meta.url));
