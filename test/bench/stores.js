import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { join } from "node:path";
import { memoryStore } from "../../dist/index.js";
import { mounted, scratch, withHost } from "./fixtures.js";
import { compare, comparisons, heading, inTurns, memoryOf, round, row, runners, sleep, valueOf } from "./measure.js";

const inStore = (store, ...others) => ({ policy: { mounts: [{ path: "/s", store, source: "" }, ...others] } });

/** 20 files in each directory. */
const filesOf = (count) =>
  Object.fromEntries(
    Array.from({ length: count }, (_, n) => [
      `${Math.floor(n / 1000)}/${Math.floor(n / 20)}/${n}.${n % 4 ? "js" : "txt"}`,
      `line ${n}\n`.repeat(1 + (n % 100)),
    ]),
  );

const delayed = (store, ms) => ({
  list: async (...args) => (await sleep(ms), store.list(...args)),
  read: async (...args) => (await sleep(ms), store.read(...args)),
});

async function oneAtATime(store, directory = "") {
  let count = 0;
  for (const { name, kind, byteCount, version } of await store.list(directory)) {
    const path = directory ? `${directory}/${name}` : name;
    if (kind === "dir") count += await oneAtATime(store, path);
    else
      count += String(await store.read(path, { start: 0, length: byteCount, version }))
        .split("\n")
        .filter((line) => /77/.test(line)).length;
  }
  return count;
}

function walks() {
  const [files, root] = [filesOf(100_000), scratch()];
  for (const [path, text] of Object.entries(files)) {
    fs.mkdirSync(join(root, path, ".."), { recursive: true });
    fs.writeFileSync(join(root, path), text);
  }
  const stores = { slow: delayed(memoryStore(filesOf(1000)), 20), memory: memoryStore(files) };
  return withHost({ stores }, async (host) => {
    comparisons("Stores");
    const search = () => valueOf(host.run('fs.Dir(".").files.t().grep(/77/).len()', inStore("slow")));
    const { ours, serial } = await inTurns({ ours: search, serial: () => oneAtATime(stores.slow) }, { rounds: 1 });
    compare("Search 1,000 files, at 20 ms a call", ours, "One call at a time", serial, 0.2);
    for (const [work, chain] of [
      ["Count the `.txt` files", 'filterExtension("txt").len()'],
      ["Sum all sizes", "mapByteCount().sum()"],
      ["Count the lines of the `.txt` files", 'filterExtension("txt").t().mapLineCount().sum()'],
    ]) {
      const on = (options) => () => valueOf(host.run(`fs.Dir(".").files.${chain}`, options));
      const { memory, disk } = await inTurns({ memory: on(inStore("memory")), disk: on(mounted(root)) }, { rounds: 5 });
      compare(`${work} in a memory store`, memory, "The same on a disk", disk, 2);
    }
  });
}

/** Its bytes are made as they are asked for, so that the store itself holds none. */
function largeObject() {
  const byteCount = 2 ** 30;
  const large = {
    list: async () => [{ name: "big", kind: "file", byteCount, modTime: new Date(0), version: "1" }],
    read: async (_path, { length }) => Buffer.alloc(length, 7),
  };
  const [hash, block] = [createHash("sha256"), Buffer.alloc(2 ** 20, 7)];
  for (let at = 0; at < byteCount; at += block.length) hash.update(block);
  heading("A 1 GB object", "Work", "Time", "Memory added to the runner and the app", "Target");
  const measure = (work, source, expected) =>
    withHost({ stores: { large } }, async (host) => {
      const options = inStore("large", { path: "/d", source: scratch(), access: "write" });
      options.policy.limits = { readBytes: 2 * byteCount, writeBytes: 2 * byteCount };
      await valueOf(host.run("1", options));
      const pids = [process.pid, ...runners()];
      const total = (field) => pids.reduce((sum, pid) => sum + memoryOf(pid, field), 0);
      for (const pid of pids) fs.writeFileSync(`/proc/${pid}/clear_refs`, "5");
      const [idle, started] = [total("VmRSS"), performance.now()];
      assert.equal(await valueOf(host.run(source, options)), expected);
      const added = total("VmHWM") - idle;
      row(
        work,
        `${round(performance.now() - started)} ms`,
        `${round(added)} MiB`,
        `200 MiB, ${added < 200 ? "met" : "MISSED"}`,
      );
    });
  return measure("Hash it", 'fs.File("big").hash()', hash.digest("hex")).then(() =>
    measure("Copy it to a disk", 'fs.File("big").copyTo("/d/").byteCount', byteCount),
  );
}

export default async function stores() {
  await largeObject();
  await walks();
}
