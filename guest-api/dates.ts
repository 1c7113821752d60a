/**
 * Local time, as the runner's own `Date` has it. QuickJS takes the offset of the wrong moment when it turns a local time
 * into an instant, so that near a change of clocks it is an hour out.
 */
import { define, operations, replace } from "./door";

type Method = (this: Date, ...args: unknown[]) => number;

const Native = Date;
const { apply, construct } = Reflect;
const prototype = Native.prototype as unknown as Record<string, Method>;
const { getTime, setTime } = prototype;
const { UTC } = Native;
const UNITS = ["FullYear", "Month", "Date", "Day", "Hours", "Minutes", "Seconds", "Milliseconds"];

export function installDates(): void {
  // A local time is carried as the number that the same fields would be in UTC.
  const toLocal = operations["internal.toLocalTime"] as (time: number) => number;
  const fromLocal = operations["internal.fromLocalTime"] as (local: number) => number;
  const parse = operations["internal.parseDate"] as (text: string) => number;
  const print = operations["internal.printDate"] as (time: number, method: string) => string;
  const scratch = new Native(0);

  function toPrimitive(value: unknown): unknown {
    if (Object(value) !== value) return value;
    if (value instanceof Native) return getTime.call(value);
    const object = value as { [Symbol.toPrimitive]?: (hint: string) => unknown };
    const convert = object[Symbol.toPrimitive];
    const converted = convert == null ? (object.valueOf?.() ?? object) : convert.call(object, "default");
    if (Object(converted) !== converted) return converted;
    if (convert != null) throw new TypeError("Cannot convert object to primitive value");
    return object.toString();
  }

  function LocalDate(...args: unknown[]): unknown {
    if (!new.target) return print(Native.now(), "toString");
    if (args.length === 0) return construct(Native, args, new.target);
    const given = args.length === 1 ? toPrimitive(args[0]) : fromLocal(apply(UTC, undefined, args));
    return construct(Native, [typeof given === "string" ? parse(given) : given], new.target);
  }
  Object.defineProperties(LocalDate, {
    name: { value: "Date" },
    length: { value: 7 },
    prototype: { value: prototype, writable: false },
  });
  define(LocalDate, { now: Native.now, UTC, parse: (text: unknown): number => parse(`${text}`) });
  define(prototype, { constructor: LocalDate });
  define(globalThis, { Date: LocalDate });

  for (const unit of UNITS) {
    const get = prototype[`getUTC${unit}`];
    const set = prototype[`setUTC${unit}`];
    replace(prototype, {
      [`get${unit}`](this: Date): number {
        setTime.call(scratch, toLocal(getTime.call(this)));
        return get.call(scratch);
      },
    });
    if (!set) continue;
    replace(prototype, {
      [`set${unit}`](this: Date, ...args: unknown[]): number {
        const time = getTime.call(this);
        const local = apply(set, new Native(toLocal(time)), args);
        // An invalid date is left alone, even if converting an argument has set it meanwhile.
        return time !== time && unit !== "FullYear" ? NaN : setTime.call(this, fromLocal(local));
      },
    });
  }
  for (const method of ["toString", "toDateString", "toTimeString"]) {
    replace(prototype, {
      [method](this: Date): string {
        return print(getTime.call(this), method);
      },
    });
  }
}
