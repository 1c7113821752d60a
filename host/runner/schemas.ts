/** The app's schemas for what a script gives it, and may get back. They are loaded before the script's time starts. */
import { createRequire } from "node:module";
import type { Job } from "../common/messages";
import { validatorOf, type Validator } from "../common/validators";

export interface Checks {
  functions: Map<string, { input?: Validator; output?: Validator }>;
  output: Validator | undefined;
}

const MOST_CACHED = 512;
const loaded = new Map<string, Validator>();

function load(code: string | undefined): Validator | undefined {
  if (code === undefined) return undefined;
  if (loaded.size >= MOST_CACHED) loaded.clear();
  if (!loaded.has(code)) loaded.set(code, validatorOf(code, createRequire(import.meta.url)));
  return loaded.get(code)!;
}

export const checksOf = ({ schemas, output }: Job): Checks => ({
  functions: new Map([...schemas].map(([name, its]) => [name, { input: load(its.input), output: load(its.output) }])),
  output: load(output),
});
