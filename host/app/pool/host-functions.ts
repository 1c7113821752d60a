import { copyData } from "../../common/data";
import { FluentboxError, HostError } from "../../common/errors";
import type { Answer } from "../../common/messages";
import { refuseResult } from "../../common/validators";
import type { Handler, HostCall, HostFunctions } from "../../common/types";
import { warnApp } from "../../common/warn";
import { declaredFunctions } from "../policy/options";
import type { Guard, Schemas } from "../policy/schemas";

export type Functions = ReadonlyMap<string, { handler: Handler; input: Guard; output: Guard }>;

export function compileFunctions(functions: HostFunctions, schemas: Schemas): Functions {
  return new Map(
    declaredFunctions(functions, "options.functions").map(([name, { handler, input, output }]) => {
      const field = `options.functions.${name}`;
      return [
        name,
        { handler, input: schemas.guard(input, `${field}.input`), output: schemas.guard(output, `${field}.output`) },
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
  const failed: Answer = { code: "HOST_ERROR", message: `host.${name} failed in the app.` };
  let returned: unknown;
  try {
    const { handler, input, output } = functions.get(name)!;
    const given = input.parse ? await input.parse(argument, "argument") : { value: argument };
    if (given.problem) return { code: "INVALID_ARGUMENT", message: `host.${name}: ${given.problem}` };
    returned = await handler(given.value, call);
    if (output.parse) {
      const { value, problem } = await output.parse(returned, "result");
      if (problem) return refuseResult(name, problem, warnApp);
      returned = value;
    }
  } catch (error) {
    return error instanceof HostError ? { code: "HOST_ERROR", message: String(error.message) } : failed;
  }
  try {
    return { value: copyData(returned, `The result of host.${name}`) };
  } catch (error) {
    return error instanceof FluentboxError ? { code: error.code, message: error.message } : failed;
  }
}
