/**
 * Setting one value in JSON that may have comments. jsonc-parser only finds the ranges, because its own `modify` would
 * reformat the lines around an edit.
 */
import type { Node, ParseError } from "jsonc-parser";
import type { Setting, Splice } from "../../common/protocol/parsing";
import { Refusal } from "../source";
import { Brackets, indentAt, insertion, spliced, type Span } from "./brackets";
import { CannotSet, indexIn, isContainer, nested, notAContainer, refuseDottedPath, toData, type Data } from "./setting";

const COMMENT = String.raw`//[^\n]*|/\*[^]*?\*/`;

const spanOf = ({ offset, length }: Node): Span => ({ start: offset, end: offset + length });

/** How a file lays its values out. */
class Style {
  readonly step: string;
  readonly space: string;

  constructor(text: string) {
    this.step = /^[ \t]+(?=["[{\w-])/m.exec(text)?.[0] ?? "  ";
    this.space = /^\s*[[{][^\n]*\s*$/.test(text) && /"\s*:\S|,\S/.test(text) && !/": /.test(text) ? "" : " ";
  }

  /** Writes a value on one line or, given the `indent` of its first line, with a line for each item. */
  write(value: Data, indent?: string): string {
    if (typeof value === "number" && !Number.isFinite(value))
      throw new CannotSet(`is JSON, which has no ${value}. Give a finite number`);
    if (!isContainer(value)) return typeof value === "bigint" ? String(value) : JSON.stringify(value);
    const inner = indent === undefined ? undefined : indent + this.step;
    const [open, close] = Array.isArray(value) ? "[]" : "{}";
    const items = Object.entries(value).map(([key, item]) =>
      this.item(Array.isArray(value) ? undefined : key, item, inner),
    );
    if (inner === undefined || items.length === 0) return open + items.join(`,${this.space}`) + close;
    return `${open}\n${inner}${items.join(`,\n${inner}`)}\n${indent}${close}`;
  }

  item(key: string | undefined, value: Data, indent?: string): string {
    return (key === undefined ? "" : `${JSON.stringify(key)}:${this.space}`) + this.write(value, indent);
  }
}

async function treeOf(text: string): Promise<Node | undefined> {
  const { parseTree, printParseErrorCode } = await import("jsonc-parser");
  const errors: ParseError[] = [];
  const root = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  if (errors.length === 0) return root;
  const reason = printParseErrorCode(errors[0].error)
    .replace(/\B[A-Z]/g, " $&")
    .toLowerCase();
  throw new Refusal(`is not valid JSON: ${reason} at line ${text.slice(0, errors[0].offset).split("\n").length}`);
}

/** `1.0` and `"\u00e9"` stay as they are written if they are set to what they mean. */
const meansAlready = (node: Node, value: Data): boolean =>
  !node.children && Object.is(node.value, value) && (!Number.isInteger(value) || Number.isSafeInteger(value));

/** The splices of each round apply to the text that the round before has left. */
export async function setInJson(text: string, setting: Setting): Promise<Splice[][]> {
  const { keys, value: given, mayBePath } = setting;
  const style = new Style(text);
  const value = toData(given);
  const isRemoval = given === undefined;
  let node = await treeOf(text);
  if (!node)
    return isRemoval
      ? []
      : [[insertion(text.length, `${/[^\n]$/.test(text) ? "\n" : ""}${style.write(nested(keys, value), "")}\n`)]];
  let isSpread = style.space !== "";
  const replacing = (old: Node, made: Data): Splice[][] => [
    [{ ...spanOf(old), text: style.write(made, isSpread ? indentAt(text, old.offset) : undefined) }],
  ];
  for (const [depth, key] of keys.entries()) {
    const children: Node[] | undefined = node.children;
    if (!children) {
      if (isRemoval) return [];
      if (node.type !== "null") throw notAContainer(keys, depth);
      return replacing(node, nested(keys.slice(depth), value));
    }
    const list = new Brackets(text, spanOf(node), children.map(spanOf), COMMENT);
    isSpread = list.isSpread ?? isSpread;
    const names: string[] | undefined =
      node.type === "object" ? children.map((property) => property.children![0].value) : undefined;
    if (names && mayBePath) refuseDottedPath(String(key), names);
    // If a key is repeated, readers take the last one.
    const index: number = names ? names.lastIndexOf(String(key)) : indexIn(children.length, keys, depth, isRemoval);
    if (!children[index]) {
      if (isRemoval) return [];
      const item = (indent?: string): string =>
        style.item(names && String(key), nested(keys.slice(depth + 1), value), indent);
      return [isSpread ? list.appendLine(item, style.step) : list.append(item(), `,${style.space}`)];
    }
    if (isRemoval && depth === keys.length - 1) {
      const round = list.remove(index, true);
      const isRepeated = names !== undefined && names.indexOf(String(key)) < index;
      return [round, ...(isRepeated ? await setInJson(spliced(text, round), setting) : [])];
    }
    node = names ? children[index].children![1] : children[index];
  }
  if (meansAlready(node, value)) return [];
  const { start, end } = spanOf(node);
  if (node.children?.length) isSpread = text.slice(start, end).includes("\n");
  return replacing(node, value);
}
