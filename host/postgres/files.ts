/** Turns a store's changes into the steps that the function `write_files` takes. */

import type { SentChange } from "../common/api/stores";
import { relativeParent, baseName } from "../common/paths/paths";
import { digest } from "../common/state/digest";
import { ROOT_KEY } from "./schema";

/** A path may be far too long for an index, so a file is known by a digest of it. */
export const keyOfPath = (path: string): string => (path === "" ? ROOT_KEY : digest(path));

const placeOf = (path: string): { key: string; parent: string; name: string } => ({
  key: keyOfPath(path),
  parent: keyOfPath(relativeParent(path)),
  name: baseName(`/${path}`),
});

/** A write has the blob of its new contents, which is also the file's new version. */
export type FileChange = SentChange & { blob?: string };

export function stepsOf(changes: FileChange[]): string {
  const steps: object[] = [];
  const made = new Set([""]);
  function makeDirectory(path: string): void {
    if (made.has(path)) return;
    makeDirectory(relativeParent(path));
    steps.push({ op: "mkdir", ...placeOf(path) });
    made.add(path);
  }
  for (const change of changes) {
    const { op, path } = change;
    if (op === "mkdir") makeDirectory(path);
    else if (op === "rmdir") {
      if (path === "") continue;
      steps.push({ op, key: keyOfPath(path) });
      made.delete(path);
    } else if (op === "move") {
      makeDirectory(relativeParent(change.to));
      steps.push({ op, ...placeOf(change.to), from: keyOfPath(path), version: change.version });
    } else if (op === "write") {
      const { version, blob, byteCount: size } = change;
      if (version === undefined) makeDirectory(relativeParent(path));
      steps.push({ op: version === undefined ? "create" : "replace", ...placeOf(path), version, blob, size });
    } else if (op === "delete") steps.push({ op, key: keyOfPath(path), version: change.version });
  }
  return JSON.stringify(steps);
}

/** How much longer than usual the server may take over these changes: 5 ms for each, and for each 50 kB. */
export const extraMsFor = (changes: SentChange[]): number =>
  changes.reduce((total, change) => total + 5 + (change.op === "write" ? change.byteCount / 10_000 : 0), 0);
