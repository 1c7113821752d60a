/** Compiles the schemas that are known only at run time. ajv is loaded by the first one. */
import { createRequire } from "node:module";
import type { Ajv, Options } from "ajv";
import { invalidPolicy } from "../../common/errors";
import { explainSchemaError } from "../../common/schema-errors";
import type { Schema } from "../../common/types";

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

/** ajv would take a Map or a Set for an empty object, whatever is in it. In its place it sees what has no JSON type. */
function withoutCollections(value: unknown): unknown {
  if (value instanceof Map || value instanceof Set) return Symbol();
  if (typeof value !== "object" || value === null || value instanceof Uint8Array) return value;
  const entries = Object.entries(value);
  const seen = entries.map(([key, item]) => [key, withoutCollections(item)] as const);
  if (seen.every(([, item], index) => Object.is(item, entries[index][1]))) return value;
  return Array.isArray(value) ? seen.map(([, item]) => item) : Object.fromEntries(seen);
}

/** As it is sent to a runner. */
const schemaText = (schema: Schema): string =>
  JSON.stringify(schema, (_key, value) =>
    Math.abs(typeof value === "number" ? value : 0) === Infinity ? Math.sign(value) * Number.MAX_VALUE : value,
  );

interface Compiled {
  text: string;
  validator: Validator;
}

export class Schemas {
  /** By the schema's text, followed by that of any options. */
  readonly #compiled = new Map<string, Compiled>();

  /** `runnerPath` leads to the installed package, and so to ajv, even from an app that is bundled. */
  constructor(private readonly runnerPath: string) {}

  #ajvFor(schema: Schema, options?: Options): Ajv {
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

  /**
   * For a schema that a script's data will be held to. `uniqueItems` and `pattern` can take minutes, so that is done in
   * the script's runner, on its time. The app only sees that the schema is valid.
   */
  forRunner(schema: Schema, field: string): string {
    return this.#compile(schema, field).text;
  }

  /** In a runner, for what `forRunner` gave. */
  fromApp(text: string): Validator {
    return (this.#compiled.get(text) ?? this.#compile(JSON.parse(text), "A schema")).validator;
  }

  /** `field` names the schema, if it is not valid. */
  compile(schema: Schema, field: string, options?: Options): Validator {
    return this.#compile(schema, field, options).validator;
  }

  #compile(schema: Schema, field: string, options?: Options): Compiled {
    try {
      const text = schemaText(schema);
      const key = options ? text + JSON.stringify(options) : text;
      const known = this.#compiled.get(key);
      if (known) return known;
      const validate = this.#ajvFor(schema, options).compile(schema);
      if ("$async" in validate) throw new Error("$async is not supported");
      const validator: Validator = (value, label) =>
        validate(withoutCollections(value)) ? undefined : explainSchemaError(label, validate.errors);
      if (this.#compiled.size >= MOST_CACHED) this.#compiled.clear();
      return this.#compiled.set(key, { text, validator }).get(key)!;
    } catch (error) {
      const reason = (error as Error).message.replace(
        /^unknown format (".*?") ignored.*/,
        "the format $1 is not supported; use a pattern",
      );
      throw invalidPolicy(`${field} is not a valid JSON Schema: ${reason}.`);
    }
  }
}
