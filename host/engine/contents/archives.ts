import { Content } from "../../disk/view/content";
import { heap } from "../../meters/heap";
import type { Entry } from "../fs/entry";
import { append } from "../values/iterate";
import { parse } from "./thread";

/** Without the `./` at its start and the `/` at its end. What is unsafe about it stays. */
const memberPath = (name: string): string => name.replace(/^(\.\/+)+|^\.$/, "").replace(/(?<=[^/])\/+$/, "");

export function archiveEntries(file: Entry): unknown[] {
  const entries: unknown[] = [];
  parse("members", new Content(file), false, {
    member({ name, kind, byteCount }) {
      const path = heap.keep(memberPath(name));
      if (path !== "") append(entries, { path, kind, byteCount: kind === "file" ? byteCount : 0 });
    },
  });
  return entries;
}
