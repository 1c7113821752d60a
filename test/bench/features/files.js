/** Changes to 700 source files, or 70: the first of this project's own dependencies that have between 1 and 20 KB. A native tool syncs too. */
import fs from "node:fs";
import { dirname, join } from "node:path";
import fastGlob from "fast-glob";
import { scratch } from "../fixtures.js";
import { valueOf } from "../measure.js";
import { NODE_MODULES } from "../real-tree.js";
import { script, shell } from "./cases.js";

const SOURCES = fastGlob
  .sync("{eslint,ajv,undici,yaml,zod,bullmq}/**/*.js", { cwd: NODE_MODULES, stats: true })
  .flatMap(({ path, stats }) => (stats.size > 1000 && stats.size < 20_000 ? path : []))
  .sort();

function sources(scale) {
  const root = scratch();
  for (const path of SOURCES.slice(0, 70 * scale)) {
    fs.mkdirSync(dirname(join(root, "src", path)), { recursive: true });
    fs.copyFileSync(join(NODE_MODULES, path), join(root, "src", path));
  }
  shell("zip -qr a.zip src; tar czf a.tar.gz src; tar cf a.tar src; cp -a src original; sync -f .", root)();
  return root;
}

const CLEAR = "rm -rf out out.*; sync -f .";
const RESTORE = "rm -rf src; cp -a original src; sync -f .";

const changing =
  (source, command, reset = CLEAR) =>
  (scale, host) => {
    const root = sources(scale);
    const before = shell(reset, root);
    return {
      ours: { before, run: script(host, source, root) },
      theirs: { before, run: shell(`${command}; sync -f .`, root) },
      mustAgree: false,
    };
  };

export const archives = [
  ["`zipTo` of 700 files", "zip", 1, changing(`fs.Dir("src").files.zipTo("out.zip")`, "zip -qr out.zip src")],
  [
    "`tarTo` of them, gzipped",
    "tar",
    undefined,
    changing(`fs.Dir("src").files.tarTo("out.tar.gz")`, "tar czf out.tar.gz src"),
  ],
  ["Extract that ZIP file", "unzip", 2, changing(`fs.File("a.zip").extractTo("out")`, "unzip -q a.zip -d out")],
  [
    "Extract that tar.gz file",
    "tar",
    2,
    changing(`fs.File("a.tar.gz").extractTo("out")`, "mkdir out; tar xzf a.tar.gz -C out"),
  ],
  ["`gzipTo` of their tar file", "gzip", 1, changing(`fs.File("a.tar").gzipTo("out.gz")`, "gzip < a.tar > out.gz")],
];

const REPLACE = `fs.Dir("src").files.t().forEach((file) => file.replace("const ", "let "))`;
const SED = "find src -type f -exec sed -i 's/const /let /g' {} +";

export const edits = [
  ["Copy their folder", "`cp -a`", 2, changing(`fs.Dir("src").copyTo("out")`, "cp -a src out")],
  ["`replace` in each", "`sed -i`", 1.5, changing(REPLACE, SED, RESTORE)],
  [
    "Delete their folder",
    "`rm -r`",
    undefined,
    changing(`fs.Dir("src").delete({ recursive: true })`, "rm -r src", RESTORE),
  ],
  [
    "A dry run of that `replace`, with its diff",
    "`sed -i` and `git diff`",
    undefined,
    (scale, host) => {
      const root = sources(scale);
      const before = shell(RESTORE, root);
      const theirs = { before, run: shell(`${SED}; git diff --no-index original src || true`, root) };
      return {
        ours: { before, run: script(host, REPLACE, root, { dryRun: true, diff: true }) },
        theirs,
        mustAgree: false,
      };
    },
  ],
  [
    "Undo that `replace`",
    "`git checkout`",
    undefined,
    (scale, host) => {
      const root = sources(scale);
      const policy = { mounts: [{ path: "/m", source: root, access: "write" }] };
      shell("git init -q; git add src", root)();
      let changeId;
      async function before() {
        const result = await host.run(REPLACE, { policy });
        await valueOf(result);
        changeId = result.changeId;
      }
      const theirs = {
        before: shell(`${SED}; sync -f .`, root),
        run: shell("git checkout -q -- src; sync -f .", root),
      };
      return { ours: { before, run: () => host.undo(changeId) }, theirs, mustAgree: false };
    },
  ],
  [
    "`hash()` of each",
    "sha256sum",
    1,
    (scale, host) => {
      const root = sources(scale);
      const theirs = shell("find src -type f -exec sha256sum {} +", root);
      return {
        ours: script(host, `fs.Dir("src").files.map((file) => file.hash()).list()`, root),
        theirs,
        mustAgree: false,
      };
    },
  ],
];
