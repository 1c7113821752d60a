/** HTTP servers of the tests' own, on loopback. */
import { once } from "node:events";
import { createServer } from "node:http";
import { afterAll } from "vitest";

const servers = [];
afterAll(() => servers.forEach((server) => server.close().closeAllConnections()));

/** `answer(request, response)` is called once the request's `body` has come. `seen` has each request so far. */
export async function serve(answer = (_request, response) => response.end("ok")) {
  const seen = [];
  const server = createServer({ maxHeaderSize: 1 << 16 }, (request, response) => {
    const chunks = [];
    request.on("data", (chunk) => chunks.push(chunk));
    request.on("end", () => {
      request.body = Buffer.concat(chunks);
      response.on("close", () => (request.isClosed = true));
      seen.push(request);
      answer(request, response);
    });
  });
  const web = { seen, connections: 0, open: 0 };
  server.on("connection", (socket) => {
    web.connections++;
    web.open++;
    socket.on("close", () => web.open--);
  });
  servers.push(server);
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  return Object.assign(web, { port, url: `http://127.0.0.1:${port}` });
}

/** An entry for one of these servers, with every method unless `more` says otherwise. */
export const entry = (url, more) => ({ url, methods: ["*"], private: true, ...more });

/** Options that let a script reach these entries. The first one's URL is its `input`. */
export const reaching = (...network) => ({ policy: { network }, input: network[0].url });
