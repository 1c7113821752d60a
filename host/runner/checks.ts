/** The app's schemas for what a script gives it. They are loaded before the script's time starts. */
import { createRequire } from "node:module";
import type { Job } from "../common/messages";
import { validatorOf, type Validator } from "../common/validators";

export interface Checks {
  inputs: Map<string, Validator>;
  output: Validator | undefined;
}

const MOST_CACHED = 512;
const loaded = new Map<string, Validator>();

function load(code: string): Validator {
  if (loaded.size >= MOST_CACHED) loaded.clear();
  if (!loaded.has(code)) loaded.set(code, validatorOf(code, createRequire(import.meta.url)));
  return loaded.get(code)!;
}

export const checksOf = ({ inputs, output }: Job): Checks => ({
  inputs: new Map([...inputs].map(([name, code]) => [name, load(code)])),
  output: output === undefined ? undefined : load(output),
});
