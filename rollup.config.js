import { readdirSync, readFileSync, rmSync } from "node:fs";
import { isAbsolute } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import Ajv from "ajv";
import standalone from "ajv/dist/standalone/index.js";
import { transform } from "esbuild";
import { rollup } from "rollup";
import { dts } from "rollup-plugin-dts";
import esbuild from "rollup-plugin-esbuild";
import wabt from "wabt";

const SCHEMAS = { Policy: "host/app/policy/policy.schema.json", Manifest: "host/app/plugins/manifest.schema.json" };
const ENTRIES = {
  index: "./host/index.ts",
  queue: "./host/queue/index.ts",
  s3: "./host/s3/index.ts",
  postgres: "./host/postgres/index.ts",
  guest: "./guest-api/types/index.ts",
};
const PROGRAMS = {
  cli: "./host/cli/main.ts",
  "fluentbox-runner": "./host/runner/main.ts",
};

const read = (path) => readFileSync(path, "utf8");
const external = (id) => !id.startsWith(".") && !isAbsolute(id) && !id.startsWith("virtual:");
const typescript = esbuild({ target: "node20" });

const packages = {
  name: "packages",
  resolveId: (id) => (external(id) ? fileURLToPath(import.meta.resolve(id)) : null),
};

/** Code for the guest, as one script. It is minified because QuickJS keeps the text of every function, and each run copies that. */
async function guestScript(input, name) {
  const { output } = await (
    await rollup({ input, plugins: [packages, typescript] })
  ).generate({ format: "iife", name });
  return (await transform(output[0].code, { minifyWhitespace: true, minifySyntax: true, target: "es2023" })).code;
}

/** Loads the guest API into QuickJS now, so that no runner has to. */
async function bootGuest() {
  const code = await guestScript("./guest-api/index.ts", "boot");
  const input = { boot: "./sandbox/boot.ts", operations: "./host/bridge/operations/index.ts" };
  const dir = "dist/booting";
  await (await rollup({ input, external, plugins: [typescript] })).write({ dir });
  const [{ boot }, { OPERATIONS }] = await Promise.all(
    Object.keys(input).map((name) => import(pathToFileURL(`${dir}/${name}.js`))),
  );
  rmSync(dir, { recursive: true });
  return boot(`(() => { ${code} return boot; })()`, OPERATIONS);
}

/** The modules that the `virtual.d.ts` files declare. */
const VIRTUAL = {
  async "virtual:guest-image"(build) {
    const { roots, snapshot } = await bootGuest();
    build.emitFile({ type: "asset", fileName: "guest.snapshot", source: snapshot.bytes });
    return `export const roots = ${JSON.stringify(roots)}, layout = ${JSON.stringify(snapshot.layout)};`;
  },
  "virtual:guest-fetch": async () =>
    `export default ${JSON.stringify(await guestScript("./guest-api/fetch/index.ts"))};`,
  async "virtual:guest-late"() {
    const parts = {};
    for (const name of readdirSync("guest-api/late"))
      parts[name.replace(".ts", "")] =
        `(() => { ${await guestScript(`./guest-api/late/${name}`, "part")} return part; })()`;
    return `export default ${JSON.stringify(parts)};`;
  },
  "virtual:validators"(build) {
    const ajv = new Ajv({ code: { source: true, esm: true }, verbose: true, strictTypes: false });
    for (const [name, path] of Object.entries(SCHEMAS)) {
      ajv.addSchema(JSON.parse(read(path)), name);
      build.emitFile({ type: "asset", fileName: path.split("/").at(-1), source: read(path) });
    }
    return standalone(ajv, Object.fromEntries(Object.keys(SCHEMAS).map((name) => [`validate${name}`, name])));
  },
  "virtual:guest-types"() {
    const topics = readdirSync("guest-api/types").map((name) => [
      name === "index.ts" ? "globals" : name.replace(".ts", ""),
      read(`guest-api/types/${name}`).replace(/^ *(import |\/\/ eslint).*\n/gm, ""),
    ]);
    return `export default ${JSON.stringify(Object.fromEntries(topics))};`;
  },
  "virtual:version": () => `export default ${JSON.stringify(JSON.parse(read("package.json")).version)};`,
};

