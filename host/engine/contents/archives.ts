/** Going through the members of an archive, with their names decoded. */
import { quote } from "../../common/errors";
import { startsAsZip } from "../../common/parsing";
import { Unreadable } from "../../disk/os-errors";
import { Content } from "../../disk/view/content";
import { heap } from "../../meters/heap";
import type { Entry } from "../fs/entry";
import { canonicalEncoding } from "../text/encodings";
import { append } from "../values/iterate";
import { warnings } from "../warnings";
import { parse, type Receiver } from "./thread";
import { encodingsOfNames } from "./zip-names";

/** Without the `./` at its start and the `/` at its end. What is unsafe about it stays. */
const memberPath = (name: string): string => name.replace(/^(\.\/+)+|^\.$|^\/+$/, "").replace(/(?<=[^/])\/+$/, "");

/** `undefined` if no name needs one. */
function detectEncoding(content: Content): string | undefined {
  const names = startsAsZip(content.chunk(4) ?? Buffer.alloc(0)) ? parse("legacyNames", content, undefined) : [];
  if (names.length === 0) return undefined;
  const encodings = encodingsOfNames(names);
  if (encodings.length === 1) return encodings[0];
  // The format's own default stands against other code pages of the Latin script, which differ from it in a letter or two.
  if (encodings[0] === "cp437" && encodings.every((name) => /^(cp(437|775|85.)|windows-1252)$/.test(name))) {
    warnings.once(
      `names ${content.path}`,
      `The names in ${quote(content.path)} were read as cp437. If an accent is wrong, pass { encoding: "${encodings[1]}" }.`,
    );
    return "cp437";
  }
  const doubt =
    encodings.length > 0 ? `could be in ${encodings.join(" or ")}` : "are in an encoding that it does not state";
  throw new Unreadable(
    "DECODE_ERROR",
    `The names in ${quote(content.path)} ${doubt}. Say which, as in { encoding: "${encodings[0] ?? "cp437"}" }.`,
  );
}

export function readMembers(file: Entry, named: string | undefined, receiver: Receiver): void {
  const content = new Content(file);
  const given = canonicalEncoding(named ?? "auto");
  const encoding = given === "auto" ? detectEncoding(content) : given;
  parse("members", content, { withData: receiver.data !== undefined, encoding }, receiver);
}

export function archiveEntries(file: Entry, encoding: string | undefined): unknown[] {
  const entries: unknown[] = [];
  readMembers(file, encoding, {
    member({ name, kind, byteCount }) {
      const path = heap.keep(memberPath(name));
      if (path !== "") append(entries, { path, kind, byteCount: kind === "file" ? byteCount : 0 });
    },
  });
  return entries;
}
