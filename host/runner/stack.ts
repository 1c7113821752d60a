import { isPackaged } from "../common/bundles";
import type { RunError } from "../common/types";
import type { Sources } from "./sources";

const MOST_FRAMES = 12;
const MOST_SEARCHED = 100;

/**
 * Rewrites a QuickJS stack trace in the author's own lines and columns, without the frames of the guest API. The
 * position that comes with it is that of the innermost frame outside a package, if there is one.
 */
export function locate(
  { units }: Sources,
  stack: string,
  most = MOST_FRAMES,
): Pick<RunError, "filename" | "line" | "column" | "stack"> {
  const frames: string[] = [];
  let first, own;
  for (const frame of stack.split("\n")) {
    const [, start, line, column] = /^ {4}at (.*):(\d{1,9}):(\d{1,9})\)?$/.exec(frame) ?? [];
    const name = start && [...units.keys()].find((known) => start === known || start.endsWith(` (${known}`));
    if (!name) continue;
    const position = units.get(name)!.position(Number(line), Number(column));
    const place = `${position.filename}:${position.line}:${position.column}`;
    const caller = start.slice(0, -name.length - 2);
    frames.push(
      start === name || /^<(eval|anonymous)>$/.test(caller) ? `    at ${place}` : `    at ${caller} (${place})`,
    );
    first ??= position;
    if (!isPackaged(position.filename)) own ??= position;
    if (frames.length >= (own ? most : MOST_SEARCHED)) break;
  }
  return first ? { ...(own ?? first), stack: frames.slice(-most).join("\n") } : {};
}
