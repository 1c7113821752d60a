import assert from "node:assert/strict";
import fs from "node:fs";
import { join } from "node:path";
import { mounted, onNewRunner, scratch, withHost } from "./fixtures.js";
import { compare, comparisons, heading, inTurns, round, row, valueOf } from "./measure.js";

const MOVE = `fs.Dir("from").files.moveTo("to/")`;

const WRITE = `const root = fs.Dir("."); for (let i = 0; i < 1000; i++) root.writeFile("file-" + i, "some text"); 1000`;

function writeAndSync(folder) {
  for (let i = 0; i < 1000; i++) fs.writeFileSync(`${folder}/file-${i}`, "some text", { flush: true });
  return 1000;
}

function folders(count) {
  const root = scratch();
  for (const name of ["from", "to"]) fs.mkdirSync(join(root, name));
  for (let i = 0; i < count; i++) fs.writeFileSync(join(root, "from", `file-${i}`), "x");
  return root;
}

function renameAll(from, to) {
  const names = fs.readdirSync(from);
  for (const name of names) fs.renameSync(`${from}/${name}`, `${to}/${name}`);
  return names.length;
}

export default async function changes() {
  comparisons("Changes");
  await withHost({}, async (host) => {
    const root = folders(10_000);
    const after = () => assert.equal(renameAll(join(root, "to"), join(root, "from")), 10_000);
    const times = await inTurns({
      ours: { run: () => valueOf(host.run(MOVE, mounted(root, "write"))), after },
      plain: { run: () => renameAll(join(root, "from"), join(root, "to")), after },
    });
    compare("Move 10,000 files, with the journal", times.ours, "a `renameSync` loop", times.plain, 5);

    let folder;
    const before = () => void (folder = scratch());
    const writes = await inTurns({
      ours: { before, run: () => valueOf(host.run(WRITE, mounted(folder, "write"))) },
      plain: { before, run: () => writeAndSync(folder) },
    });
    compare("Write 1,000 small files", writes.ours, "a loop that syncs each", writes.plain, 2);
  });

  heading("Moving more files, on a new runner", "Files", "Time", "Each", "Memory added to the runner");
  for (const count of [10_000, 30_000, 100_000]) {
    const root = folders(count);
    const { answer, ms, addedMiB } = await onNewRunner((host) => valueOf(host.run(MOVE, mounted(root, "write"))));
    assert.deepEqual([answer, fs.readdirSync(join(root, "to")).length], [count, count]);
    row(round(count), `${round(ms)} ms`, `${round((ms * 1000) / count)} µs`, `${round(addedMiB)} MiB`);
  }
}
