/** Windows packs large files with Deflate64, which Node's zlib lacks. This is zlib's own extension for it, in WebAssembly. */
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";

/** The library inflates all that it is given at once, and a byte can become thousands. */
const BITE_BYTES = 1024;

let compiled: WebAssembly.Module | undefined;

export async function* inflate64(packed: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const { DecompressionStreamZlib, setWasmExports } = await import("zlib-streams/zlib-streams.js");
  const require = createRequire(import.meta.url);
  compiled ??= new WebAssembly.Module(readFileSync(require.resolve("zlib-streams/zlib-streams.wasm")));
  const { exports } = new WebAssembly.Instance(compiled);
  setWasmExports(exports);
  const { readable, writable } = new DecompressionStreamZlib("deflate64-raw");
  async function feed(writer: WritableStreamDefaultWriter<Uint8Array>): Promise<void> {
    try {
      for await (const chunk of packed)
        for (let at = 0; at < chunk.length; at += BITE_BYTES) await writer.write(chunk.subarray(at, at + BITE_BYTES));
      await writer.close();
    } catch (error) {
      // The reader below then throws it.
      await writer.abort(error).catch(() => {});
    }
  }
  void feed(writable.getWriter());
  const reader = readable.getReader();
  for (let piece; (piece = (await reader.read()).value);) {
    yield Buffer.from(piece.buffer, piece.byteOffset, piece.length);
    // The library knows one instance at a time, and another member may have been read meanwhile. It inflates only during a read.
    setWasmExports(exports);
  }
}
