import { spawn } from "node:child_process";
import { once } from "node:events";

import { tmpdir } from "node:os";
import { freePort } from "./ports.js";

/** A real redis-server on a free loopback port. It saves nothing, so a restart loses all that it held. */
export async function startRedis() {
  const port = await freePort();
  let child;
  const redis = {
    url: `redis://127.0.0.1:${port}`,
    async start() {
      child = spawn("redis-server", ["--port", port, "--bind", "127.0.0.1", "--save", "", "--dir", tmpdir()], {
        stdio: ["ignore", "pipe", "inherit"],
      });
      await new Promise((resolve, reject) => {
        child
          .on("error", () => reject(new Error("redis-server is not installed.")))
          .on("exit", () => reject(new Error("redis-server did not start.")));
        child.stdout.on("data", (text) => /Ready to accept/.test(text) && resolve());
      });
    },
    signal: (name) => child.kill(name),
    async stop() {
      if (child.kill("SIGKILL")) await once(child, "exit");
    },
  };
  await redis.start();
  return redis;
}
