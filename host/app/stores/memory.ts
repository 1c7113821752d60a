/** A store in the app's memory, for tests and for files that need not outlast the app. Its commits are atomic. */
import type { ReadableStream as WebStream } from "node:stream/web";
import { stale, type Store, type StoreChange, type StoreEntry } from "../../common/api/stores";
import { namesInPath, checkSetting, bothKinds } from "./setting";

export interface MemoryStore extends Store {
  commit: NonNullable<Store["commit"]>;
  /** A copy of a file's bytes, or `undefined` if there is no such file. */
  get(path: string): Uint8Array | undefined;
  /** Text is stored as UTF-8. Missing directories are made. */
  set(path: string, data: string | Uint8Array): void;
  /** Removes a file, or a directory with all that is in it. It tells whether there was one. */
  delete(path: string): boolean;
  /** The paths of all the files, sorted. */
  paths(): string[];
}

interface File {
  bytes: Buffer;
  modTime: Date;
  version: string;
}

type Folder = Map<string, Folder | File>;

/** The bytes go straight to where they will stay, so a large file takes little more than its size. */
async function contentsOf(change: StoreChange & { op: "write" }): Promise<Buffer> {
  const bytes = Buffer.alloc(change.byteCount);
  let filled = 0;
  for await (const chunk of change.contents() as WebStream<Uint8Array>) {
    bytes.set(chunk, filled);
    filled += chunk.length;
  }
  return bytes.subarray(0, filled);
}

/** Makes a store with these files in it. A path that ends in `/` is an empty directory. */
export function memoryStore(files: Record<string, string | Uint8Array> = {}): MemoryStore {
  const root: Folder = new Map();
  /** Two stores, or one in two starts of an app, must not give one version to different contents. */
  const prefix = Math.random().toString(36).slice(2, 8);
  let versions = 0;
  const fileOf = (bytes: Buffer): File => ({ bytes, modTime: new Date(), version: prefix + ++versions });

  const nodeAt = (path: string): Folder | File | undefined =>
    namesInPath(path).reduce<Folder | File | undefined>(
      (at, name) => (at instanceof Map ? at.get(name) : undefined),
      root,
    );

  function fileAt(path: string): File | undefined {
    const node = nodeAt(path);
    return node instanceof Map ? undefined : node;
  }

  /** Puts a node at a path or, given `undefined`, removes what is there. The inverse of each step is added to `undo`. */
  function put(path: string, node: Folder | File | undefined, undo: (() => void)[] = []): void {
    const names = namesInPath(path);
    let folder = root;
    for (const [depth, name] of names.entries()) {
      const parent = folder;
      const old = folder.get(name);
      const isLast = depth === names.length - 1;
      if (!isLast && old && !(old instanceof Map)) throw stale(path);
      const made = isLast ? node : (old ?? new Map());
      if (made !== old) undo.push(() => (old ? parent.set(name, old) : parent.delete(name)));
      if (made) parent.set(name, made);
      else parent.delete(name);
      folder = made as Folder;
    }
  }

  function apply(change: StoreChange, bytes: Buffer | undefined, undo: (() => void)[]): void {
    const { path } = change;
    const node = nodeAt(path);
    if (change.op === "mkdir" || change.op === "rmdir") {
      if (node && (!(node instanceof Map) || (change.op === "rmdir" && node.size > 0))) throw stale(path);
      if (change.op === "mkdir") put(path, node ?? new Map(), undo);
      else if (node) put(path, undefined, undo);
      return;
    }
    const { version } = change as { version?: string };
    if (node instanceof Map || node?.version !== version || (change.op === "move" && nodeAt(change.to)))
      throw stale(path);
    if (change.op === "move") put(change.to, node, undo);
    put(path, bytes && fileOf(bytes), undo);
  }

  const pathsIn = (folder: Folder, above: string): string[] =>
    [...folder].flatMap(([name, node]) => (node instanceof Map ? pathsIn(node, `${above}${name}/`) : above + name));

  const store: MemoryStore = {
    async list(directory) {
      const folder = nodeAt(directory);
      if (!(folder instanceof Map)) return undefined;
      const entries: StoreEntry[] = [];
      for (const [name, node] of folder) {
        if (node instanceof Map) entries.push({ name, kind: "dir" });
        else
          entries.push({
            name,
            kind: "file",
            byteCount: node.bytes.length,
            modTime: node.modTime,
            version: node.version,
          });
      }
      return entries;
    },
    async read(path, { start, length, version }) {
      const file = fileAt(path);
      if (file?.version !== version) throw stale(path);
      return Buffer.from(file.bytes.subarray(start, start + length));
    },
    async commit(changes) {
      const contents: (Buffer | undefined)[] = [];
      for (const change of changes) contents.push(change.op === "write" ? await contentsOf(change) : undefined);
      const undo: (() => void)[] = [];
      try {
        changes.forEach((change, index) => apply(change, contents[index], undo));
      } catch (error) {
        for (const step of undo.reverse()) step();
        throw error;
      }
    },
    get(path) {
      const file = fileAt(path);
      return file && Buffer.from(file.bytes);
    },
    set(path, data) {
      const names = namesInPath(path);
      const isFolder = path.endsWith("/");
      checkSetting(path, data);
      const old = nodeAt(path);
      if (names.some((_, depth) => fileAt(names.slice(0, depth).join("/"))) || (old && isFolder !== old instanceof Map))
        throw bothKinds(path);
      put(path, isFolder ? (old ?? new Map()) : fileOf(Buffer.from(data)));
    },
    delete(path) {
      const isThere = namesInPath(path).length > 0 && nodeAt(path) !== undefined;
      if (isThere) put(path, undefined);
      return isThere;
    },
    paths: () => pathsIn(root, "").sort(),
  };
  for (const [path, data] of Object.entries(files)) store.set(path, data);
  return store;
}
