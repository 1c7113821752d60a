/** Where the entries of a YAML document are in its text, and how a new value is written to look like the rest. */
import type * as Yaml from "yaml";
import { backOver, endOf, lineStart, type Span } from "./brackets";
import { isContainer, type Data } from "./setting";

export type Collection = Yaml.YAMLMap<Yaml.Node, Yaml.Node | null> | Yaml.YAMLSeq<Yaml.Node>;

/** A key with its value, or an item of a list with its dash. */
export interface Entry extends Span {
  /** `name` is the key as a script reads it, such as `3.1`, and `spelling` is how it is written, such as `3.10`. */
  name: string | undefined;
  spelling: string | undefined;
  node: Yaml.Node | null;
  /** The offset after the colon or the dash, and after any anchor or tag on that line. */
  opened: number;
  /** `undefined` if the value is left out. */
  valueStart: number | undefined;
}

/** Readers of YAML 1.1 take these for line ends. */
const OLD_LINE_ENDS = /[\x85\u2028\u2029]/g;

/** Whether a reader of YAML 1.1 would misread what the library writes. `Layout.flow` writes such a value so that all agree. */
export function isMisreadByOldYaml(value: Data): boolean {
  if (isContainer(value)) return Object.entries(value).some((pair) => pair.some(isMisreadByOldYaml));
  return typeof value === "number"
    ? /^-?\de/.test(String(value))
    : value === "=" || String(value).search(OLD_LINE_ENDS) >= 0;
}

export class Layout {
  readonly #options: Yaml.ToStringOptions;

  constructor(
    private readonly yaml: typeof Yaml,
    private readonly text: string,
  ) {
    const [, outer = "", inner = "  "] =
      /^( *)[^\s#-].*:\n(\1 +)[^\s#-]/m.exec(text) ?? /^( *)[^\s#-].*:\n(\1 +)-/m.exec(text) ?? [];
    this.#options = {
      lineWidth: 0,
      indent: inner.length - outer.length,
      indentSeq: !/^( *)[^\s#-].*:\n\1- /m.test(text),
    };
  }

  entriesOf(collection: Collection): Entry[] {
    const { yaml, text } = this;
    const token = collection.srcToken;
    const dashes =
      token?.type === "block-seq"
        ? token.items.flatMap(({ start }) => start.filter(({ type }) => type === "seq-item-ind"))
        : [];
    return collection.items.map((item, index) => {
      const [key, node] = yaml.isPair(item) ? [item.key, item.value] : [undefined, item];
      const start = key?.range![0] ?? dashes[index]?.offset ?? node!.range![0];
      const indicator = key ? endOf(text, /\s*:/y, key.range![1]) : start + Number(dashes.length > 0);
      const opened = endOf(text, /(?:[ \t]+[&!]\S*)*/y, indicator);
      const valueStart = node && node.range![1] > node.range![0] ? node.range![0] : undefined;
      const name = key && String(yaml.isScalar(key) ? (key.value ?? "") : key);
      return {
        name,
        spelling: key && text.slice(start, key.range![1]),
        node,
        start,
        opened,
        valueStart,
        end: valueStart === undefined ? opened : this.#endOf(node!),
      };
    });
  }

  /** The library's range of a block takes in the blank lines and comments after it. */
  #endOf(node: Yaml.Node): number {
    if (this.yaml.isCollection(node) && !node.flow) return this.entriesOf(node as Collection).at(-1)!.end;
    const isKept = this.yaml.isScalar(node) && /^[|>]\d?\+/.test(this.text.slice(node.range![0], node.range![0] + 3));
    return isKept
      ? node.range![1] - Number(this.text[node.range![1] - 1] === "\n")
      : backOver(this.text, " \t\n", node.range![1]);
  }

  columnOf = (at: number): number => at - lineStart(this.text, at);

  /** Text such as `no` or `12:30` is quoted, since many programs still read YAML 1.1. */
  #stringify = (value: Data): string =>
    this.yaml.stringify(value, { ...this.#options, compat: "yaml-1.1", aliasDuplicateObjects: false });

  /** Writes a value on one line, in a form that is valid anywhere in a document. */
  flow(value: Data): string {
    if (Array.isArray(value)) return `[${value.map((item) => this.flow(item)).join(", ")}]`;
    if (isContainer(value))
      return `{${Object.entries(value)
        .map(([key, item]) => `${this.flow(key)}: ${this.flow(item)}`)
        .join(", ")}}`;
    if (isMisreadByOldYaml(value) && typeof value === "number") return String(value).replace("e", ".0e");
    if (isMisreadByOldYaml(value))
      return JSON.stringify(value).replace(
        OLD_LINE_ENDS,
        (end) => `\\u${end.charCodeAt(0).toString(16).padStart(4, "0")}`,
      );
    const written = this.#stringify(value).trimEnd();
    return typeof value !== "string" || (written === value && !/[,[\]{}\n]/.test(value))
      ? written
      : JSON.stringify(value);
  }

  /** What follows the colon or the dash of an entry that starts in `column`. */
  block(value: Data, isItem: boolean, column: number): string {
    const written = isItem ? this.#stringify([value]).slice(1) : this.#stringify({ k: value }).slice(2);
    return written.replace(/\n$/, "").replace(/\n(?=[^\n])/g, `\n${" ".repeat(column)}`);
  }
}
