/**
 * Stand-ins for the globals that only Node has, which `plugin build` puts ahead of a bundle. They run in the guest, and
 * use nothing that an ordinary script cannot.
 */
import { fileURLToPath } from "node:url";
import type * as Esbuild from "esbuild";

/** esbuild rewrites each free use of these names, so that `PARTS` can tell a global from a local variable. */
export const DEFINES = {
  global: "globalThis",
  Buffer: "globalThis.Buffer",
  process: "globalThis.process",
  "process.env.NODE_ENV": '"production"',
};

const PROCESS = `globalThis.process = {
  env: { NODE_ENV: "production" }, argv: [], version: "", versions: {}, platform: "browser", browser: true,
  cwd: () => fs.currentPath(),
  nextTick: (fn, ...args) => queueMicrotask(() => fn(...args)),
  emitWarning: (warning) => console.warn(warning),
};`;

/** The `buffer` package lacks the name base64url, although its base64 decoder accepts that alphabet. */
const BUFFER = `const { Buffer } = require("buffer/"), { from, isEncoding, prototype: { toString } } = Buffer;
  const plain = (encoding) => (encoding === "base64url" ? "base64" : encoding);
  Buffer.from = function (value, encoding, length) { return from(value, plain(encoding), length); };
  Buffer.isEncoding = (encoding) => isEncoding(plain(encoding));
  Buffer.prototype.toString = function (...args) {
    if (args[0] !== "base64url") return toString.apply(this, args);
    return toString.call(this, "base64", args[1], args[2]).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  };
  globalThis.Buffer = Buffer;`;

/**
 * Timers as Node has them. A package calls `unref()` on a housekeeping timer so that nothing waits for it. Such a timer
 * is made with `AbortSignal.timeout`, which does not keep a run going.
 */
const TIMERS = `const { setTimeout, setInterval, clearTimeout } = globalThis, byId = new Map();
  let lastId = 0;
  class Timeout {
    #id = ++lastId; #isRef = true; #native; #turn; #call; #ms; #repeats;
    constructor(repeats, fn, ms, args) {
      if (typeof fn !== "function") throw new TypeError("The callback of a timer must be a function.");
      [this.#repeats, this.#call, this.#ms] = [repeats, () => fn.apply(this, args), Math.min(2 ** 31, Math.ceil(Math.max(0, ms)) || 0)];
      this.refresh();
    }
    refresh() {
      this.close();
      const turn = (this.#turn = {});
      const ring = () => {
        if (turn !== this.#turn) return;
        if (!this.#repeats) this.close();
        else if (!this.#isRef) this.refresh();
        this.#call();
      };
      if (this.#isRef) this.#native = (this.#repeats ? setInterval : setTimeout)(ring, this.#ms);
      else AbortSignal.timeout(this.#ms).onabort = ring;
      byId.set(this.#id, this);
      return this;
    }
    close() { clearTimeout(this.#native); byId.delete(this.#id); this.#turn = undefined; return this; }
    #become(isRef) { return this.#isRef !== isRef && ((this.#isRef = isRef), this.#turn) ? this.refresh() : this; }
    ref() { return this.#become(true); }
    unref() { return this.#become(false); }
    hasRef() { return this.#isRef; }
    [Symbol.toPrimitive]() { return this.#id; }
  }
  globalThis.setTimeout = (fn, ms, ...args) => new Timeout(false, fn, ms, args);
  globalThis.setInterval = (fn, ms, ...args) => new Timeout(true, fn, ms, args);
  globalThis.clearTimeout = globalThis.clearInterval = (timer) => void byId.get(Number(timer))?.close();`;

const DISPOSAL = 'for (const name of ["dispose", "asyncDispose"]) Symbol[name] ??= Symbol.for("Symbol." + name);';

/**
 * Each stand-in, after a pattern that finds its use in a bundle. A package may reach a global through another name for
 * `globalThis`.
 */
const PARTS: [RegExp, string][] = [
  [/[dD]ispose\b/, DISPOSAL],
  [/\b(global|self|root)\w*\.process\b/, PROCESS],
  [/\.Buffer\b/, BUFFER],
  [/\bunref\b/, TIMERS],
];

/** The prelude that defines what `code` uses. It is whole lines, so that the source map need only be shifted down. */
export function preludeFor(code: string, { buildSync }: typeof Esbuild): string {
  const contents = PARTS.flatMap(([sign, part]) => (sign.test(code) ? `{${part}}` : [])).join("\n");
  const stdin = { contents, resolveDir: fileURLToPath(new URL(".", import.meta.url)) };
  if (!contents) return "";
  const [{ text }] = buildSync({ stdin, bundle: true, write: false, minify: true, keepNames: true }).outputFiles;
  // An indirect eval runs in the global scope, where the bundle's top-level names cannot hide a global.
  return `(0, eval)(${JSON.stringify(text)});\n`;
}
