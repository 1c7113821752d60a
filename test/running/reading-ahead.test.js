/** A run that reads many files reads ahead on a second core. Nothing but the time may show that. */
import fs from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { mounted, newHost, succeeded, writable } from "../support/host.js";
import { runnersOf } from "../support/processes.js";
import { link, scratch, until } from "../support/scratch.js";

const nameOf = (i) =>
  `d${String(Math.floor(i / 7)).padStart(3, "0")}/${i % 3 ? "" : "in/"}${i}.${i % 5 ? "txt" : "md"}`;
const textOf = (i) => (i % 97 ? `line ${i % 400}\n`.repeat(i % 50) : `long ${i % 2}\r\n`.repeat(40_000));
const FILES = Object.fromEntries(Array.from({ length: 1500 }, (_, i) => [nameOf(i), textOf(i)]));
const outside = scratch({ secret: "line outside\n" });
const root = scratch({ ...FILES, "d150/x.key": "line denied\n", "d151/out.txt": link(join(outside, "secret")) });
const WARM_UP = `for (let i = 0; i < 3; i++) fs.Dir(".").files.t().mapLineCount().sum();`;

/** The bytes that threads other than the main one have read, in all of this process's runners. */
const readByOtherThreads = () =>
  runnersOf(process.pid)
    .flatMap((pid) =>
      fs.readdirSync(`/proc/${pid}/task`).flatMap((tid) => (tid === `${pid}` ? [] : `/proc/${pid}/task/${tid}/io`)),
    )
    .reduce((total, path) => total + Number(/rchar: (\d+)/.exec(fs.readFileSync(path, "utf8"))[1]), 0);

async function readAheadDuring(work) {
  const before = readByOtherThreads();
  const result = await work();
  return [result, readByOtherThreads() - before];
}

describe.skipIf(availableParallelism() < 2)("reading ahead", () => {
  const host = newHost({ runners: 2 });
  const untilReadingAhead = () =>
    until(async () => (await readAheadDuring(() => host.run(WARM_UP, mounted(root))))[1] > 1e5);

  /** Does `work` while another tenant's script has a turn. */
  async function besideAnother(work) {
    const [abort, busy] = [new AbortController(), { isRunning: false }];
    const options = { tenant: "other", signal: abort.signal, onLog: () => (busy.isRunning = true) };
    const other = host.run(`console.log("running"); await new Promise((done) => setTimeout(done, 25000))`, options);
    await until(() => busy.isRunning);
    return work().finally(() => (abort.abort(), other));
  }

  test.each([
    `fs.Dir(".").files.filterExtension("txt").t().grep(/line 1\\d$|long 1/).map((it) => it.file.name + ":" + it.lineNumber).list()`,
    `fs.Dir(".").files.map((file) => file.name.endsWith("1.txt") ? file.name : file.hash()).list()`,
    `fs.Dir(".").files.filterNotGlob(["d12*/", "d2*/in"]).t().mapLineCount().list()`,
    `fs.Dir(".").files.duplicates().list()`,
  ])("changes no value, audit event or charge, and stops for another tenant: %s", async (script) => {
    async function observe() {
      const events = [];
      const options = { ...mounted(root, { deny: ["*.key"] }), onAudit: (event) => events.push(event) };
      const { value, usage, logs } = succeeded(await host.run(script, options));
      return { value, events, logs, charges: [usage.entries, usage.readBytes] };
    }
    const [plain, readBesideAnother] = await besideAnother(() => readAheadDuring(observe));
    expect(readBesideAnother).toBeLessThan(1e4);
    await untilReadingAhead();
    await until(async () => {
      const [seen, read] = await readAheadDuring(observe);
      expect(seen).toEqual(plain);
      return read > 1e4;
    });
  });

  test("a script that has waited sees what the app wrote meanwhile", async () => {
    await untilReadingAhead();
    const [own, names] = [scratch(FILES), Object.keys(FILES).filter((name) => name.startsWith("d19"))];
    const functions = { rewrite: () => names.forEach((name) => fs.writeFileSync(join(own, name), "new")) };
    const script = `${WARM_UP} const seen = [];
      for (const file of fs.Dir(".").files.t()) {
        if (file.path.endsWith("/${names[0]}")) await host.rewrite();
        if (new TextDecoder().decode(file.read()) === "new") seen.push(file.name);
      }
      seen.length`;
    const { value } = succeeded(await host.run(script, { ...mounted(own), functions }));
    expect(value).toBe(names.length);
  });

  test("nothing is read early in a writable mount, where a commit must know which version the script saw", async () => {
    await untilReadingAhead();
    const [result, read] = await readAheadDuring(() => host.run(WARM_UP, writable(root)));
    expect([result.ok, read < 1e4]).toEqual([true, true]);
  });
});
