/** Stripping TypeScript's types. Lines stay where they are. */
import type { TraceMap } from "@jridgewell/trace-mapping";
import { sucrase, traceMapping } from "../engine/libraries";

const STRIP = { transforms: ["typescript" as const], disableESTransforms: true };

const NAMESPACE =
  /(?<![\w$.]|declare[ \t]+)(?:export[ \t]+)?(?:namespace|module)[ \t]+(?!(?:as|extends|in|instanceof|of|satisfies)\b)[\p{ID_Continue}$.]+(?=(?:\s|\/\/.*\n|\/\*[^]*?\*\/)*\{)/gu;
const BLOCK_WITH_CODE = /fluentboxNamespace(\d+);(?!(?:[\s{]|\/\/.*\n|\/\*(?:(?!\*\/)[^])*\*\/)*\})/;

/** A fault in the text is thrown as an error with its offset in `pos`. */
export const stripTypes = (text: string): string => sucrase().transform(text, STRIP).code;

/** From places in the stripped text back to `text`. */
export function mapOfStripped(text: string): TraceMap {
  const options = { ...STRIP, filePath: "a", sourceMapOptions: { compiledFilename: "b" } };
  return new (traceMapping().TraceMap)(JSON.stringify(sucrase().transform(text, options).sourceMap));
}

/**
 * The offset of the first namespace that holds code, which the stripper would drop without a word. Each one is made a
 * plain block after a marker, and the text is stripped again. In a string or a comment the marker keeps its `!`; in a
 * declaration it goes altogether; in code it loses the `!`, and the block shows what is not a type.
 */
export function findNamespaceWithCode(text: string): number | undefined {
  const marked = text.replace(NAMESPACE, (_match, offset: number) => `fluentboxNamespace${offset}!;`);
  const found = marked === text ? null : BLOCK_WITH_CODE.exec(stripTypes(marked));
  return found ? Number(found[1]) : undefined;
}
