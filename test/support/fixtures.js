import fs from "node:fs";
import { join } from "node:path";
import { newHost } from "./host.js";
import { PROJECT, scratch } from "./scratch.js";

/**
 * Each fixture lists a tree and a state directory as a release left them at one moment, with `$ROOT` for the tree's path.
 * Entries with the same `ino` are hard links. `changeId` and `journal` are of its one change or plan.
 */
export function restoreFixture(name) {
  const { tree, state } = JSON.parse(fs.readFileSync(join(PROJECT, `test/fixtures/${name}.json`), "utf8"));
  const [root, stateDir, linked] = [scratch(), scratch(), new Map()];
  const entries = [...tree.map((entry) => [root, entry]), ...state.map((entry) => [stateDir, entry])];
  for (const [base, { path: relative, mode, mtimeMs, ino, text }] of entries) {
    const path = join(base, relative);
    if (text === undefined) fs.mkdirSync(path);
    else if (linked.has(ino)) fs.linkSync(linked.get(ino), path);
    else if (mode >> 12 === 0o12) fs.symlinkSync(text, path);
    else fs.writeFileSync(path, text.replaceAll("$ROOT", root));
    if (mode >> 12 !== 0o12) fs.chmodSync(path, mode);
    fs.lutimesSync(path, 0, (mtimeMs + 0.0004) / 1000);
    if (ino) linked.set(ino, path);
  }
  const shelf = ["pending", "history", "plans"].find((it) => state.some(({ path }) => path.startsWith(`${it}/`)));
  const [changeId] = fs.readdirSync(join(stateDir, shelf));
  // By default a host would prune the fixture once it is a month old.
  const start = () => newHost({ stateDir, retention: { maxAgeMs: Infinity } });
  return { root, stateDir, changeId, journal: join(stateDir, shelf, changeId), start };
}

/** A plan knows files by their inodes and change times, which a restored tree cannot have. Only those are put right. */
export function rebindPlan(root, plan) {
  const body = JSON.parse(fs.readFileSync(join(plan, "body.json"), "utf8"));
  const statOf = (path) => {
    const stats = fs.lstatSync(path.replace("/m", root), { bigint: true });
    const ms = (ns) => Number(ns / 10n ** 9n) * 1000 + Number(ns % 10n ** 9n) / 1e6;
    return {
      ino: Number(stats.ino),
      mtimeMs: ms(stats.mtimeNs),
      ctimeMs: ms(stats.ctimeNs),
      birthtimeMs: ms(stats.birthtimeNs),
    };
  };
  for (const { path, seen } of body.staged.expectations) Object.assign(seen, statOf(path));
  body.staged.rootMarks["/m"] = `${statOf("/m").ino} ${statOf("/m").birthtimeMs}`;
  fs.writeFileSync(join(plan, "body.json"), JSON.stringify(body));
}

/** All that commit f31dffc stored. The log of seen files holds real paths, so its length depends on where the tree is restored. */
export function restoreWhole() {
  const restored = restoreFixture("journals-1.2/whole");
  const directory = join(restored.stateDir, "storage");
  const logName = fs.readdirSync(directory).find((name) => name.endsWith(".seen-0"));
  const log = join(directory, logName);
  const path = log.replace(".seen-0", "");
  const stored = JSON.parse(fs.readFileSync(path, "utf8"));
  stored.seen.bytes = fs.statSync(log).size;
  fs.writeFileSync(path, JSON.stringify(stored));
  return restored;
}
