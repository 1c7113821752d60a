import fs from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { errorOf, host, limited, succeeded, valueOf, writable } from "../support/host.js";
import { age, contents, scratch, snapshot } from "../support/scratch.js";

const LOG = Array.from({ length: 100_000 }, (_, index) => `line ${index} é\n`).join("");

test("a file is packed and unpacked with its permissions and time, and that is undone", async () => {
  const root = age(scratch({ "a.log": LOG, empty: "" }));
  fs.chmodSync(join(root, "a.log"), 0o4600);
  const before = snapshot(root);
  const source = `fs.Dir(".").files.map((file) => file.gzipTo("old/").gunzipTo("new/").path).list()`;
  const { value, summary, changeId } = succeeded(await host.run(source, writable(root)));
  expect([value, summary.created]).toEqual([["/m/new/a.log", "/m/new/empty"], 4]);
  expect(gunzipSync(fs.readFileSync(join(root, "old/a.log.gz"))).toString()).toBe(LOG);
  expect(snapshot(root)["new/a.log"]).toBe(before["a.log"].replace("104600", "100600"));
  await host.undo(changeId);
  expect(snapshot(root)).toEqual(before);
});

test.each([
  ["plain text", "DECODE_ERROR", /not a gzip file/],
  [gzipSync(LOG).subarray(0, 50_000), "DECODE_ERROR", /cut short/],
  [gzipSync(Buffer.alloc(2 ** 26)), "QUOTA_EXCEEDED", /writeBytes/],
])("what cannot be unpacked is refused, and leaves nothing (%#)", async (bytes, code, message) => {
  const root = scratch({ "a.gz": bytes });
  const error = await errorOf(`fs.File("a.gz").gunzipTo("a")`, limited({ writeBytes: 2 ** 22 }, writable(root)));
  expect([error.code, Object.keys(contents(root))]).toEqual([code, ["a.gz"]]);
  expect(error.message).toMatch(message);
});

test("a name that is taken is a conflict like any other", async () => {
  const options = writable(scratch({ a: "1", "a.gz": "" }));
  expect((await errorOf(`fs.File("a").gzipTo("a.gz")`, options)).code).toBe("CONFLICT");
  expect(await valueOf(`fs.File("a").gzipTo("./", { onConflict: "rename" }).name`, options)).toBe("a 2.gz");
});

test("a time with an odd second survives a zip archive", async () => {
  const root = scratch({ "in/a": "1" });
  fs.utimesSync(join(root, "in/a"), 1e9 + 1, 1e9 + 1);
  await valueOf(`fs.Dir("in").files.zipTo("a.zip").extractTo("out")`, writable(root));
  expect(fs.statSync(join(root, "out/a")).mtimeMs).toBe((1e9 + 1) * 1000);
});
