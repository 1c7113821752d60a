// A service that runs its tenants' rules over the files that they upload. It has no login, so it listens only on loopback.
//   [DATABASE_URL=postgres://…] node examples/rules-service/server.js [PORT]
import fs from "node:fs";
import { createServer } from "node:http";

import { buffer } from "node:stream/consumers";
import { createHost } from "fluentbox";
import { backend } from "./backend.js";

const MOST_BYTES = 5e6;
const MOST_DIFF_LINES = 300;
const own = (path) => fs.readFileSync(new URL(path, import.meta.url), "utf8");

const { docs, state, stateDir } = backend;
const host = createHost({ stores: { docs }, state, stateDir, limits: { timeoutMs: 10_000 } });
/** Each tenant, with the end of its latest action. */
const tenants = new Map(["accounts", "newsroom"].map((name) => [name, Promise.resolve()]));

// A tenant's files are in files/TENANT. The service's notes on it are in notes/TENANT, which no rule can reach.
const keep = (tenant, name, value) => docs.set(`notes/${tenant}/${name}`, JSON.stringify(value));
const recall = async (tenant, name) => JSON.parse((await docs.get(`notes/${tenant}/${name}`)) ?? "null");
const ruleOf = async (tenant) => (await recall(tenant, "rule")) ?? own(`rules/${tenant}.js`);

// A tenant is told only of what has really happened. After a crash a call may come twice, and then has the same id.
const functions = {
  notify: {
    afterCommit: true,
    input: { type: "string", maxLength: 500 },
    handler: (text, { tenant, id }) => keep(tenant, `messages/${id}`, text),
  },
};
const deliver = () => host.deliver({ functions, allTenants: true }).catch(console.error);
const delivering = setInterval(deliver, 10_000);

const policyOf = (tenant) => ({
  mounts: [{ path: "/files", store: "docs", source: `files/${tenant}`, access: "write" }],
});
const apply = (tenant, planId) => host.apply(planId, { tenant, functions, policy: policyOf(tenant) });

async function runRule(tenant) {
  // A new plan covers the files of any that still waits.
  for (const { planId } of await host.plans({ tenant })) await host.discard(planId, { tenant });
  const result = await host.run(await ruleOf(tenant), {
    tenant,
    policy: policyOf(tenant),
    functions,
    storage: "rule",
    hold: true,
  });
  const failure = result.ok ? undefined : { message: result.error.message, line: result.error.line };
  await keep(tenant, "last-run", { log: result.logs.slice(-100).map(({ text }) => text), failure });
  const deletes = result.summary?.deleted > 0 || result.summary?.deletedDirectories.length > 0;
  if (result.planId && !deletes) await apply(tenant, result.planId);
}

/** Makes an action wait for the tenant's earlier ones, so that none takes a plan away from under another. */
const inTurn =
  (action) =>
  (tenant, ...rest) => {
    const done = tenants.get(tenant).then(() => backend.alone(tenant, () => action(tenant, ...rest)));
    tenants.set(
      tenant,
      done.catch(() => {}),
    );
    return done;
  };

async function withDiff(tenant, entry) {
  // A plan may have gone since it was listed.
  const diff = await host.diff(entry.planId ?? entry.changeId, { tenant }).catch(() => "");
  const lines = diff.trimEnd().split("\n");
  const shown = lines.slice(0, MOST_DIFF_LINES).map((line) => line.slice(0, 1000));
  return { ...entry, changes: undefined, lines: shown, linesLeft: lines.length - shown.length };
}

async function filesIn(folder) {
  const paths = [];
  for (const { name, kind } of (await docs.list(folder)) ?? [])
    paths.push(kind === "dir" ? (await filesIn(`${folder}/${name}`)).map((path) => `${name}/${path}`) : name);
  return paths.flat().sort();
}

async function messagesOf(tenant) {
  const entries = (await docs.list(`notes/${tenant}/messages`)) ?? [];
  entries.sort((a, b) => b.modTime - a.modTime || b.name.localeCompare(a.name, "en", { numeric: true }));
  return Promise.all(entries.slice(0, 100).map(({ name }) => recall(tenant, `messages/${name}`)));
}

/** Each takes the tenant, the last part of the URL and the body. */
const ACTIONS = {
  async save(tenant, _name, body) {
    const checked = await host.check(String(body), { tenant, functions });
    if (checked.ok) await keep(tenant, "rule", String(body));
    return checked;
  },
  upload: inTurn(async (tenant, name, body) => {
    const path = `files/${tenant}/inbox/${name}`;
    if (name.includes("/") || (await docs.get(path)))
      throw new Error("That name is taken, or cannot be used. Choose another.");
    await docs.set(path, body);
    await runRule(tenant);
  }),
  approve: inTurn(apply),
  discard: inTurn((tenant, planId) => host.discard(planId, { tenant, decline: true })),
  undo: inTurn((tenant, changeId) => host.undo(changeId, { tenant, policy: policyOf(tenant) })),
  async view(tenant) {
    const withDiffs = async (listing) => Promise.all((await listing).map((entry) => withDiff(tenant, entry)));
    return {
      rule: await ruleOf(tenant),
      ...((await recall(tenant, "last-run")) ?? { log: [] }),
      messages: await messagesOf(tenant),
      files: await filesIn(`files/${tenant}`),
      plans: await withDiffs(host.plans({ tenant })),
      history: await withDiffs(host.history({ tenant, limit: 10 })),
    };
  },
};

const PAGES = {
  "/": ["index.html", "text/html"],
  "/page.js": ["page.js", "text/javascript"],
  "/page.css": ["page.css", "text/css"],
};
const HEADERS = {
  "content-security-policy": "default-src 'self'; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
};

async function answer(request) {
  const { method, url, headers } = request;
  // Another site can neither post here, nor read from here by pointing a name of its own at this address.
  if (`http://${headers.host}` !== origin || (method !== "GET" && headers.origin !== origin))
    return [403, "Only this service's own page may ask."];
  if (method === "GET") {
    const [file, type] = PAGES[new URL(url, origin).pathname] ?? [];
    return file ? [200, own(`public/${file}`), type] : [404, "There is no such page."];
  }
  const [, tenant, action, name] = url.split("/").map(decodeURIComponent);
  if (!tenants.has(tenant) || !Object.hasOwn(ACTIONS, action)) return [404, "There is no such tenant or action."];
  if (!(Number(headers["content-length"]) <= MOST_BYTES)) return [413, "A file may have up to 5 MB."];
  return [
    200,
    JSON.stringify((await ACTIONS[action](tenant, name, await buffer(request))) ?? null),
    "application/json",
  ];
}

const server = createServer(async (request, response) => {
  const [status, body, type = "text/plain"] = await answer(request).catch((error) => [400, error.message]);
  response.writeHead(status, { ...HEADERS, "content-type": `${type}; charset=utf-8` }).end(body);
});
await new Promise((resolve) => server.listen(Number(process.argv[2] ?? 3000), "127.0.0.1", resolve));
const origin = `http://127.0.0.1:${server.address().port}`;
console.log(`Open ${origin}. There is no login, and ${backend.note}.`);

for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, async () => {
    server.close().closeAllConnections();
    clearInterval(delivering);
    await host.close({ drain: true });
    await backend.close();
  });
}
await deliver();
