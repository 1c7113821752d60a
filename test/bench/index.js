// npm run bench [-- SECTION... FOLDER]. It prints Markdown tables. Two sections run only if they are named:
// `scale` writes a million files, and `cold` needs root.
import fs from "node:fs";
import { availableParallelism, cpus } from "node:os";

const USUAL = [
  "walks",
  "real-tree",
  "contents",
  "features",
  "interfaces",
  "runs",
  "calls",
  "waiting",
  "limits",
  "collections",
  "changes",
  "stores",
  "rules",
  "queue",
  "scaling",
];
const ALL = [...USUAL, "scale", "cold"];
const args = process.argv.slice(2).flatMap((name) => (name === "all" ? ALL : name));
const folder = args.find((arg) => !ALL.includes(arg) && fs.existsSync(arg));
const named = args.filter((arg) => arg !== folder);

if (named.some((name) => !ALL.includes(name))) {
  console.error(`The sections are ${ALL.join(", ")}, or all. A folder is the tree for real-tree and cold.`);
  process.exit(2);
}

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0].model}`);
for (const name of named.length > 0 ? named : USUAL) await (await import(`./${name}.js`)).default(folder);
// Some peers keep threads that cannot be closed.
process.exit();
