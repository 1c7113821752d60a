/** The web platform, against Node's own. */
import { once } from "node:events";
import { createServer } from "node:http";
import { valueOf } from "../measure.js";
import { inBoth } from "./cases.js";

async function fetching(scale, host) {
  const server = createServer((_request, response) => response.end('{"id":1,"tags":["a","b"]}')).listen(0, "127.0.0.1");
  await once(server, "listening");
  const url = `http://127.0.0.1:${server.address().port}/`;
  const source = `let sum = 0; for (let i = 0; i < ${50 * scale}; i++) sum += (await (await fetch("${url}" + i)).json()).id; return sum`;
  const policy = { network: [{ url, private: true }], limits: { requests: 10_000 } };
  return {
    ours: () => valueOf(host.run(source, { policy })),
    theirs: inBoth(0, source)(0, host).theirs,
    close: () => server.close().closeAllConnections(),
  };
}

export const platform = [
  ["`fetch` of small JSON, 500 times in turn", "Node", 1.5, fetching],
  [
    "Sign 2,000 messages with HMAC",
    "Node",
    undefined,
    inBoth(
      200,
      `const key = await crypto.subtle.importKey("raw", new Uint8Array(32), { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
      let sum = 0;
      for (let i = 0; i < n; i++) sum += new Uint8Array(await crypto.subtle.sign("HMAC", key, new TextEncoder().encode("event " + i)))[0];
      return sum`,
    ),
  ],
  [
    "Pipe 5,000 chunks through two streams",
    "Node",
    undefined,
    inBoth(
      500,
      `let left = n, size = 0;
      const source = new ReadableStream({ pull: (controller) => (left-- > 0 ? controller.enqueue("é".repeat(100)) : controller.close()) });
      for await (const text of source.pipeThrough(new TextEncoderStream()).pipeThrough(new TextDecoderStream())) size += text.length;
      return size`,
    ),
  ],
  [
    "Segment 5,000 short texts",
    "Node",
    undefined,
    inBoth(
      500,
      `const segmenter = new Intl.Segmenter(); let count = 0;
      for (let i = 0; i < n; i++) for (const { segment } of segmenter.segment("Héllo 👩‍👩‍👧 wörld " + i)) count += segment.length;
      return count`,
    ),
  ],
  [
    "Base64 of 10 MB, and back",
    "`Buffer`",
    undefined,
    (scale, host) => ({
      ours: () => valueOf(host.run(`Uint8Array.fromBase64(new Uint8Array(${1e6 * scale}).fill(7).toBase64()).length`)),
      theirs: () => Buffer.from(Buffer.alloc(1e6 * scale, 7).toString("base64"), "base64").length,
    }),
  ],
];
