import type { Value } from "../../../guest-api/protocol";
import { hasCode, quote } from "../../common/errors";
import { takeIfUnseen } from "../../changes/commit/seen";
import { createdMs, type Stat } from "../../disk/stat";
import { resolve } from "../../disk/view/resolver";
import { mimeTypeOf } from "../../engine/contents/documents";
import { duplicates } from "../../engine/fs/duplicates";
import type { Entry } from "../../engine/fs/entry";
import { mapEntries, select, SKIP, type Selector } from "../../engine/iterators/files";
import { Iteration, iterationOf } from "../../engine/iterators/iteration";
import { byBasePath, byExtension, byGlob, byRegex } from "../../engine/iterators/selectors";
import { flatMap } from "../../engine/iterators/stages";
import { isText } from "../../engine/text/reader";
import { contentMatcher } from "../../engine/text/search";
import { lineCount, statistics } from "../../engine/text/statistics";
import { deferred, pullFrom } from "../../engine/values/iterate";
import type { Pull } from "../../engine/values/object";
import { warnings } from "../../engine/warnings";
import { check, flag, moment, oneOrMany, optional, options, path, pattern, size, text, type Check } from "../checks";
import { members, type Builders, type Capability, type Member, type Services } from "../operation";
import { grepChecks, grepper } from "./contents";
import { textChecks, textOptions } from "./files";
import { normalized } from "./paths";

/** `filterX`, `filterNotX` and `includeOrExcludeX`. The guest API adds the `include…` and `exclude…` names. */
function filters<T>(
  { method }: Builders<Iteration>,
  name: string,
  check: Check<T>,
  selectorFor: (values: T[], services: Services, include: boolean) => Selector,
  needs: Capability = "nothing",
): Record<string, Member<Iteration>> {
  const values = oneOrMany(check);
  const apply = (self: Iteration, given: T[], include: boolean, services: Services): Iteration =>
    self.derive(select(self.items(), selectorFor(given, services, include), include));
  return {
    [`filter${name}`]: method(needs, { values }, (self, args, services) => apply(self, args.values, true, services)),
    [`filterNot${name}`]: method(needs, { values }, (self, args, services) =>
      apply(self, args.values, false, services),
    ),
    [`includeOrExclude${name}`]: method(needs, { values, include: flag }, (self, args, services) =>
      apply(self, args.values, args.include, services),
    ),
  };
}

function baseOf(given: string | Entry, services: Services): string {
  const base = normalized(given, services);
  const { view } = services.workspace;
  const leadsToMount = view.table.mountPoints.has(base);
  try {
    if (leadsToMount || resolve(view, base, { links: "all" }).node) return base;
  } catch (error) {
    if (!hasCode(error, "PERMISSION_DENIED", "NOT_FOUND", "IO_ERROR")) throw error;
  }
  warnings.once(
    `base ${base}`,
    `There is nothing at the base path ${quote(base)}, so it matches nothing. It is taken from the working directory; for a folder of some name at any depth, use a glob: "name/".`,
  );
  return base;
}

function checkRange(method: string, isOpen: boolean, isEmpty: boolean): void {
  if (isOpen) warnings.once(method, `${method} was given no bound, so it keeps every file.`);
  else if (isEmpty)
    warnings.once(method, `The bounds of ${method} leave nothing between them, so it keeps no file. Swap them.`);
}

/** Keeps the files that pass `test`. Directories and links, which `fileLikes` gives, never pass. */
const where = (self: Iteration, test: (file: Entry) => boolean): Iteration =>
  self.derive(select(self.items(), { matches: (entry) => entry.isFile && test(entry) }));

function byAge(
  method: Builders<Iteration>["method"],
  name: string,
  timeOf: (stats: Stat) => number,
): Member<Iteration> {
  const range = options({ olderThan: optional(moment, Infinity), newerThan: optional(moment, -Infinity) });
  return method("list", { range }, (self, { range: { olderThan, newerThan } }) => {
    checkRange(name, olderThan === Infinity && newerThan === -Infinity, newerThan >= olderThan);
    return where(self, (file) => {
      const time = Math.round(timeOf(file.stats()));
      return time < olderThan && time > newerThan;
    });
  });
}

