/** The console, timers, host functions and a plugin's storage. */
import { limitError } from "../../common/limits";
import type { Log } from "../../common/types";
import { meter } from "../../engine/meter";
import { exportValue } from "../../engine/values/export";
import { formatLog } from "../../engine/values/print";
import { anything, callback, guestObject, maybe, rest, text } from "../checks";
import { functions, type Define, type Member } from "../operation";

const logging = (define: Define, level: Log["level"]): Member<unknown> =>
  define("nothing", { values: rest(anything) }, ({ values }, services) => services.log(level, formatLog(values)));

export const globalOperations = [
  ...functions("console", (define) => ({
    log: logging(define, "log"),
    info: logging(define, "info"),
    warn: logging(define, "warn"),
    error: logging(define, "error"),
    debug: logging(define, "debug"),
    dir: logging(define, "log"),
    table: logging(define, "log"),
    trace: logging(define, "debug"),
    assert: define("nothing", { condition: maybe, values: rest(anything) }, ({ condition, values }, services) => {
      if (!condition)
        services.log("error", values.length > 0 ? `Assertion failed: ${formatLog(values)}` : "Assertion failed");
    }),
  })),

  ...functions("global", (define) => ({
    setTimeout: define(
      "nothing",
      { fn: callback, delay: maybe, args: rest(anything) },
      ({ fn, delay, args }, { events }) => {
        const delayMs = typeof delay === "object" ? 0 : Number(delay);
        return events.setTimer(delayMs > 0 ? delayMs : 0, fn, args.slice(0, 256));
      },
    ),
    clearTimeout: define("nothing", { id: maybe }, ({ id }, { events }) =>
      typeof id === "number" ? events.clearTimer(id) : undefined,
    ),
  })),

  ...functions("internal", (define) => ({
    host: define(
      "functions",
      { name: text, resolve: guestObject, reject: guestObject, args: rest(anything) },
      (given, { events }) => {
        events.callHost(given.name, given.args, given.resolve, given.reject);
      },
    ),
  })),

  ...functions("storage", (define) => ({
    get: define("storage", { key: text }, ({ key }, { storage }) => storage!.get(key)),
    set: define("storage", { key: text, value: anything }, ({ key, value }, { storage }) => {
      // Only a guard against copying without end: the storage counts what it really holds.
      let bytes = 0;
      const charge = (more: number): unknown =>
        (bytes += more) > 8 * meter.limits.storageBytes && meter.stop(limitError("storageBytes", meter.limits));
      storage!.set(key, exportValue(value, "The stored value", charge));
    }),
    delete: define("storage", { key: text }, ({ key }, { storage }) => storage!.delete(key)),
    keys: define("storage", {}, (_args, { storage }) => storage!.keys()),
  })),
];
