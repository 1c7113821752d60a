/** The state in a directory, which is the default. Each tenant has a folder, and each record is a file or a folder in that. */
import { randomInt } from "node:crypto";
import fs from "node:fs";
import { dirname, join } from "node:path";
import { hasCode } from "../../common/api/errors";
import type { RealPath } from "../../common/paths/real-paths";
import {
  type Key,
  pathOfRecord,
  type TenantId,
  folderOfKind,
  keyOf,
  type Query,
  isCommon,
  isShelf,
} from "../../common/state/records";
import { attempt } from "../../common/system/attempt";
import {
  syncPath,
  namesIn,
  readIfPresent,
  overwriteDurably,
  writeAllDurably,
  makePrivateDirectory,
  removeTree,
} from "../files";
import { type Lease, allOf } from "../lock";
import { State, type Stored, type Write, type Commit, Forgotten } from "../state";
import { Renames, renameOrNot } from "./renames";
import { StoredFile } from "./stored-file";
import type { Kind } from "../../common/state/records";
import { KINDS } from "../../common/state/records";
import { exists } from "../files";
import { Lock } from "../lock";

/** How many records and folders one page of a scan looks at. */
const PAGE = 100;

/** A command's runner lives for one commit. If it began at the start each time, it would never come to the end. */
function fromAnywhere<T>(items: T[]): T[] {
  const start = items.length > PAGE ? randomInt(items.length) : 0;
  return items.slice(start).concat(items.slice(0, start));
}

export class DirectoryState extends State {
  readonly isRemote = false;

  keepsHere(): boolean {
    return true;
  }

  folderFor(key: Key): RealPath {
    return this.pathOf(pathOfRecord(key));
  }

  describe(key: Key): string {
    return `${pathOfRecord(key)} in the state directory`;
  }

  lease(trees: readonly string[], record?: Key, extraMs = 0): Lease {
    const leases: Lease[] = [];
    if (record) leases.push(Lock.onRecord(this, `record:${record.tenantId}:${record.kind}:${record.id}`, extraMs));
    if (trees.length > 0) leases.push(new Lock(this, trees));
    return allOf(leases);
  }

