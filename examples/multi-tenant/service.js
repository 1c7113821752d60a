// A service in which each tenant's scripts see only that tenant's folder. In production the worker and the client are
// separate processes, on as many machines as are needed.
//   node examples/multi-tenant/service.js redis://localhost:6379

import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createHost } from "fluentbox";
import { createQueueClient, createQueueWorker } from "fluentbox/queue";

const [redis = "redis://localhost:6379"] = process.argv.slice(2);
const queue = "multi-tenant-example";
const root = await mkdtemp(join(tmpdir(), "multi-tenant-"));

// The worker's side: it alone knows the policies.
const policies = new Map();
for (const [tenant, timeoutMs] of [
  ["north", 5000],
  ["south", 1000],
]) {
  await mkdir(join(root, tenant));
  await writeFile(join(root, tenant, `${tenant}-orders.csv`), "item,count\nrope,2\n");
  policies.set(tenant, {
    mounts: [{ path: "/files", source: join(root, tenant), access: "write" }],
    limits: { timeoutMs },
  });
}
const host = createHost({ stateDir: join(root, "state") });
const resolveTenant = (tenant) => (policies.has(tenant) ? { policy: policies.get(tenant) } : undefined);
const worker = createQueueWorker({ redis, queue, host, resolveTenant });

// The client's side: it names a tenant, and nothing more.
const client = createQueueClient({ redis, queue });
const jobs = [
  ["north", `fs.Dir(".").files.filterExtension("csv").moveTo("archive/")`],
  ["north", `fs.Dir("../south").files.list()`],
  ["south", `fs.Dir(".").files.mapName().list()`],
  ["south", `for (;;);`],
  ["west", `1 + 1`],
];
const results = await Promise.all(jobs.map(([tenant, source]) => client.run(source, { tenant })));
results.forEach((result, index) =>
  console.log(`${jobs[index][0]}: ${result.ok ? JSON.stringify(result.value) : result.error.code}`),
);

await client.close();
await worker.close();
await host.close();
await rm(root, { recursive: true });
