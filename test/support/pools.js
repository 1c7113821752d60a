/** Pools whose statements can be interfered with. This needs nothing of vitest, so an instance in another process uses it too. */
import pg from "pg";

/** `around(send, client)` is called in place of each statement. */
export function hookedPool(connectionString, around, max = 4) {
  const pool = new pg.Pool({ connectionString, max, allowExitOnIdle: true });
  pool.on("connect", (client) => {
    const query = client.query.bind(client);
    client.query = (...args) => around(() => query(...args), client);
  });
  return pool;
}

/** Does `fault(client)` just before the nth statement, or with a half more, just after the server has carried that out. */
export function atStep(fault) {
  let left = Infinity;
  return {
    arm: (step) => (left = step),
    /** Disarms it, and tells whether it had fired. */
    fired: () => [left <= 0, (left = Infinity)][0],
    async around(send, client) {
      if (--left === 0) await fault(client);
      if (left !== 0.5) return send();
      left = 0;
      const answer = await send();
      await fault(client);
      if (client.connection.stream.destroyed) throw new Error("Connection terminated unexpectedly");
      return answer;
    },
  };
}
