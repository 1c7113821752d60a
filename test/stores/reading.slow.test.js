/** A store may be slow, wrong or down. */
import { AsyncLocalStorage } from "node:async_hooks";
import { createHash, randomBytes } from "node:crypto";
import { createHost, memoryStore } from "fluentbox";
import { describe, expect, test } from "vitest";
import { SAMPLES } from "../support/archives.js";
import { failed, newHost, succeeded } from "../support/host.js";
import { scratch, sleep, until } from "../support/scratch.js";
import { hostWithStore, inStore, textsOf } from "../support/stores.js";

const FILES = {
  "acme/in/a.txt": "one\n",
  "acme/in/d/b.txt": "two\n",
  "acme/in/keys/k": "secret",
  "acme/in/x.key": "secret",
  "acme/out": "",
  "other/a": "",
};
const INBOX = { source: "acme/in", deny: ["keys", "*.key"] };
const never = () => new Promise(() => {});

test("a script walks, searches and looks inside the files of a store", async () => {
  const large = randomBytes(5e6);
  const { host } = hostWithStore({
    ...FILES,
    "acme/in/i.pdf": SAMPLES["invoice.pdf"],
    "acme/in/large": large,
    "acme/in/empty": "",
  });
  const source = `[fs.Dir(".").files.mapPath().list(), fs.Dir("d").files.t().grep(/tw/).first().text, fs.File("i.pdf").metadata().title,
    fs.File("large").hash(), fs.File("large").read(262140, 8), fs.File("empty").t().content]`;
  expect(succeeded(await host.run(source, inStore(INBOX))).value).toEqual([
    ["/s/a.txt", "/s/empty", "/s/i.pdf", "/s/large", "/s/d/b.txt"],
    "two",
    "Invoice 42",
    createHash("sha256").update(large).digest("hex"),
    new Uint8Array(large.subarray(262140, 262148)),
    "",
  ]);
});

test("a store is never asked for what is outside the mount, or denied", async () => {
  const many = Object.fromEntries(
    Array.from({ length: 50 }, (_, n) => [`acme/in/${n}.${n % 9 === 8 ? "key" : "txt"}`, "text"]),
  );
  const { host, calls } = hostWithStore({ ...FILES, ...many });
  const tries = ["../out", "/s/../out", "keys/k", "KEYS/k", "x.key", "d/../../../other/a"].map(
    (path) => `fs.File("${path}").bytes`,
  );
  for (const source of [...tries, `fs.Dir("keys").files.len()`, `fs.Dir(".").copyTo("d/e")`])
    failed(await host.run(source, inStore(INBOX)));
  succeeded(
    await host.run(`[fs.Dir(".").files.t().grep(/./).len(), fs.Dir(".").glob("{keys,..}/**").len()]`, inStore(INBOX)),
  );
  expect(calls.filter(([, path]) => !/^acme\/in($|\/)/.test(path) || /key/i.test(path))).toEqual([]);
  calls.length = 0;
  expect(
    failed(await host.run(`fs.Dir(".").files.t().grep(/./).len()`, inStore({ ...INBOX, access: "list" }))).code,
  ).toBe("PERMISSION_DENIED");
  expect(calls.filter(([method]) => method !== "list")).toEqual([]);
});

test("an odd name leads nowhere, and the script is told that some are left out", async () => {
  const file = (name) => ({ name, kind: "file", byteCount: 0, modTime: new Date(0), version: "" });
  const odd = [...["..", ".", "", "../out", "a\0", "\ud800", "d"].map(file), { name: "..", kind: "dir" }];
  const { host } = hostWithStore(FILES, {
    wrap: { list: async (call, path) => (path === "acme/in" ? [...odd, ...(await call())] : call()) },
  });
  const { value, logs } = succeeded(await host.run(`fs.Dir(".").files.mapPath().list()`, inStore(INBOX)));
  expect([value, logs]).toEqual([
    ["/s/a.txt", "/s/d/b.txt"],
    [{ level: "warn", from: "fluentbox", text: expect.stringContaining("8 of the names") }],
  ]);
});

test.each([
  ["throws", { read: () => Promise.reject(new Error("password 123")) }, /password/],
  ["throws at once", { list: () => JSON.parse("password") }, /JSON/],
  ["reads short", { read: async (call) => (await call()).subarray(1) }, /3 bytes/],
  ["reads no bytes", { read: async () => "one\n" }, /Uint8Array/],
  ["lists nonsense", { list: async () => [{ name: "a.txt", kind: "file" }] }, /byteCount/],
])("a store that %s is an IO_ERROR, whose cause only the app hears", async (_what, wrap, cause) => {
  const { host, errors } = hostWithStore(FILES, { wrap });
  const { code, message } = failed(await host.run(`fs.File("a.txt").bytes`, inStore(INBOX)));
  expect([code, message, errors]).toEqual([
    "IO_ERROR",
    expect.stringMatching(/^Cannot \w+( at)? "\/s\/a.txt": the store "docs" failed/),
    [["docs", expect.stringMatching(cause)]],
  ]);
});

