/** Without koffi, ACLs cannot be seen. Nobody's access may widen for that. */
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { newHost, succeeded, writable } from "../support/host.js";
import { runnerWith, WITHOUT_KOFFI } from "../support/processes.js";
import { age, contents, scratch, snapshot } from "../support/scratch.js";

const withoutKoffi = (options, prelude = "") =>
  newHost({ runnerPath: runnerWith(`${WITHOUT_KOFFI}${prelude}`), ...options });
const host = withoutKoffi();
const aclOf = (root, name) => execFileSync("getfacl", ["-cn", name], { cwd: root, encoding: "utf8" });

/** A file that only its owner and one other user may read. */
function shared(text = "old text") {
  const root = scratch({ a: text });
  fs.chmodSync(join(root, "a"), 0o600);
  execFileSync("setfacl", ["-m", "u:1234:rw", join(root, "a")]);
  return age(root);
}

test.each([
  [`fs.File("a").t().write("new")`, "a"],
  [`fs.File("a").t().replace("old text", "new")`, "a"],
  [`fs.Dir(".").writeFile("a", "new", { onConflict: "overwrite" })`, "a"],
  [`fs.File("a").moveTo("d/b").t().write("new")`, "d/b"],
  [`fs.File("a").setModTime(new Date(5000)).t().write("new").rename("b")`, "b"],
])("%s keeps the ACL, and so does its undo", async (source, name) => {
  for (const hold of [false, true]) {
    const root = shared();
    const acl = aclOf(root, "a");
    const before = snapshot(root);
    const result = succeeded(await host.run(source, { ...writable(root), hold }));
    const { changeId } = hold ? await host.apply(result.planId) : result;
    expect([contents(root)[name], aclOf(root, name), result.logs]).toEqual(["new", acl, []]);
    expect(await host.diff(changeId)).toMatch(/-old text[^]*\+new/);
    await host.undo(changeId);
    expect([snapshot(root), aclOf(root, "a")]).toEqual([before, acl]);
  }
});

test.each([
  [`fs.File("a").copyTo("b")`, () => {}],
  [`fs.File("b").t().write("new")`, (root) => fs.linkSync(join(root, "a"), join(root, "b"))],
])("%s cannot keep it, gives the group nothing, and says so", async (source, prepare) => {
  const root = shared();
  prepare(root);
  const { logs } = succeeded(await host.run(source, writable(root)));
  expect(fs.statSync(join(root, "b")).mode & 0o777).toBe(0o600);
  expect(logs.map(({ text }) => text).join()).toMatch(/permissions of "\/m\/b"/);
});

test("a file that is half written when its runner dies gets its old contents back", async () => {
  const root = shared("old text ".repeat(100_000));
  const before = snapshot(root);
  const acl = aclOf(root, "a");
  const dying = withoutKoffi(
    {},
    `import fs from "node:fs";
    const { writeSync } = fs;
    fs.writeSync = (fd, bytes, ...rest) => {
      const written = writeSync(fd, bytes, ...rest);
      if (bytes[0] === 78 && fs.readlinkSync("/proc/self/fd/" + fd).endsWith("/a")) process.kill(process.pid, "SIGKILL");
      return written;
    };`,
  );
  const { error } = await dying.run(`fs.File("a").t().write("N".repeat(600_000))`, writable(root));
  expect(error.code).toBe("RUNNER_CRASHED");
  expect([snapshot(root), aclOf(root, "a")]).toEqual([before, acl]);
});
