/** `plugin build` reads only the plugin's folder and its packages. */
import fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cli } from "../support/processes.js";
import { link, scratch } from "../support/scratch.js";

const IMPORTS = (path) => `import value from "${path}"; export const get = () => value;`;

async function build(files, allowed) {
  const root = scratch({
    "package.json": `{ "name": "app" }`,
    "secret.json": `"SECRET"`,
    "node_modules/.cache/data.json": `"SECRET"`,
    "node_modules/above/index.js": `export default "PUBLIC"`,
    "common/package.json": `{ "name": "common" }`,
    "common/index.js": `export default "PUBLIC"`,
    "plugin/plugin.json": JSON.stringify({ name: "p", version: "1.0.0", main: "index.js" }),
    ...Object.fromEntries(Object.entries(files).map(([name, contents]) => [`plugin/${name}`, contents])),
  });
  const result = await cli([
    "plugin",
    "build",
    join(root, "plugin"),
    ...(allowed ? ["--allow", join(root, allowed)] : []),
  ]);
  const path = join(root, "plugin/dist/plugin.bundle.js");
  const code = fs.existsSync(path) ? fs.readFileSync(path, "utf8") : "";
  return { ...result, bundle: code + Buffer.from(code.split("base64,").at(-1), "base64") };
}

test.each([
  ["a relative path", { "index.js": IMPORTS("../secret.json") }],
  ["a link", { "index.js": IMPORTS("./own.json"), "own.json": link("../secret.json") }],
  ["a link that poses as a package", { "index.js": IMPORTS("app/secret.json"), "node_modules/app": link("../..") }],
  [
    "a package of its own",
    { "index.js": IMPORTS("dep"), "node_modules/dep/index.js": `export { default } from "../../../secret.json"` },
  ],
  ["a cache", { "index.js": IMPORTS("../node_modules/.cache/data.json") }],
  ["a computed import", { "index.js": "export const get = (name) => import(`../sec${name}.json`)" }],
  [
    "an alias",
    {
      "index.js": IMPORTS("alias"),
      "tsconfig.json": `{ "compilerOptions": { "paths": { "alias": ["../secret.json"] } } }`,
    },
  ],
])("an import by way of %s is refused", async (_name, files) =>
  expect(await build(files)).toMatchObject({ status: 1, stderr: expect.stringContaining("--allow"), bundle: "" }),
);

test("a source's own map brings no outside file into the bundle", async () => {
  const map = JSON.stringify({ version: 3, sources: ["../secret.json"], names: [], mappings: "AAAA" });
  const { status, bundle } = await build({
    "index.js": "export const get = () => 1\n//# sourceMappingURL=i.map",
    "i.map": map,
  });
  expect([status, bundle.includes("secret.json"), bundle.includes("SECRET")]).toEqual([0, true, false]);
});

test.each([
  ["a package above it", { "index.js": IMPORTS("above") }],
  ["a linked package", { "index.js": IMPORTS("common"), "node_modules/common": link("../../common") }],
  ["a folder that is allowed", { "index.js": IMPORTS("../common/index.js") }, "common"],
])("%s is bundled", async (_name, files, allowed) =>
  expect(await build(files, allowed)).toMatchObject({ status: 0, bundle: expect.stringContaining("PUBLIC") }),
);
