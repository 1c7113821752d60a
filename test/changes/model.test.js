import { test } from "vitest";
import { host } from "../support/host.js";
import { checkModel } from "../support/model.js";
import { age, OTHER_DEVICE, scratch, snapshot } from "../support/scratch.js";

test("a script sees what the model does, its dry run equals its real run, and undo restores the tree", () => {
  const makeRoot = (mount, files) => age(scratch(files, mount === "q" ? OTHER_DEVICE : undefined));
  return checkModel({ host, makeRoot, snapshot, numRuns: 150 });
});