  /** No other lock is ever taken while this one is held. */
  #withTenant<T>(tenantId: TenantId, work: (renames: Renames) => T): T {
    const renames = new Renames(this.directory, tenantId);
    const lock = Lock.onRecord(this, `tenant:${tenantId}`);
    lock.acquire(() => true);
    try {
      if (renames.isUnfinished) renames.finish();
      return work(renames);
    } finally {
      lock.release();
    }
  }

  /** Nothing of a tenant's is read while one of its commits is half made. */
  #settle(tenantId: TenantId): void {
    if (new Renames(this.directory, tenantId).isUnfinished) this.#withTenant(tenantId, () => {});
  }

  #stored({ tenantId, kind, id }: Key): Stored {
    return new StoredFile(tenantId, kind, id, this.folderFor({ tenantId, kind, id }));
  }

  get(key: Key): Stored | undefined {
    this.#settle(key.tenantId);
    // A record that cannot be looked at must not pass for one that is not there.
    return fs.lstatSync(this.folderFor(key), { throwIfNoEntry: false }) && this.#stored(key);
  }

  override confirm(key: Key): Stored | undefined {
    const found = this.get(key);
    const folder = dirname(this.folderFor(key));
    for (const path of [folder, dirname(folder)]) if (exists(path)) syncPath(path);
    return found;
  }

  #tenants(tenantId: TenantId | undefined): TenantId[] {
    return tenantId === undefined
      ? (namesIn(this.pathOf("tenants")) as TenantId[]).filter((name) => !name.startsWith("."))
      : [tenantId];
  }

  #keysOf(tenantId: TenantId, kind: Kind, ids?: string[]): Key[] {
    this.#settle(tenantId);
    const folder = this.pathOf(folderOfKind({ tenantId, kind }));
    return (ids?.filter((id) => exists(join(folder, id))) ?? namesIn(folder)).map((id) => ({ tenantId, kind, id }));
  }

  /** In a folder that all tenants share, a journal says whose it is. One that is too damaged for that is nobody's. */
  #commonKeys(kind: Kind): Key[] {
    return namesIn(this.pathOf(kind)).flatMap((id) => {
      const tenant = attempt(() => JSON.parse(readIfPresent(this.pathOf(kind, id, "summary.json"))!).tenant);
      const key = keyOf(typeof tenant === "string" ? tenant : "", kind, id);
      return this.get(key) ? key : [];
    });
  }

  *list({ tenantId, kind, ids, prefix = "", before }: Query): Generator<Stored> {
    const isWanted = (key: Key): boolean =>
      key.tenantId === (tenantId ?? key.tenantId) &&
      key.id.startsWith(prefix) &&
      (before === undefined || key.id < before) &&
      (ids?.includes(key.id) ?? true);
    for (const each of kind ? [kind] : KINDS) {
      const keys = isCommon(each)
        ? this.#commonKeys(each)
        : this.#tenants(tenantId).flatMap((tenant) => this.#keysOf(tenant, each, ids));
      for (const key of keys.filter(isWanted).sort((a, b) => (a.id < b.id ? 1 : -1))) yield this.#stored(key);
    }
  }

  *scan(kind: Kind, _ageMs: number, tenantId?: TenantId): Generator<Stored[]> {
    let page: Stored[] = [];
    let looks = 0;
    for (const tenant of fromAnywhere(this.#tenants(tenantId))) {
      // An empty folder has cost a look too.
      for (const key of [...fromAnywhere(this.#keysOf(tenant, kind)), undefined]) {
        if (key) page.push(this.#stored(key));
        if (++looks % PAGE !== 0) continue;
        yield page;
        page = [];
      }
    }
    yield page;
  }

  /** Makes a write's own files durable. Nothing shows yet. */
  #prepare(write: Write): void {
    if (write.op === "move") {
      const path = this.folderFor(write.key);
      if (!isShelf(write.key.kind)) fs.utimesSync(path, new Date(), new Date());
      for (const [name, text] of Object.entries(write.texts ?? {})) overwriteDurably(join(path, name), text);
    }
    if (write.op !== "shelve") return;
    writeAllDurably(write.folder, write.texts);
    syncPath(write.folder);
    // These are made now, so that a rollback or an undo needs no room.
    for (const kind of write.key.kind === "plans" ? [] : (["history", "undone"] as const))
      makePrivateDirectory(this.pathOf(folderOfKind({ ...write.key, kind })));
  }

  #writeAlone(write: Write, renames: Renames): void {
    const path = this.folderFor(write.key);
    if (write.op === "put") renames.putAlone(pathOfRecord(write.key), write.text);
    else if (write.op === "shelve") renameOrNot(write.folder, path);
    else if (write.op === "move") renameOrNot(path, this.folderFor(write.to));
    else this.remove([write.key]);
  }

  #writeTogether(writes: Write[], renames: Renames): void {
    renames.begin();
    for (const write of writes) {
      const path = pathOfRecord(write.key);
      if (write.op === "put") renames.put(path, write.text);
      else if (write.op === "shelve") renames.putFolder(path, write.folder);
      else if (write.op === "move") renames.move(path, pathOfRecord(write.to));
      else renames.delete(path);
    }
    renames.commit();
  }

  commit({ writes, since = Infinity }: Commit): boolean {
    const { tenantId } = writes[0].key;
    const hasGone = (): boolean => writes.some(({ op, key }) => op === "move" && !exists(this.folderFor(key)));
    return this.#withTenant(tenantId, (renames) => {
      const mark = this.pathOf("forgotten", tenantId);
      if (exists(mark) && Number(readIfPresent(mark)) > since) throw new Forgotten();
      if (hasGone()) return false;
      try {
        for (const write of writes) this.#prepare(write);
        if (writes.length === 1) this.#writeAlone(writes[0], renames);
        else this.#writeTogether(writes, renames);
        return true;
      } catch (error) {
        // Pruning and the app's own renames take no lock.
        if (hasCode(error, "ENOENT") && hasGone()) return false;
        throw error;
      }
    });
  }

  remove<Each extends Key>(keys: Each[]): Each[] {
    const changed = new Set<string>();
    const removed = keys.filter((key) => {
      const path = this.folderFor(key);
      if (isShelf(key.kind)) return this.discardFolder(path);
      if (!exists(path)) return false;
      removeTree(path);
      changed.add(dirname(path));
      return true;
    });
    for (const folder of changed) if (exists(folder)) syncPath(folder);
    return removed;
  }

  forget(tenantId: TenantId): void {
    this.#withTenant(tenantId, (renames) => {
      renames.putAlone(`forgotten/${tenantId}`, String(Date.now()));
      this.discardFolder(this.pathOf("tenants", tenantId));
    });
    this.remove([...this.list({ tenantId, kind: "kept" })]);
  }
}
