/**
 * How the state directory makes several writes as one. Each write is a rename. The new files and a list of the renames are gathered in
 * the tenant's folder `draft`, which is renamed to `committed`: that is the moment of the commit. The renames are then made. If the
 * process dies, whoever next comes to the tenant makes the rest. The caller holds the tenant's lock throughout.
 */
import fs from "node:fs";
import { basename, dirname, join } from "node:path";
import type { TenantId } from "../../common/state/records";
import { attempt } from "../../common/system/attempt";
import {
  moveUnsynced,
  syncPath,
  writeAllDurably,
  removeTree,
  makePrivateDirectory,
  FORMAT_VERSION,
  readIfPresent,
  parseStored,
  moveDurably,
} from "../files";
import { Undecided, type Texts } from "../state";
import { exists } from "../files";

const LIST = "renames.json";

/** Both paths are relative to the state directory, which hosts may see at different places. */
type Rename = [from: string, to: string];

/** Renames and syncs. If the sync fails, the rename is taken back, unless it has replaced a file. */
export function renameOrNot(from: string, to: string): void {
  const replaces = exists(to);
  moveUnsynced(from, to);
  try {
    syncPath(dirname(to));
    // A record must not come back on its old shelf too. What is left in `staging/` or as a draft counts for nothing.
    if (dirname(from) !== dirname(to) && !replaces) syncPath(dirname(from));
  } catch (error) {
    if (!replaces && succeeds(() => moveUnsynced(to, from))) throw error;
    if (succeeds(() => syncPath(dirname(to)))) return;
    throw new Undecided(
      "IO_ERROR",
      `The commit was made, but the state directory could not be synced (${(error as NodeJS.ErrnoException).code}), so a loss of power may take it back. Check its disk.`,
    );
  }
}

function succeeds(work: () => void): boolean {
  try {
    work();
    return true;
  } catch {
    return false;
  }
}

export class Renames {
  readonly #list: Rename[] = [];
  readonly #texts: Texts = {};
  readonly #draft: string;
  readonly #committed: string;

  constructor(
    private readonly directory: string,
    tenantId: TenantId,
  ) {
    this.#draft = `tenants/${tenantId}/draft`;
    this.#committed = `tenants/${tenantId}/committed`;
  }

  #at(...names: string[]): string {
    return join(this.directory, ...names);
  }

  /** Whether a commit has renames still to be made. */
  get isUnfinished(): boolean {
    return fs.existsSync(this.#at(this.#committed));
  }

  /** Writes one file by itself, which needs no list. */
  putAlone(path: string, text: string): void {
    const draft = this.#at(`${this.#draft}.file`);
    writeAllDurably(dirname(draft), { [basename(draft)]: text });
    renameOrNot(draft, this.#at(path));
  }

  begin(): void {
    removeTree(this.#at(this.#draft));
  }

  put(path: string, text: string): void {
    const name = String(this.#list.length);
    this.#texts[name] = text;
    this.move(`${this.#committed}/${name}`, path);
  }

  putFolder(path: string, folder: string): void {
    const name = String(this.#list.length);
    moveUnsynced(folder, this.#at(this.#draft, name));
    this.move(`${this.#committed}/${name}`, path);
  }

  move(from: string, to: string): void {
    // After the commit, nothing may need room.
    makePrivateDirectory(dirname(this.#at(to)));
    this.#list.push([from, to]);
  }

  delete(path: string): void {
    if (exists(this.#at(path))) this.#list.push([path, `${this.#committed}/${this.#list.length}`]);
  }

  commit(): void {
    const list = JSON.stringify({ formatVersion: FORMAT_VERSION, renames: this.#list });
    writeAllDurably(this.#at(this.#draft), { ...this.#texts, [LIST]: list });
    syncPath(this.#at(this.#draft));
    renameOrNot(this.#at(this.#draft), this.#at(this.#committed));
    // The commit stands even if this fails both times.
    if (!succeeds(() => this.finish())) attempt(() => this.finish());
  }

  /** Makes the renames of a commit. It can be repeated, since a rename that has been made has no source any more. */
  finish(): void {
    const text = readIfPresent(this.#at(this.#committed, LIST));
    if (text === undefined) return;
    const { renames } = parseStored<{ renames: Rename[] }>(text, `The list ${this.#committed}/${LIST}`);
    for (const [from, to] of renames) if (exists(this.#at(from))) moveUnsynced(this.#at(from), this.#at(to));
    const folders = new Set(renames.flat().map((path) => dirname(this.#at(path))));
    folders.delete(this.#at(this.#committed));
    for (const folder of folders) syncPath(folder);
    // The list must be gone for good before a later commit brings one of its sources back.
    removeTree(this.#at(this.#draft));
    moveDurably(this.#at(this.#committed), this.#at(this.#draft));
    attempt(() => removeTree(this.#at(this.#draft)));
  }
}
