/** Random change scripts against a model of a tree: a Map of paths to contents, with `null` for a directory. */
import fc from "fast-check";
import { expect } from "vitest";
import { succeeded } from "./host.js";
import { contents } from "./scratch.js";

export const START = { "p/a": "1", "p/b/a": "2", "p/b/b/c": "3", "q/a/a": "4", "q/c": "1" };
const path = fc
  .tuple(fc.constantFrom("p", "q"), fc.array(fc.constantFrom("a", "b", "c"), { minLength: 1, maxLength: 2 }))
  .map(([mount, names]) => [mount, ...names].join("/"));
export const action = fc.record({
  op: fc.constantFrom("move", "move", "copy", "delete", "mkdir", "write", "append"),
  from: path,
  to: path,
  text: fc.constantFrom("1", "x"),
  onConflict: fc.constantFrom("error", "skip", "overwrite", "rename", "deduplicate"),
});

export const SCRIPT = `
  const tree = () => ["/p", "/q"].flatMap((mount) => fs.Dir(mount).fileLikes.map((f) => [f.path.slice(1), f instanceof fs.File ? f.t().content : null]).list());
  input.map(({ op, from, to, text, onConflict }) => {
    const source = () => fs.FileLike("/" + from), root = fs.Dir("/p");
    try {
      if (op === "move" || op === "copy") source()[op + "To"]("/" + to, { onConflict });
      if (op === "delete") source().delete({ recursive: true });
      if (op === "mkdir") root.makeDir("/" + to);
      if (op === "write") root.writeFile("/" + to, text, { onConflict });
      if (op === "append") fs.File("/" + from).t().append(text);
    } catch (error) { if (!/CONFLICT|NOT_FOUND|INVALID_ARGUMENT/.test(error.code)) throw error }
    return new Map(tree());
  })`;

const under = (tree, top) => [...tree].filter(([each]) => `${each}/`.startsWith(`${top}/`));
const parents = (of) =>
  of
    .split("/")
    .map((_, depth, names) => names.slice(0, depth).join("/"))
    .slice(1);

/** Does one action to `tree`. `origins` follows along: for each path, the path at which that entry started, if it did. */
export function step(tree, { op, from, to, text, onConflict }, origins = new Map()) {
  const isTransfer = op === "move" || op === "copy";
  const remove = (top) => under(tree, top).forEach(([each]) => (tree.delete(each), origins.delete(each)));
  if (op === "delete") return remove(from);
  if (op === "append") return typeof tree.get(from) === "string" && tree.set(from, tree.get(from) + text);
  if (parents(to).some((above) => typeof tree.get(above) === "string")) return;
  if (
    isTransfer &&
    (!tree.has(from) || to.startsWith(`${from}/`) || (from === to && (op === "move" || onConflict === "overwrite")))
  )
    return;
  const arriving = isTransfer
    ? under(tree, from).map(([each, data]) => [each.slice(from.length), data])
    : [["", op === "write" ? text : null]];
  const top = isTransfer ? tree.get(from) : arriving[0][1];
  let target = to;
  if (tree.has(to) && (op === "mkdir" || onConflict === "error" || onConflict === "skip")) return;
  if (tree.has(to) && onConflict === "overwrite") {
    if ((tree.get(to) === null) !== (top === null) || under(tree, to).length > 1) return;
  } else {
    for (let number = 2; tree.has(target); target = `${to} ${number++}`) {
      if (onConflict === "deduplicate" && top !== null && tree.get(target) === top)
        return op === "move" && remove(from);
    }
  }
  if (op === "move") {
    for (const [rest] of arriving) origins.set(target + rest, origins.get(from + rest));
    remove(from);
  }
  if (op === "copy") origins.delete(target);
  for (const above of parents(target)) tree.set(above, null);
  for (const [rest, data] of arriving) tree.set(target + rest, data);
}

/** Makes the two mounts that every script starts with. `read` gives them as they now are, in the model's form. */
export function startingTree(makeRoot) {
  const within = (mount) =>
    Object.fromEntries(
      Object.entries(START)
        .filter(([name]) => name[0] === mount)
        .map(([name, data]) => [name.slice(2), data]),
    );
  const roots = { p: makeRoot("p", within("p")), q: makeRoot("q", within("q")) };
  // A root is a directory, or else the part of a mount that names a store, with a way to read that.
  const contentsOf = (root) => root.contents?.() ?? contents(root);
  async function read() {
    const tree = new Map();
    for (const [mount, root] of Object.entries(roots)) {
      tree.set(mount, null);
      for (const [name, data] of Object.entries(await contentsOf(root)))
        tree.set(`${mount}/${name.replace(/\/$/, "")}`, name.endsWith("/") ? null : data);
    }
    return tree;
  }
  const mounts = Object.entries(roots).map(([mount, root]) => ({
    path: `/${mount}`,
    ...(root.mount ?? { source: root }),
    access: "write",
  }));
  return { roots, read, policy: { mounts } };
}

const plainly = (work) => work();

/**
 * Checks that a script sees what the model does, that its dry run equals its real run, and that undo restores what
 * `snapshot` sees. `commit` and `undo` can do something around those. A run that `mayFail` must have changed nothing.
 */
export async function checkModel({
  host,
  makeRoot,
  snapshot,
  numRuns,
  commit = plainly,
  undo = plainly,
  mayFail = () => false,
}) {
  const property = fc.asyncProperty(fc.array(action, { minLength: 4, maxLength: 25, size: "max" }), async (input) => {
    const { roots, read, policy } = startingTree(makeRoot);
    const snapshots = () => Promise.all(Object.values(roots).map(snapshot));
    const [model, before] = [await read(), await snapshots()];
    const expected = input.map((each) => (step(model, each), new Map(model)));
    const options = { input, policy };

    const dry = succeeded(await host.run(SCRIPT, { ...options, dryRun: true }));
    expect([dry.value, await snapshots()]).toEqual([expected, before]);
    const result = await commit(() => host.run(SCRIPT, options));
    if (mayFail(result)) return void expect(await snapshots()).toEqual(before);
    const real = succeeded(result);
    expect([real.value, real.changes, await read()]).toEqual([dry.value, dry.changes, model]);
    if (real.changeId) await undo(() => host.undo(real.changeId));
    expect(await snapshots()).toEqual(before);
  });
  await fc.assert(property, { seed: 61, numRuns, endOnFailure: true });
}
