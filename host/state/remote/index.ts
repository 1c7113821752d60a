/** A state that many machines share, as a runner reaches it: through its app. */
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { inStore } from "../../common/api/stores";
import type { RealPath } from "../../common/paths/real-paths";
import type { StateLocation } from "../../common/state/location";
import { type Key, keyBeside, type Query, type TenantId, isShelf } from "../../common/state/records";
import type { Page, Row, RowWrite, JoinedChanges } from "../../common/state/shared";
import { attempt } from "../../common/system/attempt";
import { toSent } from "../../disk/store/volume";
import type { Volumes } from "../../disk/volume";
import { removeTree, overwriteDurably, bytesIn } from "../files";
import { type Lease, allOf } from "../lock";
import {
  State,
  type Stored,
  type Texts,
  type Write,
  type JoinedCommit,
  type Commit,
  Undecided,
  Lapsed,
  Forgotten,
} from "../state";
import { Home } from "./home";
import { RemoteLease } from "./lease";
import { type StateLine, ask } from "./line";
import { type Parcel, Packer } from "./parcels";
import { type Fetcher, StoredRow } from "./stored-row";
import type { Kind } from "../../common/state/records";
import { KINDS } from "../../common/state/records";
import { Lock } from "../lock";

const ROWS_PER_PAGE = { withTexts: 50, without: 1000 };

/** What is known of a record whose files are in its blob. */
interface Copy {
  parcel: Parcel;
  blob: string | undefined;
  /** Given if they have been fetched. */
  folder?: RealPath;
}

const nameOf = ({ kind, id }: Key): Omit<Key, "tenantId"> => ({ kind, id });

export class RemoteState extends State implements Fetcher {
  readonly isRemote = true;
  readonly home: Home;
  /** By id, for the length of one run or task. */
  readonly #copies = new Map<string, Copy>();

  constructor(
    location: StateLocation,
    volumes: Volumes,
    onLockWait: (isWaiting: boolean) => void,
    readonly line: StateLine,
    /** The names of the stores whose changes can be part of a commit. */
    private readonly joinedStores: readonly string[],
  ) {
    super(location, volumes, onLockWait);
    this.home = new Home(this, line);
  }

  keepsHere(trees: readonly string[]): boolean {
    return !trees.every(inStore);
  }

  folderFor(key: Key): RealPath {
    return this.home.pathOf(key);
  }

  describe(key: Key, trees: readonly string[]): string {
    if (this.keepsHere(trees)) return `${this.home.relativePathOf(key)} in the state directory`;
    return `the record ${key.kind}/${key.id} in the database`;
  }

  override joins(trees: readonly string[]): boolean {
    return trees.every((tree) => this.joinedStores.some((name) => name === inStore(tree)?.store));
  }

  /** A disk also needs its lock on this machine, which knows the disk by any path, and keeps out hosts with other states. */
  lease(trees: readonly string[], record?: Key): Lease {
    const disks = trees.filter((tree) => !inStore(tree));
    const remote = new RemoteLease(this, this.line, trees, record && keyBeside(record, record.kind, record.id));
    return allOf(disks.length > 0 ? [new Lock(this, disks), remote] : [remote]);
  }

