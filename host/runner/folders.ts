import { FluentboxError, hasCode, quote } from "../common/errors";
import { checkPath } from "../common/names";
import { pathFrom } from "../common/paths";
import { decodeSaved } from "../common/saved-text";
import { readUnmetered } from "../disk/bytes";
import { ioError } from "../disk/os-errors";
import { resolve, type Resolved } from "../disk/resolver";
import { pathOf, View } from "../disk/view";
import { meter } from "../engine/meter";
import type { Library } from "./sources";

/** No import can spell this name, so none can leave the folder and come back in. */
const ROOT = "/\0";
const REMEDY =
  'A plugin can import only files in its own folder, by a relative path such as "./lib.js". Bundle its packages into it.';

/** A plugin's folder, through the same resolver as a script's files. */
export function pluginFolder(directory: string, privateDirectories: readonly string[]): Library {
  const mount = {
    path: ROOT,
    denyRoot: ROOT,
    source: directory,
    spelledSource: directory,
    access: "read" as const,
    deny: [],
  };

  function locate(path: string): Resolved {
    try {
      return resolve(new View([mount], privateDirectories), `${ROOT}/${checkPath(path)}`, { links: "all" });
    } catch (error) {
      if (!hasCode(error, "PERMISSION_DENIED")) throw error;
      throw new FluentboxError(
        "PERMISSION_DENIED",
        `${quote(path.replace(/^\.\//, ""))} is outside the plugin's folder. ${REMEDY}`,
      );
    }
  }

  function find(path: string): string | undefined {
    const found = path.startsWith("./") ? locate(path) : undefined;
    return found?.node?.kind === "file" ? pathFrom(ROOT, pathOf(found)) : undefined;
  }

  function read(name: string): string {
    const { node } = locate(name);
    const chunks: Buffer[] = [];
    if (node?.kind !== "file") throw new FluentboxError("NOT_FOUND", `The plugin has no file ${quote(name)}.`);
    try {
      readUnmetered({ holder: node.holder!, name: node.name }, (chunk) => {
        meter.charge("sourceBytes", chunk.length);
        chunks.push(Buffer.from(chunk));
      });
    } catch (error) {
      throw ioError(error, "read the plugin's file", name);
    }
    return decodeSaved(
      Buffer.concat(chunks),
      (problem) => new FluentboxError("DECODE_ERROR", `${quote(name)} ${problem}`),
    );
  }

  return { find, read, isFolder: true, remedy: REMEDY };
}
