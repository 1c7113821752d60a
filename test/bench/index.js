// npm run bench [-- SECTION...]. It prints Markdown tables. `scale` writes a million files, so it runs only if named.
import { availableParallelism, cpus } from "node:os";

const USUAL = ["walks", "runs", "limits", "collections", "changes", "queue"];
const ALL = [...USUAL, "scale"];
const named = process.argv.slice(2).flatMap((name) => (name === "all" ? ALL : name));

if (named.some((name) => !ALL.includes(name))) {
  console.error(`The sections are ${ALL.join(", ")}, or all.`);
  process.exit(2);
}

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0].model}`);
for (const name of named.length > 0 ? named : USUAL) await (await import(`./${name}.js`)).default();
// Some peers keep threads that cannot be closed.
process.exit();