describe("a file that another writer changes after its directory was listed", () => {
  /** Lets the other writer act just before the reads that `isDue` picks. The store's own error says nothing of versions. */
  function withOtherWriter(files, act, isDue = (count) => count === 1) {
    const made = hostWithStore(files);
    let count = 0;
    made.wrap.read = (call, path, range) => {
      if (isDue(++count, range)) act(made.memory, path);
      return call().catch(() => Promise.reject(new Error("no such row")));
    };
    return made;
  }
  const rewrite = (memory, path) => memory.set(path, "rewritten");
  const remove = (memory, path) => memory.delete(path);

  test("is read as it is now, and the app hears of no failure", async () => {
    const { host, errors } = withOtherWriter({ a: "old" }, rewrite);
    const { value } = succeeded(await host.run(`fs.File("a").t().content`, inStore()));
    expect([value, errors]).toEqual(["rewritten", []]);
  });

  test("is not found if it was deleted, and a walk passes over it", async () => {
    const one = withOtherWriter({ a: "A" }, remove);
    expect(failed(await one.host.run(`fs.File("a").bytes`, inStore())).code).toBe("NOT_FOUND");
    const { host, errors } = withOtherWriter({ a: "A", b: "B" }, remove);
    const { value } = succeeded(
      await host.run(`fs.Dir(".").files.t().grep(/./).map((it) => it.text).list()`, inStore()),
    );
    expect([value, errors]).toEqual([["B"], []]);
  });

  test("is a CONFLICT once a part has been read, and can then be read again", async () => {
    const { host, errors } = withOtherWriter({ a: "x".repeat(3e5) }, rewrite, (_count, { start }) => start > 0);
    const source = `let seen; try { fs.File("a").bytes } catch ({ code, message }) { seen = [code, message] }
      [...seen, fs.File("a").t().content]`;
    const { value } = succeeded(await host.run(source, inStore()));
    expect([value, errors]).toEqual([["CONFLICT", `"/s/a" has changed since the run began.`, "rewritten"], []]);
  });

  test("is a CONFLICT too if the reading of another file has brought the change to light", async () => {
    const rewriteBoth = (memory) => ["a", "b"].forEach((path) => rewrite(memory, path));
    const { host } = withOtherWriter({ a: "line\n".repeat(1e5), b: "B" }, rewriteBoth, (count) => count === 2);
    const source = `let count = 0; for (const line of fs.File("a").t().lines) if (count++ === 0) fs.File("b").bytes`;
    expect(failed(await host.run(source, inStore())).code).toBe("CONFLICT");
  });

  test("is a CONFLICT if it never stays as it is", async () => {
    const { host, errors } = withOtherWriter({ a: "old" }, rewrite, () => true);
    expect([failed(await host.run(`fs.File("a").bytes`, inStore())).code, errors]).toEqual(["CONFLICT", []]);
  });

  test("is a CONFLICT for a commit that is fetching its copy for the undo", async () => {
    const { host, memory, errors } = withOtherWriter({ a: "old" }, rewrite);
    const { code } = failed(await host.run(`fs.File("a").delete()`, inStore()));
    expect([code, textsOf(memory), errors]).toEqual(["CONFLICT", { a: "rewritten" }, []]);
  });

  test("does not keep a rollback from putting the other files back", async () => {
    let hasFailed = false;
    const rewriteOnce = (memory) => ((hasFailed = false), rewrite(memory, "a"));
    const { host, memory, wrap } = withOtherWriter({ a: "A", b: "B" }, rewriteOnce, () => hasFailed);
    wrap.commit = async (call) => {
      delete wrap.commit;
      await call();
      hasFailed = true;
      throw new Error("the answer was lost");
    };
    const { message } = failed(await host.run(`for (const it of "ab") fs.File(it).t().write("new")`, inStore()));
    expect([message, textsOf(memory)]).toEqual([
      expect.stringContaining("rolled back but for files that others changed"),
      { a: "rewritten", b: "B" },
    ]);
  });
});

