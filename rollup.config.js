import { readFileSync, rmSync } from "node:fs";
import { isAbsolute } from "node:path";
import Ajv from "ajv";
import standalone from "ajv/dist/standalone/index.js";
import { rollup } from "rollup";
import { dts } from "rollup-plugin-dts";
import esbuild, { minify } from "rollup-plugin-esbuild";

const SCHEMAS = { Policy: "host/policy/policy.schema.json", Manifest: "host/plugins/manifest.schema.json" };
const read = (path) => readFileSync(path, "utf8");

/** The modules that `virtual.d.ts` declares. */
const VIRTUAL = {
  async "virtual:guest-api"() {
    const bundle = await rollup({ input: "guest-api/index.ts", plugins: [esbuild({ target: "es2023" })] });
    const plugins = [minify({ minifyWhitespace: true, minifySyntax: true, minifyIdentifiers: false })];
    const { output } = await bundle.generate({ format: "iife", name: "boot", plugins });
    return `export default ${JSON.stringify(`(() => { ${output[0].code} return boot; })()`)};`;
  },
  "virtual:validators"() {
    const ajv = new Ajv({ code: { source: true, esm: true }, verbose: true, strictTypes: false });
    for (const [name, path] of Object.entries(SCHEMAS)) ajv.addSchema(JSON.parse(read(path)), name);
    return standalone(ajv, Object.fromEntries(Object.keys(SCHEMAS).map((name) => [`validate${name}`, name])));
  },
  "virtual:version": () => `export default ${JSON.stringify(JSON.parse(read("package.json")).version)};`,
};

const virtual = { name: "virtual", resolveId: (id) => (id in VIRTUAL ? id : null), load: (id) => VIRTUAL[id]?.() };

const schemas = {
  name: "schemas",
  generateBundle() {
    for (const path of Object.values(SCHEMAS)) {
      this.emitFile({ type: "asset", fileName: path.split("/").at(-1), source: read(path) });
    }
  },
};

const external = (id) => !id.startsWith(".") && !isAbsolute(id) && !(id in VIRTUAL);
const plugins = [virtual, esbuild({ target: "node20" })];
const output = { dir: "dist", chunkFileNames: "[name]-[hash].js" };
const entries = { index: "./host/index.ts", queue: "./host/queue/index.ts", guest: "./guest-api/types/index.ts" };

rmSync("dist", { recursive: true, force: true });

export default [
  { input: { ...entries, cli: "./host/cli/main.ts" }, external, plugins: [...plugins, schemas], output },
  // One file, because a runner's start is on the path of every first run.
  { input: { "fluentbox-runner": "./host/runner/main.ts" }, external, plugins, output },
  { input: entries, external, plugins: [dts()], output: { ...output, chunkFileNames: "[name]-[hash].d.ts" } },
];
