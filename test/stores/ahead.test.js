/** Reading ahead changes nothing but the time. */
import { expect, test } from "vitest";
import { host as diskHost, succeeded } from "../support/host.js";
import { scratch, sleep } from "../support/scratch.js";
import { hostWithStore, inStore } from "../support/stores.js";

const FILES = Object.fromEntries(
  Array.from({ length: 240 }, (_, n) => [
    `${n % 4 ? "src" : "skip"}/${n % 30}/${n}.${["txt", "txt", "bin"][n % 3]}`,
    `line ${n}\n`,
  ]),
);

test.each([
  `files.t().grep(/7/).map((match) => match.file.path).list()`,
  `files.excludeGlob("skip/**").filterExtension("txt").t().mapLineCount().sum()`,
  `files.t().grep(/./).take(9).len()`,
  `glob("src/1*/*.txt").map((file) => file.hash()).list()`,
])("%s has the same value, audit and charges as on a disk, whatever order the answers come in", async (chain) => {
  let count = 0;
  const slowly = async (call) => (await sleep(count++ % 7), call());
  async function run(host, options) {
    const events = [];
    const { value, logs, usage } = succeeded(
      await host.run(`fs.Dir(".").${chain}`, { ...options, onAudit: (event) => events.push(event) }),
    );
    return [value, logs, events, usage.entries, usage.readBytes];
  }
  const { host } = hostWithStore(FILES, { wrap: { list: slowly, read: slowly } });
  expect(await run(host, inStore())).toEqual(
    await run(diskHost, inStore({ store: undefined, source: scratch(FILES) })),
  );
});

test("a search has many calls under way, and asks for little that it does not need", async () => {
  let [underWay, most] = [0, 0];
  async function read(call) {
    most = Math.max(most, ++underWay);
    await sleep(5);
    return (underWay--, call());
  }
  const { host, calls } = hostWithStore(FILES, { wrap: { read } });
  succeeded(
    await host.run(`fs.Dir(".").files.excludeGlob("skip/**").filterExtension("txt").t().grep(/x/).len()`, inStore()),
  );
  expect([most > 16, most <= 33]).toEqual([true, true]);
  expect(
    calls.filter(([method, path]) => path.startsWith("skip") || (method === "read" && path.endsWith(".bin"))),
  ).toEqual([]);
  calls.length = 0;
  succeeded(await host.run(`[fs.Dir(".").files.len(), fs.Dir(".").files.first().bytes]`, inStore()));
  expect(calls.filter(([method]) => method === "read")).toHaveLength(1);
});

test("a failure that the script never comes to is no failure", async () => {
  const read = (call, path) =>
    /\/(0|30|60)\./.test(path) || path.startsWith("skip/0/") ? call() : Promise.reject(new Error("down"));
  const { host, errors, calls } = hostWithStore(FILES, { wrap: { read } });
  expect(succeeded(await host.run(`fs.Dir(".").files.take(4).map((file) => file.hash()).len()`, inStore())).value).toBe(
    4,
  );
  expect([errors, calls.filter(([method]) => method === "read").length > 4]).toEqual([[], true]);
});
