/** A real PostgreSQL on a free loopback port, from Debian's package or from the PATH. It needs nothing of vitest, so benchmarks use it too. */
import { execFile } from "node:child_process";
import fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { freePort } from "./ports.js";

const DEBIAN = "/usr/lib/postgresql";

function call(program, args) {
  const version = fs.existsSync(DEBIAN) ? fs.readdirSync(DEBIAN).sort((a, b) => b - a)[0] : undefined;
  const command = [version ? join(DEBIAN, version, "bin", program) : program, ...args];
  // PostgreSQL refuses to run as root.
  if (process.getuid() === 0) command.unshift("setpriv", "--reuid", "nobody", "--regid", "nogroup", "--clear-groups");
  return promisify(execFile)(command[0], command.slice(1), { cwd: "/" });
}

export async function startPostgres() {
  const [folder, port] = [fs.mkdtempSync(join(tmpdir(), "fluentbox-postgres-")), await freePort()];
  const data = join(folder, "data");
  fs.chmodSync(folder, 0o777);
  await call("initdb", ["-D", data, "-A", "trust", "-U", "postgres", "-E", "UTF8", "--no-sync"]);
  const server = {
    port,
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    start: () =>
      call("pg_ctl", ["start", "-D", data, "-l", join(folder, "log"), "-o", `-h 127.0.0.1 -p ${port} -k ${folder}`]),
    /** As in a crash: no connection is closed in good order, and the next start recovers. */
    crash: () => call("pg_ctl", ["stop", "-D", data, "-m", "immediate"]),
    async stop() {
      await server.crash().catch(() => {});
      fs.rmSync(folder, { recursive: true });
    },
  };
  await server.start();
  return server;
}

/** As vitest's global setup, it starts the server that the suite's tests share. */
export default async function setUp() {
  const server = await startPostgres();
  process.env.FLUENTBOX_TEST_POSTGRES = server.url;
  return server.stop;
}
