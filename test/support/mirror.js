/**
 * Runs tests that were written for a disk on a memory store. The store takes in a directory's files each time that it is
 * listed or changed, and what it commits is copied out for the test to look at. Links are left out.
 */
import fs from "node:fs";
import { dirname } from "node:path";
import { createHost, memoryStore } from "fluentbox";

const memory = memoryStore();
const isDirectory = (path) => fs.existsSync(path) && fs.statSync(path).isDirectory();

async function copyIn(directory) {
  if (!isDirectory(`/${directory}`)) return void memory.delete(directory);
  const found = fs.readdirSync(`/${directory}`, { withFileTypes: true }).filter((entry) => !entry.isSymbolicLink());
  const folders = new Map(found.map((entry) => [entry.name, entry.isDirectory()]));
  for (const { name, kind } of (await memory.list(directory)) ?? [])
    if (folders.get(name) !== (kind === "dir")) memory.delete(`${directory}/${name}`);
  memory.set(`${directory}/`, "");
  for (const [name, isFolder] of folders) {
    const path = `${directory}/${name}`;
    if (isFolder) memory.set(`${path}/`, "");
    else if (!memory.get(path)?.equals(fs.readFileSync(`/${path}`))) memory.set(path, fs.readFileSync(`/${path}`));
  }
}

const COPY_OUT = {
  write: ({ path }) => fs.writeFileSync(`/${path}`, memory.get(path)),
  move: ({ path, to }) => fs.renameSync(`/${path}`, `/${to}`),
  delete: ({ path }) => fs.rmSync(`/${path}`),
  mkdir: ({ path }) => fs.mkdirSync(`/${path}`, { recursive: true }),
  rmdir: ({ path }) => fs.rmSync(`/${path}`, { recursive: true, force: true }),
};

const mirror = {
  async list(directory) {
    await copyIn(directory);
    const withTime = (entry) => ({ ...entry, modTime: fs.statSync(`/${directory}/${entry.name}`).mtime });
    return (await memory.list(directory))?.map(withTime);
  },
  read: memory.read,
  async commit(changes) {
    const paths = changes.flatMap(({ path, to = path }) => [path, to]);
    for (const directory of new Set(paths.map(dirname))) await copyIn(directory);
    await memory.commit(changes);
    for (const change of changes) COPY_OUT[change.op](change);
  },
};

export function mirroredHost(options) {
  const host = createHost({ ...options, stores: { mirror } });
  const run = host.run.bind(host);
  const inStore = (mount) =>
    isDirectory(mount.source) ? { ...mount, store: "mirror", source: mount.source.slice(1) } : mount;
  host.run = (source, given) =>
    run(
      source,
      given?.policy?.mounts
        ? { ...given, policy: { ...given.policy, mounts: given.policy.mounts.map(inStore) } }
        : given,
    );
  return host;
}
