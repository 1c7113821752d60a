/** In the manual, `js` is a script, `ts` is an app, `json` is a policy or a manifest, `sh` is commands, and `diff` is what those before it print. */
import fs from "node:fs";
import { dirname, join } from "node:path";
import { readManifest } from "fluentbox";
import { expect, test } from "vitest";
import { SAMPLES, zipOf } from "../support/archives.js";
import { host, valueOf, writable } from "../support/host.js";
import { CLI, cli, start, startNode } from "../support/processes.js";
import { PAGE, reference } from "../support/reference.js";
import { fill, link, PROJECT, scratch } from "../support/scratch.js";
import { PAGES, snippetsIn } from "../support/snippets.js";

function workplace() {
  const root = scratch({
    "docs/a.md": "a\n",
    "inbox/invoice-1.pdf": SAMPLES["invoice.pdf"],
    "Downloads/a.pdf": SAMPLES["invoice.pdf"],
    "Downloads/site.zip": zipOf({ "index.html": "<p>Hello" }),
    "photos/IMG_1.jpg": SAMPLES["photo.jpg"],
    "data/settings.json": '{ "theme": "dark" }',
    "data/events.jsonl": '{"level":"info"}\n{"level":"error"}\n{"level":"info"}\n',
    "data/bank.csv": "Payee;Cents\nTea;350\nRent;80000\nTea;400\n",
  });
  fs.cpSync(join(PROJECT, "examples/notes-app/notes"), join(root, "notes"), { recursive: true });
  return fill(root, {
    examples: link(join(PROJECT, "examples")),
    "node_modules/fluentbox": link(PROJECT),
    "node_modules/node-sqlite3-wasm": link(join(PROJECT, "node_modules/node-sqlite3-wasm")),
    "node_modules/zod": link(join(PROJECT, "node_modules/zod")),
  });
}

function expectClean({ status, stdout, stderr }) {
  expect(status, stderr).toBe(0);
  expect(stdout).not.toMatch(/code: '|^[A-Z_]+: /m);
}

const RUN = {
  async js(code) {
    const value = await valueOf(code, writable(workplace()));
    const [, shown] = /^\/\/ → (.*)$/m.exec(code) ?? [];
    if (shown) expect(value).toEqual(JSON.parse(shown));
    else expect(value).toBeDefined();
  },
  ts: async (code) => expectClean(await startNode(["--input-type=module", "-e", code], { cwd: workplace() }).ended),
  async json(code) {
    const cwd = fill(workplace(), { "plugin.json": code });
    const { mcpServers } = JSON.parse(code);
    if (mcpServers) expectClean(await startNode(mcpServers.files.args, { cwd, input: "" }).ended);
    else if ("main" in JSON.parse(code)) expect(await readManifest(cwd)).toMatchObject(JSON.parse(code));
    else expectClean(await cli(["eval", "fs.Dir('.')", "--policy", "plugin.json"], { cwd }));
  },
  async diff(code, before) {
    const withoutIds = (text) => text.replace(/plan-[\w-]+/, "").replace(/ +$/gm, "");
    expect(withoutIds((await RUN.sh(before.code)).stderr)).toBe(withoutIds(code));
  },
  async sh(code) {
    const script = `fluentbox() { '${process.execPath}' '${CLI}' "$@"; }\n${code}`;
    const run = await start("sh", ["-ec", script], { cwd: workplace(), env: { XDG_STATE_HOME: scratch() } }).ended;
    expectClean(run);
    return run;
  },
};

// The page on scaling is run by the tests of the queue and of PostgreSQL, and npm's commands by the tests of installing.
const snippets = PAGES.filter((page) => page !== "docs/scaling.md")
  .flatMap(snippetsIn)
  .filter(({ language, code }) => language !== "text" && !code.startsWith("npm "));

test.each(snippets)("the $language at $page:$line works", (snippet) =>
  RUN[snippet.language](snippet.code, snippets[snippets.indexOf(snippet) - 1]),
);

test("the reference is what npm run reference makes, and each of its examples works", async () => {
  const text = fs.readFileSync(PAGE, "utf8");
  expect(text === reference(), "the reference is out of date").toBe(true);
  const examples = [...text.matchAll(/^Example: (``?)(.*)\1$/gm)].map((match) => match[2]);
  expect(examples.length).toBeGreaterThan(40);
  const options = { ...writable(workplace()), dryRun: true };
  for (const example of examples)
    expect(await host.run(example, options), example).toMatchObject({ ok: true, logs: [] });
});

test.each(PAGES)("the links in %s lead somewhere", (page) => {
  const read = (path) => fs.readFileSync(path, "utf8");
  const anchorsIn = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = [...read(join(PROJECT, page)).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)].filter(
    ([, file, anchor]) => {
      const path = join(PROJECT, file ? join(dirname(page), file) : page);
      return !fs.existsSync(path) || (anchor && !anchorsIn(path).includes(anchor));
    },
  );
  expect(broken.map(([text]) => text)).toEqual([]);
});
