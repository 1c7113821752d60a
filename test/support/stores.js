import { memoryStore } from "fluentbox";
import { newHost } from "./host.js";

export const textsOf = (store) => Object.fromEntries(store.paths().map((path) => [path, store.get(path).toString()]));

/** A host with one store, `docs`, whose methods can be wrapped. `calls` has each call, and `errors` what `onError` heard. */
export function hostWithStore(files = {}, { wrap = {}, ...options } = {}) {
  const [memory, calls, errors] = [memoryStore(files), [], []];
  const method =
    (name) =>
    (subject, ...rest) => {
      calls.push([name, subject]);
      const call = (given = subject) => memory[name](given, ...rest);
      return wrap[name] ? wrap[name](call, subject, ...rest) : call();
    };
  const docs = { list: method("list"), read: method("read"), commit: method("commit") };
  const host = newHost({
    stores: { docs },
    onError: (error, { name }) => errors.push([name, error.message]),
    ...options,
  });
  return { host, memory, calls, errors, wrap, docs };
}

/** Options that mount a directory of that store at /s, and any others beside it. */
export const inStore = (mount = {}, others = [], policy = {}) => ({
  policy: { mounts: [{ path: "/s", store: "docs", source: "", access: "write", ...mount }, ...others], ...policy },
});

/** All that a store lists beneath a directory, as `contents` gives a tree on a disk. */
export async function treeOf(store, directory = "", prefix = "") {
  const tree = {};
  for (const { name, kind } of (await store.list(directory)) ?? []) {
    const path = directory ? `${directory}/${name}` : name;
    if (kind === "file") tree[prefix + name] = store.get(path).toString("latin1");
    else Object.assign(tree, { [`${prefix}${name}/`]: "" }, await treeOf(store, path, `${prefix}${name}/`));
  }
  return tree;
}

export const FILES = { "t/a": "A\n", "t/b": "B\n", "t/d/c": "C\n", "u/x": "X" };
/** Options that mount the directory `t` of such files at /s, and `root` at /m. */
export const beside = (root, mount, policy) =>
  inStore({ source: "t", ...mount }, [{ path: "/m", source: root, access: "write" }], policy);
