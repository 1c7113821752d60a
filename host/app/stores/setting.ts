/** What our stores' own `set` accepts. */
import { types } from "node:util";
import { invalidArgument, quote } from "../../common/api/errors";
import { isStorableName } from "../../common/api/stores";

export const namesInPath = (path: string): string[] => path.split("/").filter(Boolean);

export function checkSetting(path: string, data: string | Uint8Array): void {
  const names = namesInPath(path);
  if (names.length === 0 || !names.every(isStorableName))
    throw invalidArgument(`${quote(path)} is not a path in a store. Write it as "acme/a.txt".`);
  if (typeof data !== "string" && !types.isUint8Array(data))
    throw invalidArgument(`The contents of ${quote(path)} must be a string or a Uint8Array.`);
}

export const bothKinds = (path: string): Error =>
  invalidArgument(`${quote(path)} would make one name both a file and a directory. Delete what is there first.`);
