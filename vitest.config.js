import { defineConfig } from "vitest/config";

const shared = { testTimeout: 180_000, hookTimeout: 300_000, server: { deps: { external: [/\/dist\//] } } };
const parallel = { maxWorkers: "100%" };
/** After the others, and one file at a time: other runners on the same cores would upset a deadline or an order. */
const alone = { fileParallelism: false, sequence: { groupOrder: 1 } };

const files = (...names) => names.map((name) => `test/${name}.test.js`);
const project = (name, include, options) => ({ test: { ...shared, name, include, ...options } });

const TIMED = files("running/pool", "plugins/contexts");
const SWEEPS = files(
  "changes/{answers,diff,faults,model}",
  "cli/mcp",
  "confinement/{bridge,globs,races,resolver,walls}",
  "files/gitignore",
  "package/{docs,examples,install}",
  "plugins/build",
  "rules/{kills,service}",
  "running/shortage",
  "stores/model",
);
const TIMED_SWEEPS = files("confinement/corruption", "cli/{terminal,watch}", "running/{limits,waiting}");
const CONFINED = files("confinement/{paths,races,resolver}", "changes/*", "contents/archives");
const ON_A_STORE = files(
  "files/*",
  "contents/*",
  "changes/{commit,diff,edits,exact-edits,folders,pages,plans,reliance,set-value,shown,staging}",
);
const portable = { env: { FLUENTBOX_TEST_SYSTEM: "portable" } };

export default defineConfig({
  test: {
    projects: [
      project("main", files("**/*"), {
        ...parallel,
        exclude: ["test/{queue,disks,s3,bench}", ...TIMED, ...SWEEPS, ...TIMED_SWEEPS],
      }),
      project("main-timed", TIMED, alone),
      project("long", SWEEPS, parallel),
      project("long-timed", TIMED_SWEEPS, alone),
      project("long-portable", CONFINED, { ...parallel, ...portable }),
      project("long-portable-timed", files("confinement/corruption"), { ...alone, ...portable }),
      project("long-store", ON_A_STORE, {
        ...parallel,
        env: { FLUENTBOX_TEST_SYSTEM: "store" },
        setupFiles: "test/support/unstorable.js",
      }),
      project("disks", files("disks/*"), { ...alone, globalSetup: "test/disks/release.js" }),
      project("s3", files("s3/*"), alone),
      project("queue", files("queue/*"), alone),
    ],
  },
});
