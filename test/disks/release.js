/** All images and mounts of one run of the suite are in one directory, which is cleared even if a test file dies. */
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Unmounts all that is mounted under `directory`, and detaches the loop devices of the images there. */
export function releaseUnder(directory) {
  const isOurs = (path) => `${path}/`.startsWith(`${directory}/`);
  const mounted = fs
    .readFileSync("/proc/self/mountinfo", "utf8")
    .trim()
    .split("\n")
    .map((line) => line.split(" ")[4]);
  for (const path of mounted.filter(isOurs).reverse())
    if (spawnSync("umount", [path]).status) spawnSync("umount", ["-l", path]);
  const loops = spawnSync("losetup", ["--list", "--noheadings", "--output", "NAME,BACK-FILE"], { encoding: "utf8" });
  for (const [, device, image] of loops.stdout.matchAll(/^(\S+) +(\S+)/gm))
    if (isOurs(image)) spawnSync("losetup", ["-d", device]);
}

export default function setup({ provide }) {
  if (process.getuid() !== 0) throw new Error("test:disks mounts disk images, so it needs root. npm test does not.");
  const directory = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "fluentbox-disks-")));
  fs.chmodSync(directory, 0o755);
  provide("disks", directory);
  const release = () => {
    releaseUnder(directory);
    fs.rmSync(directory, { recursive: true, force: true });
  };
  process.once("exit", release);
  return release;
}
