/**
 * QuickJS gives no place to destructuring, to the start of a loop over an iterable, or to `extends`. A fault in one of those
 * is reported at whatever came before it, so its place is found here.
 */
import type { AnyNode } from "acorn";
import { parse } from "./script-form";
import type { Sources } from "./sources";
import { framesOf, locate } from "./stack";
import { nodesAt, nodesIn } from "./syntax";

/** The kinds of node that can fail with each message. */
const CULPRITS: [RegExp, string[]][] = [
  [/^cannot convert to object$/, ["ObjectPattern", "WithStatement", "delete"]],
  [
    /^(value is not iterable|cannot read property 'Symbol\.(asyncI|i)terator' of \w+)$/,
    ["ArrayPattern", "ForOfStatement", "SpreadElement", "YieldExpression"],
  ],
  [/^parent class must be constructor$/, ["ClassDeclaration", "ClassExpression"]],
];

const isFunction = ({ type }: AnyNode): boolean => type.includes("Function");
const isLoop = ({ type }: AnyNode): boolean => /^(For|While|DoWhile)/.test(type);

/** The nodes of these kinds, in the function at `offset`, that can run after the code there. */
function suspects(program: AnyNode, offset: number, kinds: string[], caller: string | undefined): AnyNode[] {
  const path = nodesAt(program, offset);
  if (path.some(({ type }) => type === "ThrowStatement")) return [];
  // Code that has had no place yet is put at its start, where another function may be declared.
  const isOther = (node: AnyNode): boolean =>
    node.type === "FunctionDeclaration" && node.start === offset && node.id?.name !== caller;
  const owner = path.find((node) => isFunction(node) && !isOther(node)) ?? program;
  const from = path.slice(0, path.indexOf(owner)).findLast(isLoop)?.start ?? offset;
  return nodesIn(owner)
    .filter((node) => kinds.includes(node.type === "UnaryExpression" ? node.operator : node.type))
    .filter((node) => {
      const around = nodesAt(owner, node.start);
      const isOwn = (around.find((each) => isFunction(each) && each.end >= node.end) ?? owner) === owner;
      // A pattern is filled after the value to its right, and a loop is begun before its body.
      const whole = node.type.endsWith("Pattern")
        ? (around.find(({ type }) => /Declarator|Assignment|^For/.test(type)) ?? node)
        : node;
      return isOwn && (whole.type === "ForOfStatement" ? whole.body.start : whole.end) > from;
    });
}

/** As `locate`, for a thrown error. If several lines could be at fault, it names none. */
export function locateError(sources: Sources, message: string, stack: string): ReturnType<typeof locate> {
  const place = locate(sources, stack);
  const kinds = CULPRITS.find(([pattern]) => pattern.test(message))?.[1];
  // If a built-in function threw, the place is that of its call, and is right.
  const [frame] = kinds ? framesOf(sources, stack.split("\n", 1)[0]) : [];
  if (!frame) return place;
  const { unit, line, column, caller } = frame;
  const reported = unit.position(line, column);
  const found = suspects(parse(unit), unit.offsetOf(line, column), kinds!, caller).map(({ start }) =>
    unit.positionOfOffset(start),
  );
  if (found.length === 0) return place;
  const right = found.every((each) => each.line === found[0].line) ? found[0] : undefined;
  const wrong = `${reported.filename}:${reported.line}:${reported.column}`;
  const text = right ? `${right.filename}:${right.line}:${right.column}` : reported.filename;
  const isPlacedThere = place.filename === reported.filename && place.line === reported.line;
  return {
    ...(isPlacedThere ? (right ?? { filename: reported.filename }) : place),
    stack: place.stack?.replace(wrong, () => text),
  };
}