const virtual = {
  name: "virtual",
  resolveId: (id) => (id in VIRTUAL ? id : null),
  load(id) {
    return VIRTUAL[id]?.(this);
  },
};

const scanner = {
  name: "scanner",
  async buildStart() {
    const { buffer } = (await wabt()).parseWat("scan.wat", read("host/engine/text/scan.wat")).toBinary({});
    this.emitFile({ type: "asset", fileName: "scan.wasm", source: buffer });
  },
};

/**
 * `fluentbox/traced`. Tools that trace an app's files, such as Next.js, cannot see what a runner loads, nor what is loaded
 * by a computed name. This names all of it, in a function that is never called.
 */
const traced = {
  name: "traced",
  buildStart() {
    const sources = ["host", "sandbox"].flatMap((folder) =>
      readdirSync(folder, { recursive: true }).flatMap((name) =>
        name.endsWith(".ts") ? read(`${folder}/${name}`) : [],
      ),
    );
    const { dependencies, optionalDependencies } = JSON.parse(read("package.json"));
    const isOurs = (name) => /^(@[^/]+\/)?[^/]+/.exec(name)[0] in { ...dependencies, ...optionalDependencies };
    const found = (pattern) =>
      sources.flatMap((text) => [...text.matchAll(pattern)].map(([, name]) => name)).filter(isOurs);
    const ajv = ["", "/dist/2019", "/dist/2020"].map((path) => `ajv${path}`);
    for (const name of readdirSync("node_modules/ajv/dist/runtime"))
      if (name.endsWith(".js") && name !== "re2.js") ajv.push(`ajv/dist/runtime/${name}`);
    const quickjs = "@jitl/quickjs-wasmfile-release-sync";
    const calls = {
      import: found(/(?:\bimport\(|^import (?!type)[^;]*from )"([^"]+)"/gm).filter((name) => name !== "commander"),
      require: [
        ...found(/(?:\b(?:lazy|require\w*)(?:<[^"]*?>)?|meta\.url\))\(\s*"([^"]+)"/g),
        ...ajv,
        `${quickjs}/emscripten-module`,
      ],
      "require.resolve": [
        `${quickjs}/wasm`,
        "@hyzyla/pdfium/pdfium.wasm",
        "zlib-streams/zlib-streams.wasm",
        "mediainfo.js/MediaInfoModule.wasm",
      ],
    };
    const built = [
      "fluentbox-runner.cjs",
      "fluentbox-runner-serve.cjs",
      "fluentbox-parsers.js",

      "guest.snapshot",
      "scan.wasm",
    ];
    const lines = [
      ...Object.entries(calls).flatMap(([how, names]) => [...new Set(names)].map((name) => `${how}("${name}");`)),
      ...built.map((name) => `require("fs").readFileSync(require("path").join(__dirname, "${name}"));`),
    ];
    this.emitFile({
      type: "asset",
      fileName: "traced.cjs",
      source: `exports.neverCalled = () => {\n${lines.join("\n")}\n};\n`,
    });
  },
};

const plugins = [virtual, typescript];

rmSync("dist", { recursive: true, force: true });

export default [
  { input: ENTRIES, external, plugins: [...plugins, scanner], output: { dir: "dist" } },
  // For jest, which cannot require an ES module. Node itself can, and so has one copy of each class.
  { input: ENTRIES.index, external, plugins: [...plugins, traced], output: { file: "dist/index.cjs", format: "cjs" } },
  { input: ENTRIES, external, plugins: [dts()], output: { dir: "dist", chunkFileNames: "[name]-[hash].d.ts" } },
  { input: { "fluentbox-parsers": "./host/parsers/main.ts" }, external, plugins, output: { dir: "dist" } },
  // The programs are CommonJS, which Node starts sooner.
  ...Object.entries(PROGRAMS).map(([name, path]) => ({
    input: { [name]: path },
    external,
    plugins,
    output: { dir: "dist", format: "cjs", entryFileNames: "[name].cjs", chunkFileNames: `${name}-[name].cjs` },
  })),
];
