import { defineConfig } from "vitest/config";

// One file at a time: several tests hold a run to its deadline, which other runners on the same cores would upset.
const shared = {
  testTimeout: 180_000,
  hookTimeout: 300_000,
  fileParallelism: false,
  server: { deps: { external: [/\/dist\//] } },
};

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          ...shared,
          name: "main",
          include: ["test/**/*.test.js"],
          exclude: ["test/queue", "test/disks", "test/bench"],
        },
      },
      {
        test: {
          ...shared,
          name: "portable",
          include: ["test/confinement/{corruption,paths,races,resolver}.test.js", "test/changes/*.test.js"],
          env: { FLUENTBOX_TEST_SYSTEM: "portable" },
        },
      },
      { test: { ...shared, name: "disks", include: ["test/disks/*.test.js"], globalSetup: "test/disks/release.js" } },
      { test: { ...shared, name: "queue", include: ["test/queue/*.test.js"] } },
    ],
  },
});
