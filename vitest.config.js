import { defineConfig } from "vitest/config";

// A test's folder and the suffixes in its name say which suites it is in. docs/architecture.md lists them.

const shared = { testTimeout: 180_000, hookTimeout: 300_000, server: { deps: { external: [/\/dist\//] } } };
const parallel = { maxWorkers: "100%" };
/** After the others, and one file at a time: other runners on the same cores would upset a deadline or an order. */
const alone = { fileParallelism: false, sequence: { groupOrder: 1 } };

const inFolder = (name) => `test/${name}/**/*.test.js`;
const withSuffix = (name) => `test/**/*.${name}.{test,*.test}.js`;

/** Extra certificates make every start of Node two or three times as slow. Only the tests that run npm may need them. */
const env = { NODE_EXTRA_CA_CERTS: "" };
const project = (name, include, options) => ({
  test: { ...shared, name, include, ...options, env: { ...env, ...options.env } },
});

const OWN_SUITES = ["disks", "s3", "queue", "postgres", "other-node", "windows", "bench"].map(
  (name) => `test/${name}/**`,
);
const [SLOW, TIMED, NPM] = ["slow", "timed", "npm"].map(withSuffix);

/** The tests that match, with those that are timed after the others. */
function suite(name, folders, suffix, options) {
  const timed = [`test/**/*.${suffix}.{timed,*.timed}.test.js`];
  return [
    project(name, [...folders.map(inFolder), withSuffix(suffix)], { ...parallel, ...options, exclude: [TIMED] }),
    project(`${name}-timed`, timed, { ...alone, ...options }),
  ];
}

export default defineConfig({
  test: {
    projects: [
      project("main", ["test/**/*.test.js"], { ...parallel, exclude: [...OWN_SUITES, SLOW, TIMED, NPM] }),
      project("long-npm", [NPM], { ...parallel, env: { NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS ?? "" } }),
      project("long", [SLOW], parallel),
      project("long-timed", [TIMED], alone),
      ...suite("long-portable", ["changes"], "portable", { env: { FLUENTBOX_TEST_SYSTEM: "portable" } }),
      project("long-store", ["files", "contents", "changes"].map(inFolder), {
        ...parallel,
        exclude: [withSuffix("disk")],
        env: { FLUENTBOX_TEST_SYSTEM: "store" },
        setupFiles: "test/support/unstorable.js",
      }),
      project("postgres", ["postgres", "state", "changes", "rules", "stores", "defaults", "plugins"].map(inFolder), {
        ...parallel,
        exclude: [TIMED, withSuffix("disk")],
        env: { FLUENTBOX_TEST_SYSTEM: "postgres" },
        setupFiles: "test/support/directory-only.js",
        globalSetup: "test/support/postgres-server.js",
      }),
      ...suite("windows", ["windows"], "windows", { setupFiles: "test/windows/skipped.js" }),
      project("disks", [inFolder("disks")], { ...alone, globalSetup: "test/disks/release.js" }),
      ...["s3", "queue", "other-node"].map((name) => project(name, [inFolder(name)], alone)),
    ],
  },
});
