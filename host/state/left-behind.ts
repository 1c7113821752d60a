/** The migration cannot give a tenant what it cannot read, so that stays in the old layout. It must not pass for something that is not there. */

import { attempt } from "../common/system/attempt";
import { exists, readIfPresent, parseStored, Unreadable, namesIn, removeTree } from "./files";
import type { State } from "./state";

export function eraseLeftBehind(state: State, tenant: string): void {
  const names = state.isRemote ? [] : namesIn(state.pathOf("storage"));
  const isOwn = (name: string): boolean =>
    attempt(() => JSON.parse(readIfPresent(state.pathOf("storage", name))!).tenant) === tenant;
  for (const own of names.filter((name) => name.endsWith(".json") && isOwn(name)))
    for (const name of names) if (name.startsWith(own)) removeTree(state.pathOf("storage", name));
}

/** Throws if the old layout has this file. `what` names it, as the start of a sentence. */
export function refuseIfLeftBehind(state: State, path: string, what: string, latest: number): void {
  const text = state.isRemote || !exists(state.pathOf(path)) ? undefined : readIfPresent(state.pathOf(path));
  if (text === undefined) return;
  parseStored(text, what, latest);
  throw new Unreadable(
    "IO_ERROR",
    `${what} has been written by an earlier release since the upgrade. Stop that release, and try again. If this goes on, move ${path} out of the state directory.`,
  );
}
