// A service that runs its tenants' rules over the files that they upload. It has no login, so it listens only on loopback.
//   node examples/rules-service/server.js [PORT]
import fs from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { createHost, memoryStore } from "fluentbox";

const MOST_BYTES = 5e6;
const own = (path) => fs.readFileSync(new URL(path, import.meta.url), "utf8");

const docs = memoryStore();
const stateDir = fs.mkdtempSync(join(tmpdir(), "rules-service-"));
const host = createHost({ stores: { docs }, stateDir, limits: { timeoutMs: 10_000 } });
const tenants = new Map(
  ["accounts", "newsroom"].map((name) => [name, { rule: own(`rules/${name}.js`), messages: [], log: [] }]),
);

// A tenant is told only of what has really happened.
const functions = {
  notify: {
    afterCommit: true,
    input: { type: "string", maxLength: 500 },
    handler: (text, { tenant }) => void tenants.get(tenant).messages.unshift(text),
  },
};

async function runRule(tenant) {
  // A new plan covers the files of any that still waits.
  for (const { planId } of await host.plans({ tenant })) await host.discard(planId, { tenant });
  const policy = { mounts: [{ path: "/files", store: "docs", source: tenant, access: "write" }] };
  const result = await host.run(tenants.get(tenant).rule, { tenant, policy, functions, storage: "rule", hold: true });
  tenants.get(tenant).log = [...result.logs.map(({ text }) => text), ...(result.ok ? [] : [result.error.message])];
  const deletes = result.summary?.deleted > 0 || result.summary?.deletedDirectories.length > 0;
  if (result.planId && !deletes) await host.apply(result.planId, { tenant, functions });
}

/** Each takes the tenant, the last part of the URL and the body. */
const ACTIONS = {
  async save(tenant, _name, body) {
    const checked = await host.check(String(body), { tenant, functions });
    if (checked.ok) tenants.get(tenant).rule = String(body);
    return checked;
  },
  async upload(tenant, name, body) {
    const path = `${tenant}/inbox/${name}`;
    if (name.includes("/") || docs.get(path)) throw new Error("That name is taken, or cannot be used. Choose another.");
    docs.set(path, body);
    await runRule(tenant);
  },
  approve: (tenant, planId) => host.apply(planId, { tenant, functions }),
  discard: (tenant, planId) => host.discard(planId, { tenant }),
  undo: (tenant, changeId) => host.undo(changeId, { tenant }),
  async view(tenant) {
    const withDiffs = (entries) =>
      Promise.all(entries.map(async (it) => ({ ...it, diff: await host.diff(it.planId ?? it.changeId, { tenant }) })));
    const files = docs.paths().flatMap((path) => (path.startsWith(`${tenant}/`) ? path.slice(tenant.length + 1) : []));
    const [plans, history] = await Promise.all([host.plans({ tenant }), host.history({ tenant, limit: 10 })]);
    return { ...tenants.get(tenant), files, plans: await withDiffs(plans), history: await withDiffs(history) };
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
  if (method === "GET")
    return Object.hasOwn(PAGES, url)
      ? [200, own(`public/${PAGES[url][0]}`), PAGES[url][1]]
      : [404, "There is no such page."];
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
console.log(`Open ${origin}. There is no login, and all is forgotten when this ends.`);

for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, async () => {
    server.close().closeAllConnections();
    await host.close({ drain: true });
    fs.rmSync(stateDir, { recursive: true });
  });
}
