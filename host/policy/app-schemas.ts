/** Compiles the schemas that are known only at run time. ajv is loaded by the first one. */
import { createRequire } from "node:module";
import type { Ajv, Options, ValidateFunction } from "ajv";
import type { Schema } from "../types";
import { invalidPolicy } from "./policy";
import { explainSchemaError } from "./schema-errors";

/** Says what is wrong with a value, if anything is. `label` names the value. */
export type Validator = (value: unknown, label: string) => string | undefined;

const MOST_CACHED = 512;
const OPTIONS: Options = {
  verbose: true,
  strictTypes: false,
  strictTuples: false,
  allowUnionTypes: true,
  ownProperties: true,
  logger: false,
};

export class Schemas {
  readonly #compiled = new Map<string, ValidateFunction>();

  /** `runnerPath` leads to the installed package, and so to ajv, even from an app that is bundled. */
  constructor(private readonly runnerPath: string) {}

  #ajvFor(schema: Schema, options: Options): Ajv {
    const dialect = /draft\/(2019|2020)/.exec((schema as { $schema?: string }).$schema ?? "")?.[1];
    const name = dialect ? `ajv/dist/${dialect}` : "ajv";
    let library: new (options: Options) => Ajv;
    try {
      library = createRequire(import.meta.url)(name);
    } catch {
      library = createRequire(this.runnerPath)(name);
    }
    // One for each schema, so that no schema can refer to another, and none is kept for good.
    return new library({ ...OPTIONS, validateSchema: false, meta: false, ...options });
  }

  /** `field` names the schema, if it is not valid. */
  compile(schema: Schema, field: string, options: Options = {}): Validator {
    let validate: ValidateFunction | undefined;
    try {
      const key = JSON.stringify([schema, options]);
      validate = this.#compiled.get(key) ?? this.#ajvFor(schema, options).compile(schema);
      if ("$async" in validate) throw new Error("$async is not supported");
      if (this.#compiled.size >= MOST_CACHED) this.#compiled.clear();
      this.#compiled.set(key, validate);
    } catch (error) {
      throw invalidPolicy(`${field} is not a valid JSON Schema: ${(error as Error).message}.`);
    }
    return (value, label) => (validate(value) ? undefined : explainSchemaError(label, validate.errors));
  }
}
