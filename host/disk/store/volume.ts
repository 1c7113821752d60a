/** The volume of a mount of a store, and the choice between that and a disk. */
import { MiB } from "../../common/api/limits";
import { inStore, type Pull, type SentChange } from "../../common/api/stores";
import { baseName, relativeParent } from "../../common/paths/paths";
import type { RealPath } from "../../common/paths/real-paths";
import { withFile } from "../bytes";
import { unlessRefused } from "../os-errors";
import { STORED_FILE_MODE } from "../stat";
import {
  realPathAt,
  statAt,
  type DiskPlace,
  type StoreSide,
  type Traits,
  type Volume,
  type VolumeChange,
  type Volumes,
} from "../volume";
import { StoreCache } from "./cache";
import { StoreDirectory } from "./directory";
import { storeFailed, StoreLine, type StoreWire } from "./line";

const TRAITS: Traits = { inventsInodes: false, keepsNames: true };

const pathOf = (address: RealPath): string => inStore(address)!.path;

export function toSent(change: VolumeChange): SentChange {
  const path = pathOf(change.path);
  if (change.op === "move") return { ...change, path, to: pathOf(change.to) };
  if (change.op !== "write") return { ...change, path };
  const { version, contents, description } = change;
  return {
    op: "write",
    path,
    ...(version !== undefined && { version }),
    ...(description !== undefined && { description }),
    byteCount: statAt(contents)!.size,
  };
}

/** The innermost directory that holds all of these. */
function holderOf(changes: SentChange[]): string {
  let holder = changes[0].path;
  for (const change of changes) {
    for (const path of change.op === "move" ? [change.path, change.to] : [change.path])
      while (holder !== "" && !`${path}/`.startsWith(`${holder}/`)) holder = relativeParent(holder);
  }
  return holder;
}

function chunkOf(contents: DiskPlace, position: number): Uint8Array | undefined {
  return unlessRefused(() =>
    withFile(contents, (file, { size }) => {
      const bytes = new Uint8Array(Math.min(MiB, size - position));
      return bytes.subarray(0, file.read(bytes, bytes.length, position));
    }),
  );
}

export class StoreVolume implements Volume, StoreSide {
  readonly abilities = { keepsMetadata: false, writesInPlace: false, hasVersions: true, fileMode: STORED_FILE_MODE };
  readonly root: StoreDirectory;
  readonly name: string;
  readonly store: StoreSide = this;

  constructor(
    readonly cache: StoreCache,
    source: RealPath,
    readonly tenant: string,
  ) {
    this.root = new StoreDirectory(this, source, baseName(String(source)), undefined);
    this.name = inStore(source)!.store;
  }

  traitsOf = (): Traits => TRAITS;
  identityOf = realPathAt;
  /** A store moves only files. */
  mayRename = (): boolean => false;
  hasWriter = (): boolean => false;

  hasRoot(): boolean {
    return pathOf(this.root.realPath) === "" || this.cache.isDirectory(this.root);
  }

  askToDescribe(file: RealPath): () => unknown {
    const { line } = this.cache;
    const ticket = line.begin<"describe">({
      op: "describe",
      store: this.name,
      tenant: this.tenant,
      path: pathOf(file),
    });
    return () => {
      const text = line.valueOf(ticket);
      return text === undefined ? undefined : JSON.parse(text);
    };
  }

  get remembersCommits(): boolean {
    return this.cache.line.wire.traits.get(this.name)?.hasCommitted ?? false;
  }

  hasCommitted(commitId: string): boolean {
    const { cache, name: store, tenant } = this;
    // What was listed before this answer may be from before that commit.
    cache.clear();
    return cache.line.valueOf(
      cache.line.begin<"committed">({ op: "committed", store, tenant, path: pathOf(this.root.realPath), commitId }),
    );
  }

  commit(given: VolumeChange[], commitId: string): boolean {
    const { cache, name, tenant } = this;
    const changes = given.map(toSent);
    const read = ({ change, position }: Pull): Uint8Array | undefined =>
      chunkOf((given[change] as VolumeChange & { op: "write" }).contents, position);
    cache.clear();
    const outcome = cache.line.wait(
      cache.line.begin({ op: "commit", store: name, tenant, path: holderOf(changes), changes, commitId }),
      read,
    );
    if ("failure" in outcome && outcome.failure === "failed") throw storeFailed(name, outcome.reason);
    return "value" in outcome;
  }
}

/** The disks, and beside them the app's stores. */
export function withStores(disks: Volumes, wire: StoreWire): Volumes {
  const cache = new StoreCache(new StoreLine(wire));
  return {
    privateDirectories: disks.privateDirectories,
    open: (source, tenant) => (inStore(source) ? new StoreVolume(cache, source, tenant!) : disks.open(source)),
    closeAll: () => {
      cache.clear();
      disks.closeAll();
    },
    forgetWriters: () => disks.forgetWriters(),
  };
}
