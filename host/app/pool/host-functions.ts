import { copyData } from "../../common/data";
import { FluentboxError, HostError, invalidPolicy } from "../../common/errors";
import type { Answer } from "../../common/messages";
import type { Schemas } from "../policy/schemas";
import type { Handler, HostCall, HostFunctions } from "../../common/types";
import { checkOptions, RULES } from "../policy/options";

export type Functions = ReadonlyMap<string, { handler: Handler; input?: string }>;

export function compileFunctions(functions: HostFunctions, schemas: Schemas): Functions {
  return new Map(
    Object.entries(functions).map(([name, given]) => {
      if (typeof given === "function") return [name, { handler: given }];
      const field = `options.functions.${name}`;
      if (typeof given?.handler !== "function")
        throw invalidPolicy(`${field} must be a function, or { handler, input }.`);
      checkOptions(given, { handler: RULES.callback, input: RULES.anything }, field);
      return [
        name,
        {
          handler: given.handler,
          input: given.input === undefined ? undefined : schemas.forRunner(given.input, `${field}.input`),
        },
      ];
    }),
  );
}

/** Never rejects. */
export async function callFunction(
  functions: Functions,
  name: string,
  argument: unknown,
  call: HostCall,
): Promise<Answer> {
  let returned: unknown;
  try {
    const { handler } = functions.get(name)!;
    returned = await handler(argument, call);
  } catch (error) {
    return {
      code: "HOST_ERROR",
      message: error instanceof HostError ? String(error.message) : `host.${name} failed in the app.`,
    };
  }
  try {
    return { value: copyData(returned, `The result of host.${name}`) };
  } catch (error) {
    return error instanceof FluentboxError
      ? { code: error.code, message: error.message }
      : { code: "HOST_ERROR", message: `host.${name} failed in the app.` };
  }
}
