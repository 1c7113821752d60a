// npm run test:windows [-- VITEST ARGUMENTS]. It runs the project "windows" on Windows's Node: natively there, and elsewhere under Wine.
import { spawnSync } from "node:child_process";
import { underWine } from "./wine.js";

const args = ["node_modules/vitest/vitest.mjs", "run", "--project", "windows*", ...process.argv.slice(2)];
const native = () => spawnSync(process.execPath, args, { stdio: "inherit" }).status;
// Before the whole suite, the package is built under Wine too, which shows that the build needs nothing of Unix.
const build = ["node_modules/rollup/dist/bin/rollup", "--config", "--silent"];
process.exit(
  (process.platform === "win32" ? native() : await underWine(process.argv.length > 2 ? [args] : [build, args])) ?? 1,
);
