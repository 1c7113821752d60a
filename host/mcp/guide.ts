/** What a model is told: enough in the description of `run` for common jobs, and the declarations when it asks. */
import declarations from "virtual:guest-types";
import type { Policy } from "../common/policy";

export const TOPICS = Object.keys(declarations);

const OVERVIEW = `Topics:
- files: fs, Dir, File, TextFile, and how they are changed
- iterators: filters, map, sort, groupBy, grep, duplicates
- contents: what metadata(), archiveEntries() and csv() give and take
- values: FileSize and Table
- globals: formatDate, range, zip and the rest
- web: console, timers, URL, crypto
- sequences, sets, mappings: lists, tuples, deques; sets; dicts and counters`;

export const api = (topic: string | undefined): string => (topic === undefined ? OVERVIEW : declarations[topic]);

const PRIMER = `The script is JavaScript, and its last expression is its value. All calls are synchronous. There is no Node API, no import and no network. \`fs\` is a global, and is not Node's. Work out the answer in the script, since long results are cut.

- fs.Dir(path): .files (all beneath it, hidden ones too), .children, .dirs, .glob("**/*.md"), .walk({ gitignore: true, hidden: false, maxDepth: 1 }), .file(name), .makeDir(name), .writeFile(name, text, { onConflict: "overwrite" })
- fs.File(path): .path .relativePath .name .stem .extension (no dot) .dir .byteCount .modTime .hash() .t(); .moveTo(path) .copyTo(path) .rename(name) .delete(). A destination that ends in "/" means into, and is made if it is missing. fs.fileExists(path) and fs.dirExists(path) tell what is there.
- file.t() is the file as text: .content .lines .lineCount .json() .write(text) .append(text) .replace(string or /regex/g, replacement)
- Iterators are lazy, and can be used once: .filter .map .flatMap .take(n) .sortAsc(key) .sortDesc(key) .topN(n, key) .unique() .groupBy(key) .countBy(key), then .list() .len() .sum() .first() .forEach(fn)
- On files, these are far faster than callbacks: .filterExtension(["js", "ts"]) .filterGlob(glob) .excludeGlob(glob) .filterSize({ min: "10MB" }) .filterModified({ olderThan: "30d" }) .filterText() .mapPath() .mapByteCount() .duplicates() .moveTo(path or fn) .delete(); and after .t(): .grep(/regex/) .filterContent(/regex/) .mapLineCount()

Examples:
fs.Dir(".").files.filterExtension("md").t().mapLineCount().sum()
fs.Dir(".").files.topN(5, (f) => f.byteCount).map((f) => [f.relativePath, f.byteCount]).list()
fs.Dir(".").files.countBy((f) => f.extension).mostCommon(10)
fs.Dir(".").walk({ gitignore: true }).t().grep(/TODO/).take(50).map((m) => \`\${m.file.relativePath}:\${m.lineNumber}: \${m.text}\`).list()
fs.Dir(".").files.filterExtension("md").t().map((f) => f.replace(/colour/g, "color")).sum()
fs.Dir(".").files.filterExtension("pdf").moveTo((f) => \`pdf/\${formatDate(f.modTime, "YYYY")}/\`, { onConflict: "rename" })`;

const MEANINGS = { list: "names and sizes only", read: "read only", write: "read and change" };

export function runDescription({ mounts = [], cwd = mounts[0]?.path ?? "/" }: Policy): string {
  const folders = mounts.map(({ path, access = "read" }) => `- ${JSON.stringify(path)}: ${MEANINGS[access]}`);
  return [
    "Runs a script over the user's files, in a sandbox. One short script can count, search or reorganise 100,000 files. It never changes a file: what it would change comes back as a diff and a planId, which the tool `apply` commits.",
    mounts.length > 0
      ? `It can reach only these folders:\n${folders.join("\n")}\nRelative paths start at ${JSON.stringify(cwd)}.`
      : "No folder is mounted, so it can only compute. The user can restart the server with --read DIR or --write DIR.",
    PRIMER,
    "The tool `api` has the full declarations.",
  ].join("\n\n");
}
