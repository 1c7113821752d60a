/** A search of a real tree of which nothing is in memory. It needs root, to mount an ext4 image of the tree afresh for each round. */
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import { mounted, scratch, withHost } from "./fixtures.js";
import { compare, comparisons, inTurns, valueOf } from "./measure.js";
import { commonestExtension, NODE_MODULES, ripgrepIn, search } from "./real-tree.js";

const run = (program, ...args) => execFileSync(program, args, { encoding: "utf8", stdio: "pipe" }).trim();

export default async function cold(folder = NODE_MODULES) {
  const [home, extension] = [scratch(), commonestExtension(folder)];
  const [image, disk] = [join(home, "image"), join(home, "disk")];
  const total = (unit) => parseInt(run("du", "--summarize", unit, folder));
  fs.mkdirSync(disk);
  const [inodes, kibibytes] = [2 * total("--inodes"), Math.ceil(1.3 * total("-k")) + 200_000];
  run("mkfs.ext4", "-q", "-b", "4096", "-N", `${inodes}`, "-d", folder, image, `${kibibytes}k`);
  // With direct I/O, the image itself is not cached either.
  const device = run("losetup", "--find", "--show", "--read-only", "--direct-io=on", image);
  const afresh = (work) =>
    work && { before: () => run("mount", "-o", "ro", device, disk), run: work, after: () => run("umount", disk) };
  try {
    await withHost({}, async (host) => {
      const ours = () => valueOf(host.run(`fs.Dir(".").${search(extension, "/TODO/")}`, mounted(disk)));
      const contenders = { ours: afresh(ours), theirs: afresh(ripgrepIn(disk, extension, "-j8", "TODO")) };
      const times = await inTurns(contenders, { rounds: 3, mustAgree: false });
      comparisons("From a cold disk");
      compare("`grep(/TODO/)`", times.ours, "`rg -j8`", times.theirs, 1.5);
    });
  } finally {
    if (fs.statSync(disk).dev !== fs.statSync(home).dev) run("umount", disk);
    run("losetup", "--detach", device);
  }
}
