/** The app's schemas for what a script gives it. They are compiled before the script's time starts. */
import { fileURLToPath } from "node:url";
import type { Job } from "../common/messages";
import { Schemas, type Validator } from "../app/policy/schemas";

export interface Checks {
  inputs: Map<string, Validator>;
  output: Validator | undefined;
}

const schemas = new Schemas(fileURLToPath(import.meta.url));

export const checksOf = ({ inputs, output }: Job): Checks => ({
  inputs: new Map([...inputs].map(([name, text]) => [name, schemas.fromApp(text)])),
  output: output === undefined ? undefined : schemas.fromApp(output),
});
