import type { Ignore } from "ignore";
import { decodeName } from "../../common/names";
import { joinPath, pathFrom } from "../../common/paths";
import { Content } from "../../disk/content";
import type { Folder } from "../../disk/view";
import { heap } from "../heap";
import { ignore } from "../libraries";
import { readText } from "../text/reader";
import { Entry } from "./entry";

/** The `.gitignore` files that apply in a directory, innermost first. */
export interface IgnoreRules {
  readonly directory: string;
  readonly rules: Ignore;
  readonly outer: IgnoreRules | undefined;
}

/** It reads the file as a script would, so a mount without read access refuses, and a denied one has no effect. */
export function rulesIn(folder: Folder, outer: IgnoreRules | undefined): IgnoreRules | undefined {
  const place = { folder, name: ".gitignore" };
  if (folder.view.hides(place) || folder.view.lookUp(place)?.kind !== "file") return outer;
  const file = new Entry("File", joinPath(folder.path, place.name), place.name, place);
  // As git does, it takes what is not UTF-8 for the bytes of a name.
  const text = readText(file.asText({ encoding: undefined, lenient: true })) || decodeName(new Content(file).bytes());
  heap.reserve(text.length * 64);
  return { directory: folder.path, rules: ignore()({ ignorecase: false, allowRelativePaths: true }).add(text), outer };
}

/** The rules of the directories above `folder`, up to the top of its repository or its mount. */
export function rulesAbove(folder: Folder): IgnoreRules | undefined {
  const git = { folder, name: ".git" };
  if (folder.path === folder.mount?.path || (!folder.view.hides(git) && folder.view.lookUp(git))) return undefined;
  return rulesIn(folder.parent!, rulesAbove(folder.parent!));
}

export function isIgnored(rules: IgnoreRules | undefined, path: string, isDirectory: boolean): boolean {
  for (let at = rules; at; at = at.outer) {
    const { ignored, unignored } = at.rules.test(pathFrom(at.directory, path) + (isDirectory ? "/" : ""));
    if (ignored || unignored) return ignored;
  }
  return false;
}