const mimePattern = check('a type such as "application/pdf" or "image/*"', (value) =>
  typeof value === "string" && /^([\w.+-]+|\*)\/[\w.+-]*\*?$/.test(value) && !value.endsWith("/")
    ? value.toLowerCase()
    : undefined,
);

function byMime(patterns: string[]): Selector {
  const fits = (type: string, pattern: string): boolean =>
    pattern === "*/*" || (pattern.endsWith("*") ? type.startsWith(pattern.slice(0, -1)) : type === pattern);
  return {
    matches(entry) {
      const type = entry.isFile ? mimeTypeOf(entry).toLowerCase() : undefined;
      return type !== undefined && patterns.some((pattern) => fits(type, pattern));
    },
  };
}

const mapping = ({ method }: Builders<Iteration>, needs: Capability, read: (file: Entry) => Value): Member<Iteration> =>
  method(needs, {}, (self) => iterationOf(mapEntries(self.items(), read)));

export const fileIteratorOperations = [
  ...members("FileIterator", Iteration, (builders) => ({
    ...filters(builders, "Extension", text, byExtension),
    ...filters(builders, "BasePath", path, (paths, services) =>
      byBasePath(paths.map((base) => baseOf(base, services))),
    ),
    ...filters(builders, "Glob", text, (patterns, { workspace }, include) => byGlob(patterns, include, workspace)),
    ...filters(builders, "NameRegex", pattern, (patterns) => byRegex(patterns, "name")),
    ...filters(builders, "PathRegex", pattern, (patterns) => byRegex(patterns, "path")),
    ...filters(builders, "Mime", mimePattern, byMime, "read"),
    mapPath: mapping(builders, "nothing", (entry) => entry.path),
    mapName: mapping(builders, "nothing", (entry) => entry.name),
    mapByteCount: mapping(builders, "list", (file) => (file.isFile ? file.stats().size : SKIP)),
  })),

  ...members("FileIterator", Iteration, ({ method }) => ({
    textFileIterator: method("nothing", textChecks, (self, args) => {
      const given = textOptions(args);
      return new Iteration(
        "TextFileIterator",
        mapEntries(self.items(), (file) => (file.isFile ? file.asText(given) : SKIP)),
      );
    }),
    filterText: method("read", {}, (self) => where(self, isText)),
    filterSize: method(
      "list",
      { range: options({ min: optional(size, -Infinity), max: optional(size, Infinity) }) },
      (self, { range: { min, max } }) => {
        checkRange("filterSize", min === -Infinity && max === Infinity, min > max);
        return where(self, (file) => {
          const bytes = file.stats().size;
          return bytes >= min && bytes <= max;
        });
      },
    ),
    filterModified: byAge(method, "filterModified", (stats) => stats.mtimeMs),
    filterCreated: byAge(method, "filterCreated", createdMs),
    unseen: method("storage", {}, (self, _args, { storage, isWritten }) =>
      where(self, (file) => takeIfUnseen(storage!, file, isWritten)),
    ),
    duplicates: method("read", {}, (self, _args, services) => {
      const find = (): Pull => {
        const groups = duplicates(self.items());
        // A script that deletes one file of a group relies on the others still being the same.
        if (services.workspace.view.table.grants("write"))
          for (const file of groups.flat()) services.staging.relyOn(file, "twin");
        return pullFrom(groups);
      };
      return iterationOf(deferred(find));
    }),
  })),

  ...members("TextFileIterator", Iteration, (builders) => ({
    mapLineCount: mapping(builders, "read", lineCount),
    mapCharCount: mapping(builders, "read", (file) => statistics(file).charCount),
    mapWordCount: mapping(builders, "read", (file) => statistics(file).wordCount),
    mapEmptyLineCount: mapping(builders, "read", (file) => statistics(file).emptyLineCount),
    mapNonEmptyLineCount: mapping(builders, "read", (file) => statistics(file).nonEmptyLineCount),
    filterContent: builders.method("read", { pattern }, (self, args) => where(self, contentMatcher(args.pattern))),
    grep: builders.method("read", grepChecks, (self, args) =>
      iterationOf(flatMap(mapEntries(self.items(), grepper(args)), (pull) => pull as Pull)),
    ),
  })),
];
