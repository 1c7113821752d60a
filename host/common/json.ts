const LONGEST_SEARCHED = 2 ** 20;
const UNEXPECTED = /^Unexpected token|is not valid JSON$/;

function problemIn(text: string): string {
  try {
    return (JSON.parse(text), "");
  } catch (error) {
    return (error as Error).message;
  }
}

/**
 * The offset of an unexpected token, which V8 does not give. It is found by bisecting for the shortest prefix that has
 * one.
 */
function findUnexpected(text: string): number {
  let [low, high] = [0, text.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (UNEXPECTED.test(problemIn(text.slice(0, middle + 1)))) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** What V8's message means, and the offset of the fault if that can be found. */
function explain(text: string, message: string): [reason: string, offset?: number] {
  const [, reason, position] = /^([^"]*?)(?: in JSON)? at position (\d+)/.exec(message) ?? [];
  if (position) return [reason, Number(position)];
  if (!UNEXPECTED.test(message)) return [text.trim() === "" ? "it is empty" : "it ends too soon"];
  if (text.length > LONGEST_SEARCHED) return [message.replace(/\s+/g, " ").replace(/ is not valid JSON$/, "")];
  const offset = findUnexpected(text);
  return [`Unexpected ${JSON.stringify(/^(\w{1,20}|[^])/u.exec(text.slice(offset))![0])}`, offset];
}

/** Parses JSON, and on failure gives `fail` a reason with its line and column, and the same place as an offset. */
export function parseJson(text: string, fail: (reason: string, offset?: number) => Error): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    const [reason, offset] = explain(text, error.message);
    if (offset === undefined) throw fail(reason);
    const before = text.slice(0, offset).split(/\r\n?|\n/);
    throw fail(`${reason} at line ${before.length}, column ${before.at(-1)!.length + 1}`, offset);
  }
}

/** A replacer for `JSON.stringify`: a bigint becomes a string, and a Map, a Set or bytes become an array. */
export function jsonForm(_key: string, value: unknown): unknown {
  if (typeof value === "bigint") return value.toString();
  return value instanceof Map || value instanceof Set || value instanceof Uint8Array ? [...value] : value;
}
