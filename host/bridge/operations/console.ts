import { formatLog, formatTable, formatValue, type ErrorDetails } from "../../engine/values/print";
import { anything, lent, listOf, maybe, optional, rest, text } from "../checks";
import { functions, type Define, type Member, type Services } from "../operation";

const values = lent(rest(anything));

const detailsIn = (services: Services): ErrorDetails => ({
  framesOf: (stack) => services.whereabouts(undefined, stack).stack,
  causeOf: (error) => services.attribute(error, "cause"),
});

/** What goes to `warn` or `error` is a report of a fault, so its errors come with their stacks and causes. */
const logging = (define: Define, level: Parameters<Services["log"]>[0]): Member<unknown> =>
  define("nothing", { values }, (args, services) => {
    const isReport = level === "warn" || level === "error";
    services.log(level, formatLog(args.values, isReport ? detailsIn(services) : undefined));
  });

const grouping = (define: Define): Member<unknown> =>
  define("nothing", { values }, (args, services) => {
    if (args.values.length > 0) services.log("log", formatLog(args.values));
    services.logDepth++;
  });

export const consoleOperations = functions("console", (define) => ({
  log: logging(define, "log"),
  info: logging(define, "info"),
  warn: logging(define, "warn"),
  error: logging(define, "error"),
  debug: logging(define, "debug"),
  dirxml: logging(define, "log"),
  dir: define("nothing", { value: maybe, ignored: values }, ({ value }, services) =>
    services.log("log", formatValue(value)),
  ),
  table: define("nothing", { rows: maybe, columns: optional(listOf(text)) }, ({ rows, columns }, services) =>
    services.log("log", formatTable(rows, columns)),
  ),
  trace: define("nothing", { values }, (args, services) => {
    const title = args.values.length > 0 ? `Trace: ${formatLog(args.values)}` : "Trace";
    services.log("debug", `${title}\n${services.whereabouts().stack ?? ""}`.trimEnd());
  }),
  assert: define("nothing", { condition: maybe, values }, (args, services) => {
    if (!args.condition)
      services.log(
        "error",
        args.values.length > 0 ? `Assertion failed: ${formatLog(args.values)}` : "Assertion failed",
      );
  }),
  group: grouping(define),
  groupCollapsed: grouping(define),
  groupEnd: define("nothing", { ignored: values }, (_args, services) => {
    if (services.logDepth > 0) services.logDepth--;
  }),
}));
