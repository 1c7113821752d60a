import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { basename, join } from "node:path";
import { inject, onTestFinished } from "vitest";
import { contents, fill } from "../support/scratch.js";
import { releaseUnder } from "./release.js";

export const sh = (command, cwd) => execFileSync("sh", ["-ec", command], { cwd, encoding: "utf8", stdio: "pipe" });

const EXT4 = "mount -o loop image disk";
const MAKE = {
  ext4: ["mkfs.ext4 -qF -E lazy_itable_init=0,lazy_journal_init=0 -m 0 -b 4096 image", EXT4],
  "whole-second ext4": ["mkfs.ext4 -qF -I 128 -m 0 image", EXT4],
  exFAT: ["mkfs.exfat image", `mount.exfat-fuse -o uid=$owner "$(losetup -f --show image)" disk`],
  NTFS: ["mkntfs -qFf image", "lowntfs-3g -o ignore_case image disk"],
  tmpfs: ["true", `mount -t tmpfs -o size=$(stat -c %s image) tmpfs disk`],
};

/** For the tests of one oddity each. */
const ODD = {
  "NTFS with Windows's names": ["mkntfs -qFf image", "ntfs-3g -o streams_interface=windows image disk"],
};

/** These show folders of an ext4 image, which is mounted at `under`. What a test starts with is put in `under/lower`. */
const UNDER = `${MAKE.ext4[0]}; mkdir under; mount -o loop image under; mkdir -m 777 under/lower under/upper under/work`;
const LAYERED = {
  overlayfs: [
    UNDER,
    "mount -t overlay -o lowerdir=under/lower,upperdir=under/upper,workdir=under/work,redirect_dir=off overlay disk",
  ],
  bindfs: [UNDER, "bindfs under/lower disk"],
  mergerfs: [UNDER, `mergerfs -o allow_other,minfreespace=0 "$PWD/under/lower:$PWD/under/upper" disk`],
};

export const LAYERED_KINDS = Object.keys(LAYERED);
export const KINDS = Object.keys(MAKE);
export const hasOwners = (kind) => kind !== "exFAT" && kind !== "NTFS";

/** A new disk that anyone may write to, released when the test ends. On exFAT, all belongs to `owner`. */
export function disk(kind = "ext4", size = "32M", owner = 0) {
  const home = fs.mkdtempSync(join(inject("disks"), "d"));
  const [path, image] = [join(home, "disk"), join(home, "image")];
  const [format, mount] = { ...MAKE, ...ODD, ...LAYERED }[kind].map((command) => command.replace("$owner", owner));
  onTestFinished(() => (releaseUnder(home), fs.rmSync(home, { recursive: true })));
  sh(`chmod 755 .; mkdir disk; truncate -s ${size} image; ${format}; ${mount}; chmod 777 disk`, home);
  return {
    path,
    image,
    /** A new directory on it. */
    folder(files = {}) {
      const made = fs.mkdtempSync(join(path, "f"));
      fs.chmodSync(made, 0o777);
      return fill(made, files);
    },
    /** For a layered disk: a new folder that is made beneath it. It gives that, and the same folder as the disk shows it. */
    lowerFolder(files) {
      const lower = fill(fs.mkdtempSync(join(home, "under/lower/f")), files);
      fs.chmodSync(lower, 0o777);
      return { lower, shown: join(path, basename(lower)) };
    },
    unplug: () => releaseUnder(home),
    /** With `other`, that image takes the place of its own. */
    plug(other) {
      if (other) fs.renameSync(other, image);
      sh(mount, home);
    },
    /** Takes all the room but `left` bytes. The result gives it back. */
    fillUp(left = 0) {
      sh(
        `cat /dev/zero > ballast || true; sync -f ballast; cat /dev/zero >> ballast || true; truncate -s -${left} ballast; sync -f ballast`,
        path,
      );
      return () => sh("rm ballast; sync -f .", path);
    },
  };
}

/** All that a change must not alter unasked, by path. Hard links show as the first name of their file. */
export function everything(root) {
  const attributes = sh(
    "getfattr --recursive --physical --no-dereference --dump --match=- --encoding=hex . 2>/dev/null || true",
    root,
  );
  const byPath = new Map(
    attributes
      .split("\n\n")
      .map((block) => block.replace("# file: ", "").trim().split("\n"))
      .map(([path, ...lines]) => [path, lines.sort()]),
  );
  const firstNames = new Map();
  return Object.fromEntries(
    Object.entries(contents(root)).map(([name, text]) => {
      const path = name.replace(/\/$/, "");
      const { mode, uid, gid, mtimeNs, ino } = fs.lstatSync(join(root, path), { bigint: true });
      if (!firstNames.has(ino)) firstNames.set(ino, path);
      return [
        name,
        [mode.toString(8), `${uid}:${gid}`, mtimeNs, firstNames.get(ino), byPath.get(path) ?? "", text].join(" "),
      ];
    }),
  );
}

/** Options that mount each directory, writable, under its key. */
export const mounting = (roots) => ({
  policy: { mounts: Object.entries(roots).map(([name, source]) => ({ path: `/${name}`, source, access: "write" })) },
});

export const warningsOf = ({ logs }) => logs.map(({ text }) => text).join("\n");