test("a folder of files that cannot be read is not listed again for each", async () => {
  const { host, wrap, calls } = hostWithStore({ a: "A", b: "B", c: "C", d: "D" });
  wrap.read = () => Promise.reject(new Error("access denied"));
  const source = `[..."abcd"].map((name) => { try { fs.File(name).bytes } catch ({ code }) { return code } })`;
  expect(succeeded(await host.run(source, inStore())).value).toEqual(Array(4).fill("IO_ERROR"));
  expect(calls.filter(([method]) => method === "list")).toHaveLength(2);
});

test.each(["IO_ERROR", "ABORTED"])(
  "the app hears why a read failed, though the store then hangs until %s",
  async (code) => {
    const { host, wrap, errors } = hostWithStore({ a: "A" });
    const controller = new AbortController();
    const hang = () => new Promise(() => code === "ABORTED" && controller.abort());
    wrap.read = () => ((wrap.list = hang), Promise.reject(new Error("down")));
    expect(failed(await host.run(`fs.File("a").bytes`, { ...inStore(), signal: controller.signal })).code).toBe(code);
    await until(() => errors.length > 0);
    expect(errors).toEqual([["docs", "down"]]);
  },
);

test("a store that hangs ends at the deadline or the signal, and its call is told", async () => {
  const signals = [];
  const { host } = hostWithStore(FILES, {
    wrap: { read: (_call, _path, _range, { signal }) => (signals.push(signal), never()) },
  });
  const source = `try { fs.File("a.txt").bytes } catch {} "went on"`;
  expect(failed(await host.run(source, inStore(INBOX, [], { limits: { timeoutMs: 1000 } }))).code).toBe("TIME_LIMIT");
  const controller = new AbortController();
  const running = host.run(source, { ...inStore(INBOX), signal: controller.signal });
  await until(() => signals.length === 2);
  controller.abort();
  expect([failed(await running).code, signals.map(({ aborted }) => aborted)]).toEqual(["ABORTED", [true, true]]);
});

test("waiting for a store takes no turn and no cpuMs, and its call is the run's own", async () => {
  const [context, seen] = [new AsyncLocalStorage(), []];
  let release;
  const read = async (call, _path, _range, { tenant, runId }) => {
    seen.push([context.getStore(), tenant, typeof runId]);
    await new Promise((resolve) => (release = resolve));
    return call();
  };
  const { host } = hostWithStore(FILES, { wrap: { read } });
  const options = { ...inStore(INBOX, [], { limits: { cpuMs: 1000 } }), tenant: "acme" };
  const slow = context.run("mine", () => host.run(`fs.File("a.txt").t().content`, options));
  await until(() => release);
  expect(succeeded(await host.run("1 + 1", { tenant: "other" })).value).toBe(2);
  await sleep(1300);
  release();
  expect([succeeded(await slow).value, seen]).toEqual(["one\n", [["mine", "acme", "string"]]]);
});

test("a mount of a store is checked, and is outside the host's roots", async () => {
  const { list, read } = memoryStore(FILES);
  const host = newHost({ stores: { docs: { list, read } }, roots: [scratch()] });
  const refused = (mount, message) =>
    expect(host.run("1", inStore(mount))).rejects.toMatchObject({
      code: "INVALID_POLICY",
      message: expect.stringMatching(message),
    });
  await refused({ store: "files" }, /no store named "files"/);
  await refused({}, /no commit method/);
  await refused({ source: "acme/../other", access: "read" }, /not a path in a store/);
  expect(() => createHost({ stores: { docs: { list } } })).toThrow(/list and read/);
  const count = async (source) =>
    succeeded(await host.run(`fs.Dir(".").files.len()`, inStore({ source, access: "read" }))).value;
  expect([await count("/acme/in/"), await count("not/yet")]).toEqual([4, 0]);
});

test("a memory store keeps its own copies", () => {
  const bytes = Buffer.from("1");
  const store = memoryStore({ "a/b": bytes, "e/": "" });
  bytes.fill(0);
  store.get("a/b").fill(0);
  store.set("c", "é");
  expect([store.paths(), `${store.get("a/b")}${store.get("c")}`, store.get("a")]).toEqual([
    ["a/b", "c"],
    "1é",
    undefined,
  ]);
  expect([store.delete("a/b"), store.delete("a/b"), store.paths()]).toEqual([true, false, ["c"]]);
  for (const path of ["c/d", "a", "../x"]) expect(() => store.set(path, "")).toThrow(path);
});

test("removing a folder that has already gone from a memory store does not make its parents", async () => {
  const store = memoryStore();
  await store.commit([{ op: "rmdir", path: "a/b" }]);
  expect(await store.list("")).toEqual([]);
});
