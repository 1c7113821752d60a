/** A run that reads many files reads ahead on a second core. Nothing but the time may show that. */
import fs from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { mounted, newHost, succeeded, writable } from "../support/host.js";
import { runnersOf, runnerWith, whileStopped, wrappingLibc } from "../support/processes.js";
import { fill, link, scratch, until } from "../support/scratch.js";

const nameOf = (i) =>
  `d${String(Math.floor(i / 7)).padStart(3, "0")}/${i % 3 ? "" : "in/"}${i}.${i % 5 ? "txt" : "md"}`;
const textOf = (i) => (i % 97 ? `line ${i % 400}\n`.repeat(i % 50) : `long ${i % 2}\r\n`.repeat(40_000));
const FILES = Object.fromEntries(Array.from({ length: 1500 }, (_, i) => [nameOf(i), textOf(i)]));
const outside = scratch({ secret: "line outside\n" });
const root = scratch({ ...FILES, "d150/x.key": "line denied\n", "d151/out.txt": link(join(outside, "secret")) });
const EXT4 = 0xef53;
const WARM_UP = `for (let i = 0; i < 3; i++) fs.Dir(".").files.t().mapLineCount().sum();`;

/** What `look` finds in the folder of /proc for each of this process's runners. */
const inRunners = (look) => runnersOf(process.pid).flatMap((pid) => whileStopped(pid, () => look(`/proc/${pid}`, pid)));

