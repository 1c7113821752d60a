/** A change alters only what was asked. */
import fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { failed, host, newHost, succeeded } from "../support/host.js";
import { contents } from "../support/scratch.js";
import { NOBODY, TEAM, unprivilegedHost } from "../support/unprivileged.js";
import { disk, everything, mounting, sh, warningsOf } from "./disks.js";

const RICH = `
  mkdir -p tree/sub; cd tree; echo a > a; ln a sub/twin; ln -s a link; echo tool > tool
  truncate -s 5M holes; echo end >> holes; truncate -s 7M holes
  chown -hR 1000:2000 .; chmod 2750 sub; chmod 4755 tool; chmod 640 a
  setfacl -m u:1234:- a; setfacl -d -m g:99:rx sub; setfattr -n user.origin -v web a holes sub
  find . -exec touch -h -d '2021-01-02 03:04:05.123456789' {} +`;

const rich = (on) => {
  const root = on.folder();
  sh(RICH, root);
  return root;
};
const blocksOf = (root) => fs.statSync(join(root, "tree/holes")).blocks;
const access = (root, name) => sh(`stat -c '%u:%g %a' ${name}; getfattr -d -m - ${name} | tail -n +2`, root);

describe.each(["the same", "another"])("with the state directory on %s device", (where) => {
  const hostFor = (on) => newHost({ stateDir: (where === "the same" ? on : disk("tmpfs")).folder() });

  test.each([
    ["copyTo", "cp -a", true],
    ["copyTo", "cp -a", false],
    ["moveTo", "mv", false],
  ])("%s keeps what %s does (on one disk: %s), and so does its undo", async (method, command, isOneDisk) => {
    const on = disk();
    const target = isOneDisk ? on : disk();
    const [from, reference, to, expected] = [rich(on), rich(on), target.folder(), target.folder()];
    for (const folder of [to, expected]) sh("chgrp 77 .; chmod g+s .; setfacl -d -m u:55:rwx .", folder);
    sh(`${command} ${reference}/tree ${expected}/`);
    const [own, before] = [hostFor(on), everything(from)];
    const result = succeeded(await own.run(`fs.Dir("/from/tree").${method}("/to/")`, mounting({ from, to })));
    expect([everything(to), warningsOf(result)]).toEqual([before, ""]);
    expect(everything(expected)["tree/a"]).toBe(before["tree/a"]);
    expect(blocksOf(to)).toBeLessThan(64);
    await own.undo(result.changeId);
    expect([everything(from), contents(to), blocksOf(from) < 64]).toEqual([before, {}, true]);
  });

  test("a deleted tree comes back whole, by an undo and by a rollback", async () => {
    const on = disk();
    const [root, own, readOnly] = [rich(on), hostFor(on), disk()];
    const before = everything(root);
    const source = `fs.Dir("/m/tree").delete({ recursive: true })`;
    await own.undo(succeeded(await own.run(source, mounting({ m: root }))).changeId);
    expect([everything(root), blocksOf(root) < 64]).toEqual([before, true]);
    sh(`mount -o remount,ro ${readOnly.path}`);
    const doomed = `${source}; fs.Dir("/m").writeFile("tree", "").moveTo("/ro/")`;
    expect(failed(await own.run(doomed, mounting({ m: root, ro: readOnly.path }))).message).toMatch(
      /read-only.*Nothing was changed/,
    );
    expect(everything(root)).toEqual(before);
  });

  test.each([`append("more")`, `write("new")`])("%s keeps the owner, the ACL and the attributes", async (call) => {
    const on = disk();
    const [root, own] = [rich(on), hostFor(on)];
    sh("rm tree/sub/twin; setfacl -d -m u:55:rwx tree", root);
    const [before, could] = [everything(root), access(root, "tree/a")];
    const { changeId } = succeeded(
      await own.run(`fs.File("tree/a").t().${call}.copyTo("copy")`, mounting({ m: root })),
    );
    expect([access(root, "tree/a"), access(root, "copy")]).toEqual([could, could]);
    await own.undo(changeId);
    expect(everything(root)).toEqual(before);
  });

  test("a new file and a new directory get what touch and mkdir give", async () => {
    const on = disk();
    const root = on.folder();
    sh("chgrp 2000 .; chmod 2770 .; setfacl -d -m g::rwx,g:99:rx,o::- .; mkdir theirs; touch f theirs/f", root);
    succeeded(
      await hostFor(on).run(
        `for (const name of ["g", "ours/f"]) fs.Dir(".").writeFile(name, "x")`,
        mounting({ m: root }),
      ),
    );
    expect(["g", "ours", "ours/f"].map((name) => access(root, name))).toEqual(
      ["f", "theirs", "theirs/f"].map((name) => access(root, name)),
    );
  });

  describe("as a member of a colleague's group", () => {
    async function shared() {
      const on = disk();
      const root = on.folder({ report: "theirs", "dir/": "" });
      sh(`chown 1000:${TEAM} report dir; chmod 660 report; chmod 770 dir`, root);
      const own = await unprivilegedHost((where === "the same" ? on : disk("tmpfs")).folder());
      return { root, own, run: (source, others) => own.run(source, mounting({ m: root, ...others })) };
    }

    test("an append keeps the file theirs, and a copy is one's own", async () => {
      const { root, run } = await shared();
      const result = succeeded(await run(`fs.File("report").t().append("!").copyTo("mine")`));
      expect([access(root, "report"), access(root, "mine"), contents(root).report]).toEqual([
        `1000:${TEAM} 660\n`,
        `${NOBODY}:${TEAM} 660\n`,
        "theirs!",
      ]);
      expect(warningsOf(result)).toMatch(/owner of "\/m\/mine"/);
    });

    test.each([`t().write("mine")`, `moveTo("/other/")`])("%s would lock them out, and is refused", async (call) => {
      const { root, run } = await shared();
      const [before, other] = [everything(root), disk().folder()];
      expect(failed(await run(`fs.File("report").${call}`, { other })).message).toMatch(
        /who has access.*Nothing was changed/,
      );
      expect([everything(root), contents(other)]).toEqual([before, {}]);
    });

    test.each(["report", "dir"])("%s is deleted only if an undo can give it back to them", async (name) => {
      const { root, own, run } = await shared();
      const before = everything(root);
      const result = await run(`fs.FileLike("${name}").delete()`);
      if (where === "the same") await own.undo(succeeded(result).changeId);
      else expect(failed(result).message).toMatch(/state directory on the same disk/);
      expect(everything(root)).toEqual(before);
    });
  });
});

test("what exFAT cannot hold is a warning, and comes back with an undo; an ACL is never dropped", async () => {
  const [root, stick] = [rich(disk()), disk("exFAT").folder()];
  const move = () => host.run(`fs.Dir("/m/tree").moveTo("/stick/")`, mounting({ m: root, stick }));
  sh("rm tree/link", root);
  expect([failed(await move()).message, contents(stick)]).toEqual([expect.stringMatching(/cannot hold its ACL/), {}]);
  sh("setfacl -Rb tree", root);
  const before = everything(root);
  const result = succeeded(await move());
  for (const loss of ["owner", "permissions", "extended attributes", "exact time", "hard links", "holes"])
    expect(warningsOf(result)).toContain(`The ${loss} of "/stick/tree`);
  await host.undo(result.changeId);
  expect(everything(root)).toEqual(before);
});
