/**
 * With a shared state, a journal or a plan for a disk keeps its folder on the machine that has the disk, since an undo is a rename.
 * Such folders are in `shared/STATE/TENANT/ID`. Hosts with different states may have one state directory, so each state has its own.
 */
import fs from "node:fs";
import { join } from "node:path";
import type { RealPath } from "../../common/paths/real-paths";
import { SHELVES, type Key, type TenantId } from "../../common/state/records";
import { attempt } from "../../common/system/attempt";
import { DAY_MS } from "../../common/system/clock";
import { writeAllDurably, syncPath, moveDurably, namesIn, modifiedAt } from "../files";
import type { State, Texts } from "../state";
import { type StateLine, ask } from "./line";
import { exists } from "../files";

/** It is written once the folder's record is known to exist. From then on, a folder with no record has been pruned or forgotten. */
const RECORDED = "recorded";

export class Home {
  #stateId: string | undefined;

  constructor(
    private readonly state: State,
    private readonly line: StateLine,
  ) {}

  get #root(): string {
    this.#stateId ??= ask<"id">(this.line, { op: "id" });
    return join("shared", this.#stateId);
  }

  /** Within the state directory. */
  relativePathOf({ tenantId, id }: Omit<Key, "kind">): string {
    return join(this.#root, tenantId, id);
  }

  pathOf(key: Omit<Key, "kind">): RealPath {
    return this.state.pathOf(this.relativePathOf(key));
  }

  /** Takes a folder over, before its record is written. */
  adopt(key: Key, folder: RealPath, texts: Texts): void {
    writeAllDurably(folder, texts);
    syncPath(folder);
    moveDurably(folder, this.pathOf(key));
  }

  noteRecorded(key: Key): void {
    attempt(() => fs.writeFileSync(join(this.pathOf(key), RECORDED), ""));
  }

  discard(key: Omit<Key, "kind">): void {
    if (exists(this.state.pathOf("shared"))) this.state.discardFolder(this.pathOf(key));
  }

  /** Removes the folders whose records have gone, of one tenant or of all. */
  tidy(only?: TenantId): void {
    if (!exists(this.state.pathOf("shared"))) return;
    const root = this.state.pathOf(this.#root);
    for (const tenantId of only === undefined ? (namesIn(root) as TenantId[]) : [only]) {
      const isSettled = (id: string): boolean =>
        exists(join(root, tenantId, id, RECORDED)) || Date.now() - (modifiedAt(join(root, tenantId, id)) ?? 0) > DAY_MS;
      const ids = namesIn(join(root, tenantId)).filter(isSettled);
      // Each page is one query, so it cannot miss a record that is being moved to another shelf.
      for (let start = 0; start < ids.length; start += 500) {
        const some = ids.slice(start, start + 500);
        const rows = ask<"list">(this.line, { op: "list", page: { tenantId, kinds: SHELVES, ids: some, limit: 1000 } });
        const recorded = new Set(rows.map(({ id }) => id));
        for (const id of some) if (!recorded.has(id)) this.discard({ tenantId, id });
      }
    }
  }
}
