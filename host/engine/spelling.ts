import { levenshtein } from "./libraries";

/** Whether two different words are one slip of the finger apart: a letter added, dropped or changed, or two neighbours swapped. */
export function isOneEditApart(a: string, b: string): boolean {
  if (Math.abs(a.length - b.length) > 1 || a === b) return false;
  if (levenshtein().distance(a, b) === 1) return true;
  let at = 0;
  while (a[at] === b[at]) at++;
  return a === b.slice(0, at) + b[at + 1] + b[at] + b.slice(at + 2);
}
