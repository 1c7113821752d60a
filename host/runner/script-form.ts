/** Scripts that QuickJS cannot compile as they stand: modules, and those with a top-level `return`. */
import type { AnyNode, Program } from "acorn";
import { acorn } from "../engine/libraries";
import { SourceError, type Insertion, type Unit } from "./unit";

export const MAY_NEED_REWRITING = /\b(import|export|return)\b/;

function parse(unit: Unit): Program {
  const lenient = {
    allowReturnOutsideFunction: true,
    allowAwaitOutsideFunction: true,
    allowImportExportEverywhere: true,
  };
  try {
    return acorn().parse(unit.plain, { ecmaVersion: "latest", ...lenient });
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    const position = unit.positionOfOffset((error as SyntaxError & { pos: number }).pos);
    throw new SourceError(error.message.replace(/ \(\d+:\d+\)$/, ""), position);
  }
}

const lastOf = (statements: AnyNode[]): AnyNode | undefined =>
  statements.findLast(({ type }) => type !== "EmptyStatement");

/** The expressions whose value is that of `statement`, on one path through it or another. */
function finalExpressions(statement: AnyNode | null | undefined): AnyNode[] {
  if (statement?.type === "ExpressionStatement") return [statement];
  if (statement?.type === "BlockStatement") return finalExpressions(lastOf(statement.body));
  if (statement?.type === "IfStatement") return [statement.consequent, statement.alternate].flatMap(finalExpressions);
  return statement?.type === "TryStatement" ? [statement.block, statement.handler?.body].flatMap(finalExpressions) : [];
}

/** How to make a unit compile so that its value can be had. */
export function rewrite(unit: Unit): { isModule: boolean; insertions: Insertion[] } {
  const { body } = parse(unit);
  // Functions are hoisted, so a script may well end with them.
  const last = lastOf(body.filter(({ type }) => type !== "FunctionDeclaration"));
  const has = (prefix: string): boolean => body.some(({ type }) => type.startsWith(prefix));
  if (has("Export")) return { isModule: true, insertions: [] };
  if (has("Import")) {
    const isExpression = last?.type === "ExpressionStatement";
    const insertions: Insertion[] = isExpression
      ? [
          [last.start, ";export default ("],
          [last.expression.end, ")"],
        ]
      : [];
    return { isModule: true, insertions };
  }
  const returns = finalExpressions(last).flatMap(({ start, end }): Insertion[] => [
    [start, "{return "],
    [end, "}"],
  ]);
  return { isModule: false, insertions: [[0, "(async () => {"], ...returns, [unit.plain.length, "\n})()"]] };
}
