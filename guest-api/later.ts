/** Parts of the API that few scripts use. They are not in the snapshot that every run copies: each is loaded by its first use. */
import { internal } from "./door";
import type { LatePart } from "./protocol";

const { defineProperty } = Object;
// Under another name, `eval` runs its code in the global scope.
const evaluate = eval;

const loaded: Partial<Record<LatePart, Record<string, unknown>>> = Object.create(null);

/** Gives `target` properties whose values are the exports of `part`. */
export function defineLater(target: object, part: LatePart, names: string[]): void {
  for (const name of names) {
    defineProperty(target, name, {
      configurable: true,
      get() {
        loaded[part] ??= evaluate(internal("codeOf", undefined, part) as string);
        return loaded[part]![name];
      },
      set(value: unknown) {
        defineProperty(this, name, { value, writable: true, configurable: true });
      },
    });
  }
}
