import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { strToU8, zipSync } from "fflate";
import { Header } from "tar";
import { PROJECT } from "./scratch.js";

const FOLDER = join(PROJECT, "test/fixtures/contents");

/** The photos, recordings and documents that make-contents.sh made, by name. */
export const SAMPLES = Object.fromEntries(readdirSync(FOLDER).map((name) => [name, readFileSync(join(FOLDER, name))]));

/** From `{ name: text or bytes }`, or `[contents, options]`. The names are written as they are. */
export function zipOf(members) {
  const bytes = (contents) => (typeof contents === "string" ? strToU8(contents) : contents);
  const entries = Object.entries(members).map(([name, given]) => {
    const [contents, options = {}] = Array.isArray(given) ? given : [given];
    return [name, [bytes(contents), options]];
  });
  return Buffer.from(zipSync(Object.fromEntries(entries)));
}

/** From `[name, text or the header's fields]`. */
export function tarOf(members) {
  const blocks = members.flatMap(([path, given]) => {
    const body = Buffer.from(typeof given === "string" ? given : (given.body ?? ""));
    const fields = typeof given === "string" ? { type: path.endsWith("/") ? "Directory" : "File" } : given;
    const head = Buffer.alloc(512);
    new Header({ path, size: body.length, mode: 0o4755, mtime: new Date(1e12), ...fields }).encode(head);
    return [head, body, Buffer.alloc(-body.length & 511)];
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}
