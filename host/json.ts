/** Parses JSON, and on failure gives `fail` a reason with the line and column where V8 says one. */
export function parseJson(text: string, fail: (reason: string) => Error): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    const [, reason, position] = /^(.*?)(?: in JSON)? at position (\d+)/s.exec(error.message) ?? [];
    if (!position) throw fail(text.trim() === "" ? "it is empty" : error.message.replace(/ is not valid JSON$/, ""));
    const before = text.slice(0, Number(position)).split(/\r\n?|\n/);
    throw fail(`${reason} at line ${before.length}, column ${before.at(-1)!.length + 1}`);
  }
}
