/** What V8 adds to the language, and packages take for granted. */
import { define } from "./door";

const { Error, RegExp } = globalThis;

function captureStackTrace(target: object, above?: { name: string }): void {
  const frames = new Error().stack!.split("\n").slice(1);
  const skipped = frames.findIndex((frame) => frame.startsWith(`    at ${above?.name} (`)) + 1;
  define(target, { stack: [Error.prototype.toString.call(target), ...frames.slice(skipped)].join("\n") });
}

let lastMatch: RegExpExecArray | undefined;
let isTracking = false;

/**
 * Starts recording each match, for `RegExp.$1` and its kin. That takes every regular expression off QuickJS's fast
 * paths, so the host asks for it only if a source mentions one of them.
 */
export function trackMatches(): void {
  if (isTracking) return;
  isTracking = true;
  const { exec } = RegExp.prototype;
  define(RegExp.prototype, {
    exec(this: RegExp, text: string): RegExpExecArray | null {
      const match = exec.call(this, text);
      if (match) lastMatch = Object.assign([...match], { index: match.index, input: match.input }) as RegExpExecArray;
      return match;
    },
  });
}

const STATICS: Record<string, (match: RegExpExecArray) => string | undefined> = {
  "input $_": (match) => match.input,
  "lastMatch $&": (match) => match[0],
  "lastParen $+": (match) => match.slice(1).at(-1),
  "leftContext $`": (match) => match.input.slice(0, match.index),
  "rightContext $'": (match) => match.input.slice(match.index + match[0].length),
};
for (let group = 1; group <= 9; group++) STATICS[`$${group}`] = (match) => match[group];

export function installV8(): void {
  define(Error, { captureStackTrace, stackTraceLimit: 10 });
  for (const [names, read] of Object.entries(STATICS)) {
    function get(): string {
      if (!isTracking)
        throw new TypeError("RegExp.$1 and its kin cannot be read by a computed name. Use the result of exec.");
      return (lastMatch && read(lastMatch)) ?? "";
    }
    for (const name of names.split(" ")) Object.defineProperty(RegExp, name, { get, configurable: true });
  }
}
