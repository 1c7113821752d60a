/** A body is a ReadableStream, as in Node. */
import { expect, test } from "vitest";
import { valueOf } from "../support/host.js";
import { serve } from "../support/web.js";

const AsyncFunction = (async () => {}).constructor;

test.each([
  'let text = ""; for await (const part of (await fetch(url)).body.pipeThrough(new TextDecoderStream())) text += part; return text',
  "const r = await fetch(url), parts = r.body.tee(); return [r.body instanceof ReadableStream, r.body.locked, ...await Promise.all(parts.map((part) => new Response(part).text())), r.bodyUsed]",
  'const r = new Response("abc"); new Response(r.body); return [await r.text(), r.body.locked]',
  'let heard; const reader = new Response(new ReadableStream({ cancel(reason) { heard = reason } })).body.getReader(); reader.read(); await new Promise((r) => setTimeout(r, 1)); await reader.cancel("stop"); return heard',
  'return [...(await new Blob(["abc"]).stream().getReader({ mode: "byob" }).read(new Uint8Array(2))).value]',
])("%s", async (body) => {
  const { url } = await serve();
  const source = `const url = "${url}"; ${body}`;
  expect(await valueOf(source, { policy: { network: [{ url, private: true }] } })).toEqual(
    await new AsyncFunction(source)(),
  );
});