  *#pages(query: Omit<Page, "limit">): Generator<Stored[]> {
    const limit = ROWS_PER_PAGE[query.withTexts ? "withTexts" : "without"];
    for (let { after } = query; ;) {
      const rows = ask<"list">(this.line, { op: "list", page: { ...query, after, limit } });
      yield rows.map((row) => new StoredRow(this, row));
      if (rows.length < limit) return;
      const { id, tenantId } = rows.at(-1)!;
      after = { id, tenantId };
    }
  }

  get({ tenantId, kind, id }: Key): Stored | undefined {
    const [found] = this.list({ tenantId, kind, ids: [id], withTexts: true });
    return found;
  }

  *list(query: Query): Generator<Stored> {
    if (!query.kind) for (const kind of KINDS) yield* this.list({ ...query, kind });
    else for (const page of this.#pages(query)) yield* page;
  }

  scan(kind: Kind, ageMs: number, tenantId?: TenantId): Iterable<Stored[]> {
    return ageMs === Infinity ? [] : this.#pages({ kind, tenantId, olderThanMs: ageMs, withTexts: kind === "plans" });
  }

  copyOf({ id, blob }: Row, parcel: Parcel, fill: (folder: RealPath) => void): RealPath {
    const known = this.#copies.get(id);
    if (known?.folder && isDeepStrictEqual(known.parcel, parcel)) return known.folder;
    this.#dropCopy(id);
    const folder = this.makeStaging().realPath;
    this.#copies.set(id, { parcel, blob, folder });
    try {
      fill(folder);
    } catch (error) {
      this.#dropCopy(id);
      throw error;
    }
    return folder;
  }

  #dropCopy(id: string): void {
    const folder = this.#copies.get(id)?.folder;
    this.#copies.delete(id);
    if (folder) removeTree(folder);
  }

  override rest(): void {
    for (const id of this.#copies.keys()) attempt(() => this.#dropCopy(id));
  }

  /** Gives the row's new text, if the texts are in the row. */
  #amend(key: Key, texts: Texts): string | undefined {
    const copy = this.#copies.get(key.id);
    const folder = copy ? copy.folder : this.home.pathOf(key);
    for (const [name, text] of Object.entries(folder ? texts : {})) overwriteDurably(join(folder!, name), text);
    if (!copy) return undefined;
    copy.parcel = { ...copy.parcel, texts: { ...copy.parcel.texts, ...texts } };
    return JSON.stringify(copy.parcel);
  }

  #rowWriteOf(write: Write, packer: Packer): RowWrite {
    const name = nameOf(write.key);
    if (write.op === "delete") return { op: "delete", ...name };
    if (write.op === "move") {
      const text = write.texts && this.#amend(write.key, write.texts);
      // A disk's journal gains and loses files as its steps are taken.
      const isAtHome = isShelf(write.key.kind) && !this.#copies.has(write.key.id);
      const bytes = isAtHome ? bytesIn(this.home.pathOf(write.key)) : undefined;
      return { op: "move", ...name, to: nameOf(write.to), text, bytes };
    }
    if (write.op === "put") {
      const { parcel, ...packed } = packer.pack({ "": write.text });
      return { op: "put", ...name, text: JSON.stringify(parcel), ...packed };
    }
    const { key, folder, texts, trees } = write;
    const staysHere = this.keepsHere(trees);
    const { parcel, blob, partCount, bytes } = packer.pack(texts, staysHere ? undefined : folder);
    if (staysHere) this.home.adopt(key, folder, texts);
    else this.#copies.set(key.id, { parcel, blob });
    const allBytes = staysHere ? bytesIn(this.home.pathOf(key)) : bytes;
    return { op: "put", ...name, text: JSON.stringify(parcel), blob, partCount, bytes: allBytes, trees };
  }

  #joined({ store, changes }: JoinedCommit, { parcel, blob }: Copy): JoinedChanges<string> {
    const withParts = changes.map((change) => ({
      ...toSent(change),
      firstPart: change.op === "write" ? parcel.packed[change.contents.name].firstPart : undefined,
    }));
    return { store, blob, changes: withParts };
  }

  commit({ writes, since, stores = [], endsLease }: Commit): boolean {
    const { tenantId, id } = writes[0].key;
    const packer = new Packer(this.line, tenantId);
    const rowWrites = writes.map((write) => this.#rowWriteOf(write, packer));
    const joined = stores.map((each) => this.#joined(each, this.#copies.get(id)!));
    const commit = { tenantId, writes: rowWrites, parts: packer.parts, since, stores: joined };
    const verdict = ask<"commit">(this.line, { op: "commit", commit, endsLease });
    if (verdict === "unknown")
      throw new Undecided(
        "IO_ERROR",
        "The database stopped answering during the commit, so it is not known whether that was made. It was made whole or not at all. To find out, repeat it with the same idempotencyKey or planId, or look at the history.",
      );
    for (const write of writes) {
      const isAdopted = write.op === "shelve" && this.keepsHere(write.trees);
      if (isAdopted && verdict === "committed") this.home.noteRecorded(write.key);
      else if (isAdopted || (write.op === "delete" && verdict === "committed"))
        attempt(() => this.home.discard(write.key));
    }
    if (verdict === "forgotten") throw new Forgotten();
    if (verdict === "lapsed") throw new Lapsed();
    return verdict === "committed";
  }

  remove<Each extends Key>(keys: Each[]): Each[] {
    const removed = new Set<string>();
    for (let start = 0; start < keys.length; start += ROWS_PER_PAGE.without) {
      const some = keys.slice(start, start + ROWS_PER_PAGE.without).map((key) => keyBeside(key, key.kind, key.id));
      for (const key of ask<"remove">(this.line, { op: "remove", keys: some })) {
        removed.add(`${key.tenantId}/${key.kind}/${key.id}`);
        if (isShelf(key.kind)) this.home.discard(key);
      }
    }
    return keys.filter((key) => removed.has(`${key.tenantId}/${key.kind}/${key.id}`));
  }

  forget(tenantId: TenantId): void {
    ask<"forget">(this.line, { op: "forget", tenantId, time: Date.now() });
    this.home.tidy(tenantId);
  }

  override tidy(tenantId?: TenantId): void {
    if (tenantId === undefined) ask<"tidy">(this.line, { op: "tidy" });
    this.home.tidy(tenantId);
  }
}