/** The bytes that threads other than the main one have read. */
const readByOtherThreads = () =>
  inRunners((proc, pid) =>
    fs
      .readdirSync(`${proc}/task`)
      .filter((thread) => thread !== `${pid}`)
      .map((thread) => Number(/rchar: (\d+)/.exec(fs.readFileSync(`${proc}/task/${thread}/io`, "utf8"))[1])),
  ).reduce((total, bytes) => total + bytes, 0);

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

  describe("in many directories", () => {
    const folders = Array.from(
      { length: 1600 },
      (_, i) => `d${1000 + (i >> 2)}/${["a", "b/c", "hidden", "skip"][i % 4]}`,
    );
    const tree = () => scratch(Object.fromEntries(folders.map((folder) => [`${folder}/é.txt`, ""])));
    /** Listing a directory sets its time of access, so that time shows which were listed. */
    async function listedDuring(own, work) {
      for (const folder of folders) fs.utimesSync(join(own, folder), 0, 1);
      const result = await work();
      return [result, folders.filter((folder) => fs.statSync(join(own, folder)).atimeMs > 0)];
    }

    test("directories are listed early, but none that is denied or left out, and nothing else shows it", async ({
      skip,
    }) => {
      const own = tree();
      fs.symlinkSync(outside, join(own, "d1300/link"));
      const script = `fs.Dir(".").files.filterNotGlob("skip/").mapPath().take(700).list()`;
      async function observe() {
        const events = [];
        const options = { ...mounted(own, { deny: ["hidden"] }), onAudit: (event) => events.push(event) };
        const { value, usage } = succeeded(await host.run(script, options));
        return { value, events, entries: usage.entries };
      }
      const [plain, needed] = await besideAnother(() => listedDuring(own, observe));
      skip(needed.length === 0, "This disk keeps no times of access.");
      expect(needed).toHaveLength(700);
      await until(async () => {
        const [seen, listed] = await listedDuring(own, observe);
        expect(seen).toEqual(plain);
        expect(listed.filter((folder) => /hidden|skip/.test(folder))).toEqual([]);
        return listed.length > needed.length;
      });
    });

    test("a walk that is left halfway leaves no directory open", async () => {
      const own = tree();
      await untilReadingAhead();
      for (let round = 0; round < 5; round++)
        succeeded(await host.run(`fs.Dir(".").files.take(${1000 + 37 * round}).len()`, mounted(own)));
      const open = inRunners((proc) => fs.readdirSync(`${proc}/fd`).map((fd) => fs.readlinkSync(`${proc}/fd/${fd}`)));
      expect(open.filter((path) => path.startsWith(own))).toEqual([]);
    });

    test.each([`files`, `glob("*/skip/*")`])("a slow script sees directories that were replaced: %s", async (walk) => {
      const [own, gone] = [tree(), scratch()];
      await untilReadingAhead();
      const later = Array.from({ length: 30 }, (_, i) => `d${1301 + i}`);
      function replace() {
        for (const name of later) fs.renameSync(join(own, name), join(gone, name));
        fill(own, Object.fromEntries(later.map((name) => [`${name}/skip/é.txt`, "new"])));
        fill(own, { replaced: "" });
      }
      // The script never awaits, so only the passing of time can make its runner drop what it has opened early.
      const script = `${WARM_UP} const sizes = [];
        for (const file of fs.Dir(".").${walk}) {
          if (file.path >= "/m/d1301" && file.path < "/m/d1331") sizes.push(file.byteCount);
          if (!file.path.endsWith("/d1300/skip/é.txt")) continue;
          console.log();
          for (const until = Date.now() + 150; Date.now() < until || !fs.fileExists("replaced"); );
        }
        sizes`;
      const { value } = succeeded(await host.run(script, { ...mounted(own), onLog: replace }));
      expect(value).toEqual(later.map(() => 3));
    });

    test("a script that has waited sees the directories as they are then", async () => {
      const own = tree();
      await untilReadingAhead();
      const later = folders.filter((folder) => folder > "d1301" && folder < "d1310");
      const functions = { fill: () => later.forEach((folder) => fs.writeFileSync(join(own, folder, "new"), "")) };
      const script = `let found = 0;
        for (const { path, name } of fs.Dir(".").files) {
          if (path.endsWith("/d1300/skip/é.txt")) await host.fill();
          if (name === "new") found++;
        }
        found`;
      expect(succeeded(await host.run(script, { ...mounted(own), functions })).value).toBe(later.length);
    });
  });

  describe("metadata", () => {
    // One directory needs many batches, and is too large to be listed early.
    const names = Array.from(
      { length: 4000 },
      (_, i) => `${i < 1000 ? "large" : `small${1000 + (i >> 4)}`}/${1000 + i}`,
    );
    const tree = () => scratch(Object.fromEntries(names.map((name, i) => [name, "x".repeat(i % 251)])));
    const LOOK = `for (let i = 0; i < 3; i++) fs.Dir(".").files.mapByteCount().sum();`;

    /** Gives a function that runs a script, and also tells which names the runner's own thread has looked up. */
    function countingLookUps() {
      const tally = join(scratch({ tally: "" }), "tally");
      const prelude = `const { openSync, writeSync } = await import("node:fs"), tally = openSync(${JSON.stringify(tally)}, "a");
        ${wrappingLibc(`(name, call) => name !== "statx" ? call : (...args) => (writeSync(tally, args[1] + "/"), call(...args))`)}`;
      const own = newHost({ runners: 2, runnerPath: runnerWith(prelude) });
      async function run(script, options) {
        fs.truncateSync(tally);
        const result = succeeded(await own.run(script, options));
        const lookedUp = fs.readFileSync(tally, "utf8").split("/").slice(0, -1);
        return { ...result, lookedUp, lookUps: lookedUp.length };
      }
      return Object.assign(run, { host: own });
    }

    test.each([
      ["file.byteCount", names.map((_, i) => i % 251)],
      ["file.byteCount + file.byteCount", names.map((_, i) => 2 * (i % 251))],
      [`file.name.endsWith("00") ? 0 : file.byteCount`, names.map((_, i) => i % 100 && i % 251)],
    ])("is looked up early, and each file gets its own: %s", async (each, expected) => {
      const [run, own] = [countingLookUps(), tree()];
      const script = `${LOOK} fs.Dir(".").files.map((file) => ${each}).list()`;
      await until(async () => {
        const { value, lookUps } = await run(script, mounted(own));
        expect(value).toEqual(expected);
        return lookUps < 3 * names.length;
      });
      expect((await run(script, writable(own))).lookUps).toBeGreaterThan(4 * names.length);
    });

    test("is no longer looked up early once another tenant runs, even in the middle of a directory", async () => {
      const run = countingLookUps();
      const own = scratch(Object.fromEntries(Array.from({ length: 6000 }, (_, i) => [`in/${1000 + i}`, ""])));
      const script = (pause) =>
        `for (const file of fs.Dir("in").files) { file.byteCount; if (file.name === "5000") { ${pause} } }`;
      const lateOnes = ({ lookedUp }) => lookedUp.filter((name) => name >= "6000" && name < "7000").length;
      await until(async () => lateOnes(await run(script(""), mounted(own))) < 1000);

      const abort = new AbortController();
      const other = { tenant: "other", signal: abort.signal, onLog: () => fill(own, { started: "" }) };
      const onLog = () =>
        void run.host.run(`console.log(); await new Promise((done) => setTimeout(done, 25000))`, other);
      const pause = `console.log(); for (const until = Date.now() + 300; Date.now() < until || !fs.fileExists("started"); );`;
      expect(lateOnes(await run(script(pause), { ...mounted(own), onLog }))).toBe(1000);
      abort.abort();
    });

    test("a name that is not UTF-8 is not taken for the one with U+FFFD", async () => {
      const [run, own] = [countingLookUps(), tree()];
      fs.writeFileSync(join(own, "small1200/\ufffd"), "1");
      fs.writeFileSync(Buffer.concat([Buffer.from(join(own, "small1200/")), Buffer.of(0xff)]), "x".repeat(1000));
      const total = names.reduce((sum, _, i) => sum + (i % 251), 1001);
      await until(async () => {
        const { value, lookUps } = await run(`${LOOK} fs.Dir(".").files.mapByteCount().sum()`, mounted(own));
        expect(value).toBe(total);
        return lookUps < 3 * names.length;
      });
    });

    test.each([
      ["has waited", "await host.grow()"],
      [
        "is slow",
        `{ console.log(); for (const until = Date.now() + 150; Date.now() < until || !fs.fileExists("grown"); ); }`,
      ],
    ])("a script that %s sees the sizes as they are then", async (_, pause) => {
      const [run, own] = [countingLookUps(), tree()];
      await until(async () => (await run(LOOK, mounted(own))).lookUps < 2 * names.length);
      const later = names.slice(2001, 2200);
      const grow = () =>
        void fill(own, { ...Object.fromEntries(later.map((name) => [name, "x".repeat(999)])), grown: "" });
      const script = `${LOOK} let grown = 0;
        for (const file of fs.Dir(".").files) {
          if (file.byteCount === 999) grown++;
          if (file.path.endsWith("${names[2000]}")) ${pause}
        }
        grown`;
      expect((await run(script, { ...mounted(own), functions: { grow }, onLog: grow })).value).toBe(later.length);
    });
  });

  test("what is listed early does not bring a script to a low limit on memory", async () => {
    const own = scratch({ file: "" });
    for (let i = 0; i < 600; i++) fs.mkdirSync(join(own, `a${i}`));
    for (let folder = 0; folder < 60; folder++) {
      fs.mkdirSync(join(own, `b${folder}`));
      for (let i = 0; i < 1000; i++) fs.linkSync(join(own, "file"), join(own, `b${folder}/${i}`));
    }
    await untilReadingAhead();
    const options = mounted(own, {}, { limits: { engineMemoryBytes: 2 ** 20 } });
    const script = `let count = 0; for (const file of fs.Dir(".").files) count++; count`;
    expect(succeeded(await host.run(script, options)).value).toBe(60_001);
  });

  // A disk cannot be made cold without root, but ext4 takes as long to list a large directory.
  test.runIf(fs.statfsSync(root).type === EXT4)("slow listings get extra threads, which end afterwards", async () => {
    const own = scratch({ "0/0": "" });
    for (let folder = 1; folder <= 160; folder++) {
      fs.mkdirSync(join(own, `${folder}`));
      fs.writeFileSync(join(own, `${folder}/0`), "");
      for (let i = 1; i < 600; i++) fs.linkSync(join(own, `${folder}/0`), join(own, `${folder}/${i}`));
    }
    await untilReadingAhead();
    const threads = () => runnersOf(process.pid).flatMap((pid) => fs.readdirSync(`/proc/${pid}/task`)).length;
    const before = threads();
    const script = `Array.from({ length: 8 }, () => fs.Dir(".").files.filterExtension("").len())`;
    await until(async () => {
      expect(succeeded(await host.run(script, mounted(own))).value).toEqual(Array(8).fill(96_001));
      return threads() > before;
    });
    await until(() => threads() <= before);
  });

  test("nothing is read early in a writable mount, where a commit must know which version the script saw", async () => {
    await untilReadingAhead();
    const [result, read] = await readAheadDuring(() => host.run(WARM_UP, writable(root)));
    expect([result.ok, read < 1e4]).toEqual([true, true]);
  });
});
